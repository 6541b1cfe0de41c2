"""Shapes on a grid of voxels: masks, and signed distances that are negative inside."""

import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headfem.core.arrays import Bools, Floats
from headfem.geometry import separable
from headfem.geometry.masks import bounding_box, dilated, largest_part, solid
from headfem.geometry.surface import Surface

type Values = NDArray[np.float32]

_LEVELS = 2**15 - 1  # two squared distances still add up within 16 bits
_FILTERS = threading.Lock()  # scikit-image's own warnings are hidden, by filters that threads share
_CUBE = np.indices((2, 2, 2)).reshape(3, -1).T
_VOXELS_AT_ONCE = 2**17  # so that a sweep's arrays stay in the processor's cache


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
        return (points - self.origin) @ self.to_voxels.T

    def indices_by_axis(self, points: Floats) -> Floats:
        """Where points (n, 3) lie in voxels, as (3, n). NumPy is slow along rows of three."""
        where = self.to_voxels @ points.T
        where -= (self.to_voxels @ self.origin)[:, None]
        return where

    @cached_property
    def to_voxels(self) -> Floats:
        """The inverse of ``axes``."""
        return np.linalg.inv(self.axes).astype(float)

    def distance(self, mask: Bools, reach: float) -> Values:
        """How far each voxel's centre is from the nearest centre in the mask, up to ``reach``.

        Squared distances add over the axes, so three sweeps give them. Bounded and in 16 bits,
        this is some ten times faster than SciPy's full transform.
        """
        squares = self._squares(mask, reach) * np.float32(reach**2 / _LEVELS)
        return np.sqrt(squares, out=squares)

    def _squares(self, mask: Bools, reach: float) -> NDArray[np.uint16]:
        """Squared distances, in units in which that of ``reach`` is ``_LEVELS``."""
        squares = ~mask * np.uint16(_LEVELS)
        for axis, side in enumerate(self.spacing):
            costs = _LEVELS * (np.arange(1, int(reach / side) + 1) * side / reach) ** 2
            sheets = np.moveaxis(squares, int(axis == 0), 0)
            count = max(1, _VOXELS_AT_ONCE // sheets[0].size)
            for start in range(0, len(sheets) * bool(len(costs)), count):
                _sweep(
                    sheets[start : start + count], max(axis, 1), np.rint(costs).astype(np.uint16)
                )
        return squares

    def grown(self, mask: Bools, radius: float) -> Bools:
        """The voxels within ``radius`` of the mask."""
        return dilated(mask, 1.01 * radius / self.spacing)

    def signed_distance(self, mask: Bools, reach: float) -> Values:
        """The distance to the mask's boundary, which runs between the voxels, up to ``reach``."""
        half, reach = np.float32(self.spacing.min() / 2), reach + self.spacing.max()
        unit = np.float32(reach**2 / _LEVELS)
        found = np.full(mask.shape, np.sqrt(_LEVELS * unit) - half)
        if mask.any():
            box = bounding_box(mask, int(reach / self.spacing.min()) + 1)
            part, own = found[box], np.ascontiguousarray(mask[box])
            # One of the two is zero in every voxel.
            np.multiply(
                self._squares(own, reach) + self._squares(~own, reach),
                unit,
                out=part,
            )
            np.sqrt(part, out=part)
            part -= half
            np.negative(part, out=part, where=own)
        return found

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


def cubes_at(values: NDArray[Any], corners: Floats) -> NDArray[Any]:
    """The values (2, 2, 2, n) of the cubes of voxels whose lowest indices (3, n) are these."""
    strides = np.array([values.shape[1] * values.shape[2], values.shape[2], 1])
    first = (strides @ corners).astype(np.intp)
    flat = values.ravel()
    cubes = np.empty((8, len(first)), values.dtype)
    for corner, offset in zip(cubes, _CUBE @ strides, strict=True):
        flat[offset:].take(first, out=corner, mode="clip")
    return cubes.reshape(2, 2, 2, -1)


def _sweep(squares: NDArray[np.uint16], axis: int, costs: NDArray[np.uint16]) -> None:
    """Lower each value to the least of its neighbours' along an axis, plus their steps' costs."""
    shape, own = list(squares.shape), (slice(None),) * axis + (slice(squares.shape[axis]),)
    shape[axis] += len(costs)  # room between the lines, so that all can shift as one flat array
    size, stride = int(np.prod(shape)), int(np.prod(shape[axis + 1 :]))
    margin = stride * len(costs)
    before = np.full(size + 2 * margin, _LEVELS, np.uint16)
    before[margin:-margin].reshape(shape)[own] = squares
    after, nearer = before[margin:-margin].copy(), np.empty(size, np.uint16)
    for steps, cost in enumerate(costs, 1):
        left, right = (before[margin + sign * steps * stride :][:size] for sign in (-1, 1))
        np.minimum(left, right, out=nearer)
        nearer += cost
        np.minimum(after, nearer, out=after)
    squares[:] = after.reshape(shape)[own]


@dataclass(frozen=True, eq=False)
class LevelSet:
    """A smooth closed shape: the places where a function on a grid is negative."""

    grid: Grid
    values: Values

    @classmethod
    def smoothed(cls, grid: Grid, values: Values, width: float | Floats) -> "LevelSet":
        """Blur by a Gaussian. A gap between two signed distances survives the same blur."""
        return cls(grid, separable.blurred(values, width / grid.spacing))

    def __call__(self, points: Floats) -> Floats:
        return self._sample(points)[0]

    def normals(self, points: Floats) -> Floats:
        """Outward unit vectors."""
        slope = self._sample(points)[1]
        return slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-12)

    def project(self, points: Floats) -> Floats:
        """Move points that are near the boundary towards it, by one step of Newton's method."""
        value, slope = self._sample(points)
        return points - slope * (value / np.maximum((slope**2).sum(axis=1), 0.1))[:, None]

    def swollen(self, places: Floats, height: float, width: float) -> "LevelSet":
        """The shape, grown by ``height`` at the places (n, 3), in bumps of about this width."""
        bumps, reach = np.zeros_like(self.values), 3 * width / self.grid.spacing
        for centre in self.grid.indices(places):
            low = np.maximum(centre - reach, 0).astype(int)
            box = tuple(map(slice, low, np.minimum(centre + reach, bumps.shape).astype(int)))
            offsets = zip(np.ogrid[box], centre, self.grid.spacing, strict=True)
            squares = sum(((index - at) * side / width) ** 2 for index, at, side in offsets)
            bumps[box] = np.maximum(bumps[box], height * np.exp(-squares / 2))
        return LevelSet(self.grid, self.values - bumps)

    def _sample(self, points: Floats) -> tuple[Floats, Floats]:
        """The trilinear value (n,) and its gradient (n, 3)."""
        last = np.array(self.values.shape)[:, None] - 1.001
        where = np.clip(self.grid.indices_by_axis(points), 0, last)
        corner = np.floor(where)
        parts = [cubes_at(self.values, corner).astype(float)]
        for share in where - corner:  # each axis folds the cube, and adds its slope
            slope = parts[0][1] - parts[0][0]
            parts = [low + share * (high - low) for low, high in parts] + [slope]
        return parts[0], np.column_stack(parts[1:]) @ self.grid.to_voxels

    def contour(self, step: float) -> Surface:
        """A rough triangulation of the boundary, from voxels about ``step`` apart."""
        from skimage.measure import marching_cubes

        stride = np.maximum(np.round(step / self.grid.spacing), 1).astype(int)
        values = self.values[:: stride[0], :: stride[1], :: stride[2]] / step
        inside = solid(largest_part(values < 0))
        # No value is near zero, so that no two corners coincide.
        values = np.maximum(np.abs(values), 0.02)
        np.negative(values, out=values, where=inside)
        with _FILTERS, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            corners, triangles = marching_cubes(np.pad(values, 1, constant_values=1), 0)[:2]
        return Surface(self.grid.origin + ((corners - 1) * stride) @ self.grid.axes.T, triangles)
