"""Brain, CSF, skull and scalp as nested spheres: python meshes/spheres.py spheres.head"""

import sys

import headfem as hf

model = hf.SphereModel(radii=(0.078, 0.080, 0.086, 0.092), conductivities=(0.33, 1.79, 0.01, 0.43))
head = hf.mesh_spheres(model, resolution="medium")
head.save(sys.argv[1] if sys.argv[1:] else "spheres.head")
print(head)
