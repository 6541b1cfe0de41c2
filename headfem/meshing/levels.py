"""Shapes on a grid of voxels: masks, and signed distances that are negative inside."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from headfem.model.errors import Bools, Floats
from headfem.model.surface import Surface

type Values = NDArray[np.float32]

_LEVELS = 2**15 - 1  # two squared distances still add up within 16 bits


@dataclass(frozen=True, eq=False)
class Grid:
    """Voxel (i, j, k) is centred on ``origin + axes @ (i, j, k)``. The axes are right-handed."""

    origin: Floats
    axes: Floats
    shape: tuple[int, ...]

    @classmethod
    def around(cls, surfaces: Sequence[Surface], step: float) -> "Grid":
        """Cubes along x, y and z, with room round the surfaces."""
        points = np.vstack([surface.points for surface in surfaces])
        # Odd fractions keep the columns of voxels off the edges of regular shapes.
        origin = points.min(axis=0) - step * np.array([5.4142136, 5.7320508, 5.2360680])
        shape = np.ceil((points.max(axis=0) - origin) / step).astype(int) + 6
        return cls(origin, step * np.eye(3), tuple(shape))

    @property
    def spacing(self) -> Floats:
        """The lengths of a voxel's sides."""
        return np.linalg.norm(self.axes, axis=0)

    def indices(self, points: Floats) -> Floats:
        """Where points (n, 3) lie, in voxels."""
        return (points - self.origin) @ np.linalg.inv(self.axes).T

    def distance(self, mask: Bools, reach: float) -> Values:
        """How far each voxel's centre is from the nearest centre in the mask, up to ``reach``.

        Squared distances add over the axes, so three sweeps give them. Bounded and in 16 bits,
        this is some ten times faster than SciPy's full transform.
        """
        squares = np.where(mask, np.uint16(0), np.uint16(_LEVELS))
        for axis, side in enumerate(self.spacing):
            before = np.moveaxis(squares, axis, 0)
            after = before.copy(order="K")
            for shift in range(1, int(reach / side) + 1):
                cost = np.uint16(round(_LEVELS * (shift * side / reach) ** 2))
                np.minimum(after[shift:], before[:-shift] + cost, out=after[shift:])
                np.minimum(after[:-shift], before[shift:] + cost, out=after[:-shift])
            squares = np.moveaxis(after, 0, axis)
        return np.sqrt(squares * np.float32(reach**2 / _LEVELS))

    def grown(self, mask: Bools, radius: float) -> Bools:
        """The voxels within ``radius`` of the mask."""
        return self.distance(mask, 1.02 * radius) <= 1.01 * radius

    def signed_distance(self, mask: Bools, reach: float) -> Values:
        """The distance to the mask's boundary, which runs between the voxels, up to ``reach``."""
        half, reach = np.float32(self.spacing.min() / 2), reach + self.spacing.max()
        return np.where(mask, half - self.distance(~mask, reach), self.distance(mask, reach) - half)

    def rounded(self, mask: Bools, closing: float, opening: float) -> Bools:
        """One solid body, with no gap or spur thinner than twice these radii. It may be empty."""
        margin = int(closing / self.spacing.min()) + 2
        closed = ~self.grown(~solid(self.grown(np.pad(mask, margin), closing)), closing)
        core = ~self.grown(~closed, opening)
        if core.any():
            # The extra voxel gives back what two roundings to the grid took from the boundary.
            core = solid(closed & self.grown(largest_part(core), opening + self.spacing.max()))
        return core[(slice(margin, -margin),) * 3]

    def inside(self, surface: Surface) -> Bools:
        """The voxels that a closed surface winds round, even if it crosses itself."""
        corners = self.indices(surface.points)[surface.triangles]
        low = np.ceil(corners[:, :, :2].min(axis=1)).astype(int)
        span = np.floor(corners[:, :, :2].max(axis=1)).astype(int) - low + 1
        counts = span.prod(axis=1)
        owner = np.repeat(np.arange(len(corners)), counts)
        place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        column = low[owner] + np.column_stack(np.divmod(place, span[owner, 1]))
        x, y = (corners[owner, :, :2] - column[:, None]).transpose(2, 0, 1)
        weights = np.cross(x, y)
        hit = (weights > 0).all(axis=1) | (weights < 0).all(axis=1)
        total = weights[hit].sum(axis=1)
        height = (weights[hit] * corners[owner[hit], :, 2]).sum(axis=1) / total
        entries = np.zeros(self.shape, np.int8)
        above = np.ceil(height).astype(int)
        np.add.at(entries, (*column[hit].T, above), -np.sign(total).astype(np.int8))
        return np.cumsum(entries, axis=2, dtype=np.int8) > 0


def bounding_box(mask: Bools, margin: int = 0) -> tuple[slice, ...]:
    """Slices round a mask that is not empty, with a margin in voxels where there is room."""
    spans = (np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(slice(max(span[0] - margin, 0), span[-1] + 1 + margin) for span in spans)


def largest_part(mask: Bools) -> Bools:
    """The largest connected part of a mask that is not empty."""
    parts = ndimage.label(mask)[0]
    return parts == np.bincount(parts[mask]).argmax()  # type: ignore[no-any-return]


def solid(mask: Bools) -> Bools:
    """The mask with its cavities filled. It may have any number of axes."""
    parts = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    return (parts != parts.flat[0])[(slice(1, -1),) * mask.ndim]  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class LevelSet:
    """A smooth closed shape: the places where a function on a grid is negative."""

    grid: Grid
    values: Values

    @classmethod
    def smoothed(cls, grid: Grid, values: Values, width: float | Floats) -> "LevelSet":
        """Blur by a Gaussian. A gap between two signed distances survives the same blur."""
        return cls(grid, ndimage.gaussian_filter(values, width / grid.spacing, truncate=3))

    def __call__(self, points: Floats) -> Floats:
        where = self.grid.indices(points).T
        return ndimage.map_coordinates(self.values, where, float, order=1, mode="nearest")  # type: ignore[no-any-return]

    def normals(self, points: Floats) -> Floats:
        """Outward unit vectors."""
        slope = self._gradient(points)
        return slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-12)

    def _gradient(self, points: Floats) -> Floats:
        moves = self.grid.spacing.min() / 2 * np.eye(3)
        ahead = [self(points + move) - self(points - move) for move in moves]
        return np.column_stack(ahead) / (2 * moves[0, 0])

    def project(self, points: Floats) -> Floats:
        """Move points that are near the boundary towards it, by one step of Newton's method."""
        slope = self._gradient(points)
        return points - slope * (self(points) / np.maximum((slope**2).sum(axis=1), 0.1))[:, None]

    def contour(self, step: float) -> Surface:
        """A rough triangulation of the boundary, from voxels about ``step`` apart."""
        from skimage.measure import marching_cubes

        stride = np.maximum(np.round(step / self.grid.spacing), 1).astype(int)
        values = self.values[:: stride[0], :: stride[1], :: stride[2]] / step
        inside = solid(largest_part(values < 0))
        # No value is near zero, so that no two corners coincide.
        values = np.maximum(np.abs(values), 0.02) * np.where(inside, -1, 1)
        corners, triangles = marching_cubes(np.pad(values, 1, constant_values=1), 0)[:2]
        return Surface(self.grid.origin + ((corners - 1) * stride) @ self.grid.axes.T, triangles)
