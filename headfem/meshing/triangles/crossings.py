"""Where surfaces cross themselves or each other, or nearly touch."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.parallel import in_threads, lots_of
from headfem.geometry.surface import Surface


class Faults(NamedTuple):
    """Pairs of triangles that cross or nearly touch."""

    surfaces: Ints  # (n, 2): the surfaces that they belong to, the lower number first
    places: Floats  # (n, 3): the middle of the smaller triangle
    sizes: Floats  # (n,): about the length of the larger triangle's edges

    def between(self, first: int, second: int) -> Floats:
        """The places where these two surfaces meet. They may be the same surface."""
        return self.places[(self.surfaces == (first, second)).all(axis=1)]


def winding_numbers(surface: Surface, points: Floats) -> Floats:
    """How often a closed surface winds round each of a few points: 1 inside and 0 outside."""
    corners = surface.points[surface.triangles.T]
    numbers = []
    for point in points:  # solid angles, by the formula of van Oosterom and Strackee
        rays = corners - point
        a, b, c = rays / np.maximum(np.linalg.norm(rays, axis=2, keepdims=True), 1e-300)
        angles = np.arctan2(_dot(a, np.cross(b, c)), 1 + _dot(a, b) + _dot(b, c) + _dot(c, a))
        numbers.append(angles.sum() / (2 * np.pi))
    return np.array(numbers)


def find_faults(surfaces: Sequence[Surface], gap: float) -> Faults:
    """Triangles that cross, or that belong to two surfaces and come within ``gap``."""
    corners = np.vstack([s.points.take(s.triangles, axis=0) for s in surfaces])
    normals = np.vstack([s.area_vectors for s in surfaces])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    owner = np.repeat(np.arange(len(surfaces)), [len(s.triangles) for s in surfaces])
    by_corner = corners.transpose(1, 2, 0).copy()  # (corners, axes, triangles)
    centres = by_corner.mean(axis=0)
    reach, centres = np.linalg.norm(by_corner - centres, axis=1).max(axis=0), centres.T
    low, high = by_corner.min(axis=0) - gap, by_corner.max(axis=0)

    def faulty(pairs: Ints) -> Ints:
        for a, b in zip(low, high, strict=True):
            i, j = pairs
            pairs = pairs.compress((a.take(i) <= b.take(j)) & (a.take(j) <= b.take(i)), axis=1)
        i, j = pairs
        (one, other), (up, other_up) = corners.take(pairs, axis=0), normals.take(pairs, axis=0)
        least = gap * (owner[i] != owner[j])
        bad = _meets(one, other, other_up, least, 1e-7 * reach[j])
        bad |= _meets(other, one, up, least, 1e-7 * reach[i])
        return pairs[:, bad | _folded(one, other, _dot(up, other_up))]

    pairs = _near_pairs(centres, reach + gap / 2)
    i, j = np.hstack(in_threads(faulty, [pairs[:, lot] for lot in lots_of(len(pairs.T), 50_000)]))
    return Faults(
        np.sort(owner[np.column_stack([i, j])], axis=1),
        centres[np.where(reach[i] < reach[j], i, j)],
        1.6 * np.maximum(reach[i], reach[j]),
    )


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def _near_pairs(centres: Floats, reach: Floats) -> Ints:
    """Pairs (2, n) that include all whose balls overlap. Balls are searched by size class."""
    grade = np.floor(2 * np.log2(np.maximum(reach / np.median(reach), 0.75)))
    classes = [np.flatnonzero(grade == value) for value in np.unique(grade)]
    trees = [(own, KDTree(centres[own], balanced_tree=False), reach[own].max()) for own in classes]

    def between(both: tuple[Any, Any]) -> Ints:
        (one, tree, r), (other, second, s) = both
        if one is other:
            return np.asarray(one[tree.query_pairs(r + s, output_type="ndarray").T])
        near = tree.sparse_distance_matrix(second, r + s, output_type="ndarray")
        return np.array([one[near["i"]], other[near["j"]]])

    return np.hstack(in_threads(between, combinations_with_replacement(trees, 2)))


def _meets(movers: Floats, targets: Floats, normals: Floats, gap: Floats, noise: Floats) -> Bools:
    """Whether an edge of each mover passes through its target, or a corner hovers over it."""
    heights = _dot(movers - targets[:, :1], normals[:, None])
    side = np.sign(heights) * (np.abs(heights) > noise[:, None])  # a shared corner has no side
    met = np.zeros(len(movers), bool)

    pair, start = np.nonzero(side * np.roll(side, -1, axis=1) < 0)
    end = (start + 1) % 3
    along = heights[pair, start] / (heights[pair, start] - heights[pair, end])
    through = movers[pair, start] + along[:, None] * (movers[pair, end] - movers[pair, start])
    met[pair[_over(through, targets[pair], normals[pair], 1e-9)]] = True

    pair, corner = np.nonzero(np.abs(heights) < gap[:, None])
    met[pair[_over(movers[pair, corner], targets[pair], normals[pair], 0.05)]] = True
    return met


def _over(points: Floats, triangles: Floats, normals: Floats, slack: float) -> Bools:
    """Whether each point projects into its triangle, widened by a share of its size."""
    rays = triangles - points[:, None]
    weights = _dot(np.cross(rays, np.roll(rays, -1, axis=1)), normals[:, None])
    return weights.min(axis=1) >= -slack * weights.sum(axis=1)


def _folded(one: Floats, other: Floats, cosines: Floats) -> Bools:
    """Whether two triangles share an edge and lie folded flat on each other."""
    folded = cosines < -0.98
    same = one[folded, :, None] == other[folded, None]
    folded[folded] = same.all(axis=3).sum(axis=(1, 2)) == 2
    return folded
