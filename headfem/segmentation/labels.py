"""The number of each tissue in a segmentation, which is that of the preset "mcx"."""

from headfem.head.anatomy import numbered_tissues

NAMES = numbered_tissues("mcx")
SCALP, SKULL, CSF, GREY, WHITE, AIR = NAMES
