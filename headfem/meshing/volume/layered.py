"""A volume of five tissues, from grey and white voxels and the masks of the layers round them."""

from collections.abc import Sequence

import numpy as np

from headfem.core.arrays import Bools
from headfem.geometry.images import affine_of
from headfem.geometry.levels import Grid
from headfem.head.anatomy import numbered_tissues
from headfem.meshing.volume.segmentation import Segmentation


def layered_volume(
    name: str, grid: Grid, grey: Bools, white: Bools, layers: Sequence[Bools]
) -> Segmentation:
    """``layers`` are within the inner skull, the outer skull and the scalp. The rest is CSF."""
    inner, outer, skin = layers
    masks = [white & inner, grey & inner, inner, outer, skin]
    labels = np.select(masks, np.arange(5, 0, -1, dtype=np.uint16))
    return Segmentation(name, labels, affine_of(grid), names=numbered_tissues("mcx"))
