"""A person's head from a segmented MRI: python meshes/mri_labels.py labels.nii simnibs sub.head"""

import argparse

import headfem as hf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("labels", help="a NIfTI or MGZ volume")
parser.add_argument("preset", help="simnibs, spm, fieldtrip, fieldtrip5 or mcx")
parser.add_argument("out")
options = parser.parse_args()

head = hf.mesh_labels(options.labels, tissues=options.preset, resolution="medium")
head.save(options.out)
print(head)
for name, volume in head.volumes.items():
    print(f"{name:<10} {1e6 * volume:7.1f} cm³")
