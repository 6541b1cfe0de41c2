"""Images on a grid of voxels: reading them at points, blurring and resampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from headfem.core.arrays import Floats
from headfem.geometry.levels import Grid


def grid_of(affine: Floats, shape: tuple[int, ...]) -> Grid:
    """The grid whose indices this transform (4, 4) takes to m."""
    return Grid(affine[:3, 3], affine[:3, :3], tuple(shape))


def affine_of(grid: Grid) -> Floats:
    """The transform (4, 4) from a grid's indices to m."""
    return np.vstack([np.column_stack([grid.axes, grid.origin]), [0, 0, 0, 1]])


def part_of(grid: Grid, box: tuple[slice, ...]) -> Grid:
    """The grid of ``values[box]``."""
    spans = [range(*side.indices(n)) for side, n in zip(box, grid.shape, strict=True)]
    origin = grid.origin + grid.axes @ [span.start for span in spans]
    return Grid(origin, grid.axes * [span.step for span in spans], tuple(map(len, spans)))


def centres_of(grid: Grid, indices: NDArray[Any]) -> Floats:
    """Where the voxels with these indices (n, 3) lie, in m."""
    return grid.origin + indices @ grid.axes.T


def coordinates(grid: Grid, transform: Floats) -> list[NDArray[np.float32]]:
    """The x, y and z of each voxel after a transform, each of the grid's shape."""
    i, j, k = (index.astype(np.float32) for index in np.indices(grid.shape, sparse=True))
    rows = (transform @ affine_of(grid))[:3].astype(np.float32)
    return [(a * i + d) + b * j + c * k for a, b, c, d in rows]


@dataclass(frozen=True, eq=False)
class Image:
    """A value for each voxel of a grid."""

    grid: Grid
    values: NDArray[Any]

    def at(self, points: Floats, *, order: int = 1, outside: float = 0) -> NDArray[Any]:
        """The values at points (..., 3): linear, or with order 0 the nearest voxel's."""
        where = np.moveaxis(self.grid.indices(points), -1, 0)
        return ndimage.map_coordinates(
            self.values, where, order=order, mode="grid-constant", cval=outside
        )

    def on(self, grid: Grid, transform: Floats | None = None, *, order: int = 1) -> "Image":
        """The image on another grid, whose points ``transform`` takes into this one's frame."""
        places = affine_of(grid) if transform is None else transform @ affine_of(grid)
        matrix = np.linalg.solve(affine_of(self.grid), places)
        values = ndimage.affine_transform(
            self.values, matrix, output_shape=grid.shape, order=order, mode="grid-constant"
        )
        return Image(grid, values)

    def part(self, box: tuple[slice, ...]) -> "Image":
        """Some of the voxels."""
        return Image(part_of(self.grid, box), self.values[box])

    def blurred(self, width: float) -> "Image":
        """After a Gaussian with this standard deviation in m."""
        values = self.values.astype(np.float32, copy=False)
        sigma = width / self.grid.spacing
        return Image(self.grid, ndimage.gaussian_filter(values, sigma, truncate=3))

    def resampled(self, step: float) -> "Image":
        """The same box on voxels of about ``step``. An axis within 5 % of it is left alone."""
        values, origin, axes = self.values, self.grid.origin, self.grid.axes.copy()
        for axis, side in enumerate(self.grid.spacing):
            if abs(side / step - 1) > 0.05:
                count = max(round(values.shape[axis] * side / step), 2)
                ratio = values.shape[axis] / count
                weights = _cubic_weights(values.shape[axis], count)
                values = np.moveaxis(np.tensordot(weights, values, (1, axis)), 0, axis)
                origin = origin + axes[:, axis] * (ratio - 1) / 2
                axes[:, axis] *= ratio
        return Image(Grid(origin, axes, values.shape), np.ascontiguousarray(values))


def _cubic_weights(old: int, new: int) -> NDArray[np.float32]:
    """Catmull-Rom weights (new, old), widened where voxels grow so that nothing aliases."""
    ratio = old / new
    t = np.abs((np.arange(new)[:, None] + 0.5) * ratio - 0.5 - np.arange(old)) / max(ratio, 1)
    weights = np.select([t < 1, t < 2], [(1.5 * t - 2.5) * t**2 + 1, -0.5 * (t - 1) * (t - 2) ** 2])
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
