"""A person's head from BEM surfaces: python meshes/bem_surfaces.py subjects/sample sample.head"""

import argparse

import headfem as hf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("surfaces", nargs="+", help="a FreeSurfer subject's folder, or the files")
parser.add_argument("out")
options = parser.parse_args()

head = hf.mesh_surfaces(options.surfaces, conductivities=(0.3, 0.006, 0.3))
head.save(options.out)
print(head)
