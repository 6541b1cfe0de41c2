"""What is known of any head, in MNI space: ICBM152's brain, with room round it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage

from headfem.core.arrays import Bools, Floats
from headfem.geometry.images import Image
from headfem.geometry.levels import Grid, Values
from headfem.geometry.masks import bounding_box
from headfem.geometry.transforms import moved
from headfem.head.icbm import FSAVERAGE_TO_ICBM, read_hemisphere, read_icbm

CENTRE = np.array([0, -0.02, 0.01])  # of the brain, in m
_STEP, _ROOM = 0.002, 10  # a voxel in m, and the voxels added on each side for the scalp
_NEAR_CORTEX = 0.005  # how far a registered cortex strays from fsaverage's


@dataclass(frozen=True, eq=False)
class Atlas:
    """Images on one grid. Shares of a voxel go from 0 to 1."""

    grid: Grid
    t1: Values  # of the brain, with dark tissue round it
    shares: dict[str, Values]  # of white, grey and csf
    height: Values  # in m above the brain's mask, negative within it
    cortex: Values  # 1 near the cerebral cortex, and 0 in the cerebellum and the deep nuclei

    @property
    def brain(self) -> Values:
        """The share that lies within the brain's mask, sulci and ventricles included."""
        return self.shares["white"] + self.shares["grey"] + self.shares["csf"]

    @property
    def near_brain(self) -> Bools:
        """The brain's mask, with room for a person's brain to differ from it."""
        return self.height < 0.012

    def brain_box(self, side: float) -> Image:
        """The T1 in a box round the brain, on voxels of about this side in m."""
        return Image(self.grid, self.t1).part(bounding_box(self.near_brain)).resampled(side)

    def height_on(self, grid: Grid, to_mni: Floats) -> Values:
        """``height`` on a grid in a scan. What lies beyond the atlas is 1 m from the brain."""
        return Image(self.grid, self.height - 1).on(grid, to_mni, order=0).values + 1


def above_the_base(y: Any, z: Any) -> Any:
    """The height in m over the plane from the brows to the inion, where the vault begins."""
    return z + 0.012 - 0.17 * y


def in_vault(mni: Floats) -> Bools:
    """Which places (..., 3) in m are well above that plane, where no face or neck interferes."""
    return above_the_base(mni[..., 1], mni[..., 2]) > 0.01


@cache
def read_atlas() -> Atlas:
    """The atlas on voxels of 2 mm."""
    fine, t1 = read_icbm("t1")

    def coarse(values: Any) -> Image:
        return Image(fine, values.astype(np.float32)).resampled(_STEP)

    small = coarse(t1).grid
    shape = tuple(n + 2 * _ROOM for n in small.shape)
    grid = Grid(small.origin - _ROOM * small.axes.sum(axis=1), small.axes, shape)
    t1, grey, white, brain = (
        np.pad(np.clip(coarse(values).values, 0, 1), _ROOM)
        for values in (t1, read_icbm("gm")[1], read_icbm("wm")[1], t1 > 0)
    )
    height = grid.signed_distance(grid.rounded(brain > 0.5, 0.008, 0.002), 0.03)
    height = ndimage.gaussian_filter(height, 1)
    shares = {
        "white": white * brain,
        "grey": grey * brain,
        "csf": np.clip(1 - white - grey, 0, 1) * brain,
    }
    # ICBM152's CSF is at 0.27. What lies round it is about as dark, once the scalp is peeled off.
    t1 = t1 + 0.2 * (1 - brain)
    return Atlas(grid, t1.astype(np.float32), shares, height, _near_cortex(grid))


def _near_cortex(grid: Grid) -> Values:
    marked = np.zeros(grid.shape, bool)
    for side in ("left", "right"):
        white, pial, cortex = read_hemisphere(side)
        points = moved(FSAVERAGE_TO_ICBM, np.vstack([white.points[cortex], pial.points[cortex]]))
        marked[*np.rint(grid.indices(points)).astype(int).T] = True
    return grid.grown(marked, _NEAR_CORTEX).astype(np.float32)
