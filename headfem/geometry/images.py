"""Images on a grid of voxels: reading them at points, blurring and resampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from headfem.core.arrays import Bools, Floats
from headfem.core.parallel import in_threads, lots_of
from headfem.geometry import separable
from headfem.geometry.levels import Grid, cubes_at

_AT_ONCE = 32768  # points, whose arrays then stay in the processor's cache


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


def box_round(grid: Grid, points: Floats) -> tuple[slice, ...]:
    """The least box of voxels that holds the points (n, 3), as far as the grid reaches."""
    indices = grid.indices(points)
    low = np.clip(np.floor(indices.min(axis=0)), 0, grid.shape).astype(int)
    high = np.clip(np.ceil(indices.max(axis=0)) + 1, 0, grid.shape).astype(int)
    return tuple(map(slice, low, high))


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
        flat = np.reshape(points, (-1, 3))
        shape = np.shape(points)[:-1]
        if order == 0 or self.values.dtype.kind != "f" or min(self.values.shape) < 2:
            return self._anywhere(self.grid.indices(flat), order, outside).reshape(shape)
        values = np.ascontiguousarray(self.values)

        def read(lot: slice) -> NDArray[Any]:
            where = self.grid.indices_by_axis(flat[lot])
            found, inside = _trilinear(values, where)
            if not inside.all():
                found[~inside] = self._anywhere(where[:, ~inside].T, order, outside)
            return found

        return np.concatenate(in_threads(read, lots_of(len(flat), _AT_ONCE))).reshape(shape)

    def shifted(self, shifts: NDArray[Any]) -> NDArray[Any]:
        """The values at each voxel plus its shift (3, *shape) in m, which stops at the edge."""
        where = np.tensordot(self.grid.to_voxels.astype(np.float32), shifts, 1)
        for along, index in zip(where, np.indices(self.grid.shape, sparse=True), strict=True):
            along += index.astype(np.float32)
            np.clip(along, 0, index.size - 1.001, out=along)
        return _trilinear(self.values, where.reshape(3, -1))[0].reshape(self.grid.shape)

    def _anywhere(self, indices: Floats, order: int, outside: float) -> NDArray[Any]:
        return ndimage.map_coordinates(
            self.values, indices.T, order=order, mode="grid-constant", cval=outside
        )

    def on(self, grid: Grid, transform: Floats | None = None, *, order: int = 1) -> "Image":
        """The image on another grid, whose points ``transform`` takes into this one's frame."""
        places = affine_of(grid) if transform is None else transform @ affine_of(grid)
        matrix = np.linalg.solve(affine_of(self.grid), places)
        steps = np.diag(matrix)[:3]
        is_parallel = np.abs(matrix[:3, :3] - np.diag(steps)).max() < 1e-9
        if is_parallel and order == 1 and self.values.dtype.kind == "f":
            matrices = [
                separable.linear_weights(old, start + step * np.arange(new))
                for old, new, start, step in zip(
                    self.values.shape, grid.shape, matrix[:3, 3], steps, strict=True
                )
            ]
            return Image(grid, separable.filtered(self.values, matrices))
        values = np.empty(grid.shape, self.values.dtype)

        def fill(slab: slice) -> None:
            shifted = matrix[:3, 3] + slab.start * matrix[:3, 0]
            ndimage.affine_transform(
                self.values, matrix[:3, :3], shifted, None, values[slab], order, "grid-constant"
            )

        in_threads(fill, lots_of(grid.shape[0], 32))
        return Image(grid, values)

    def part(self, box: tuple[slice, ...]) -> "Image":
        """Some of the voxels."""
        return Image(part_of(self.grid, box), self.values[box])

    def blurred(self, width: float) -> "Image":
        """After a Gaussian with this standard deviation in m."""
        values = self.values.astype(np.float32, copy=False)
        return Image(self.grid, separable.blurred(values, width / self.grid.spacing))

    def resampled(self, step: float) -> "Image":
        """The same box on voxels of about ``step``. An axis within 5 % of it is left alone."""
        origin = self.grid.origin
        axes = self.grid.axes.copy()
        matrices: list[Floats | None] = [None] * 3
        for axis, (old, side) in enumerate(zip(self.values.shape, self.grid.spacing, strict=True)):
            if abs(side / step - 1) > 0.05:
                count = max(round(old * side / step), 2)
                ratio = old / count
                matrices[axis] = separable.cubic_weights(old, count)
                origin = origin + axes[:, axis] * (ratio - 1) / 2
                axes[:, axis] *= ratio
        values = separable.filtered(self.values, matrices)
        return Image(Grid(origin, axes, values.shape), values)


def _trilinear(values: NDArray[Any], where: Floats) -> tuple[NDArray[Any], Bools]:
    """Values at indices (3, n), and which of those lie within the grid, where alone they hold.

    This is several times faster than SciPy's splines of any order and dimension.
    """
    last = np.array(values.shape)[:, None] - 1
    inside = ((where >= 0) & (where < last)).all(axis=0)
    if not inside.all():
        where = np.where(inside, where, 0)
    corner = np.floor(where)
    cube = cubes_at(values, corner)
    for share in (where - corner).astype(values.dtype):
        low, cube = cube
        cube -= low
        cube *= share
        cube += low
    return cube, inside
