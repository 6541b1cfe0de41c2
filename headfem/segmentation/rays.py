"""Lines from the brain's hull outwards, along which the skull and the scalp are measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from headfem.core.arrays import Bools, Floats
from headfem.geometry.images import Image
from headfem.geometry.levels import Grid, LevelSet
from headfem.geometry.masks import bounding_box
from headfem.geometry.surface import Surface

STEP = 0.0005
START = -0.004  # a ray begins in the cortex
EDGES = START + STEP * np.arange(101)  # between the samples on a ray, in m above the hull
HEIGHTS = EDGES[:-1] + STEP / 2
_APART = 0.004
_WIDTH = 0.004  # of the Gaussian that joins neighbouring rays, in m


@dataclass(frozen=True, eq=False)
class Rays:
    """A smooth surface that rests on the crowns of the gyri, and a direction at each point."""

    hull: Surface
    directions: Floats  # (rays, 3)
    mean: sparse.csr_array  # (rays, rays), the weighted mean over each ray's neighbours

    @classmethod
    def round(cls, brain: Image) -> "Rays":
        """The rays of a brain's mask, which has room round it."""
        brain = brain.part(bounding_box(brain.values, 8))
        grid = brain.grid
        body = grid.rounded(brain.values, 0.012, 0.003)
        shape = LevelSet.smoothed(grid, grid.signed_distance(body, 0.006), 0.002)
        rough = shape.contour(_APART)
        points = shape.project(shape.project(rough.points))
        tree = KDTree(points)
        near = tree.sparse_distance_matrix(tree, 2.2 * _WIDTH, output_type="coo_matrix")
        weights = np.exp(-((near.data / _WIDTH) ** 2) / 2) * rough.areas[near.col]
        weights /= np.bincount(near.row, weights)[near.row]
        mean = sparse.csr_array((weights.astype(np.float32), (near.row, near.col)), near.shape)
        directions = mean @ (mean @ (mean @ shape.normals(points)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return cls(Surface(points, rough.triangles), directions, mean)

    @cached_property
    def bumps(self) -> Floats:
        """How far each foot stands out from a smoother hull, in m. The skull has no such bumps."""
        offsets = self.hull.points - self.mean @ (self.mean @ self.hull.points)
        heights = np.sum(offsets * self.directions, axis=1)
        return heights - self.mean @ (self.mean @ heights)  # smoothing also shrinks a ball

    def surface(self, heights: Floats) -> Floats:
        """The heights of a smooth surface near to these."""
        smooth = self.mean @ (heights + self.bumps)
        return smooth + self.mean @ (heights + self.bumps - smooth) - self.bumps

    def profiles(self, image: Image, outside: float = 0) -> Floats:
        """The image at ``HEIGHTS`` on each ray, (rays, heights)."""
        places = self.hull.points[:, None] + HEIGHTS[:, None] * self.directions[:, None]
        return image.at(places, outside=outside)

    def within(self, heights: Floats, grid: Grid) -> Bools:
        """The voxels under the surface that has these heights above the hull."""
        points = self.hull.points + heights[:, None] * self.directions
        low, high = 0.01, np.array(grid.shape) - 1.01
        points = grid.origin + np.clip(grid.indices(points), low, high) @ grid.axes.T
        return grid.inside(Surface(points, self.hull.triangles))
