"""FreeSurfer's average subject, from the files inside MNE: python meshes/template.py out.head"""

import sys

import headfem as hf

head = hf.template_head(resolution="medium", conductivities=(0.3, 0.006, 0.3))
head.save(sys.argv[1] if sys.argv[1:] else "template.head")
print(head)
