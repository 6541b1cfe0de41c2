"""Which ten-node cell holds a point, and where in it."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.geometry.tetrahedra import EDGES

# A point this far outside a cell, as a share of the cell's height, still counts as inside:
# curved faces miss the sphere that they follow by about that much.
_TOLERANCE = 2e-3
_SLOPES = np.vstack([-np.ones(3), np.eye(3)])


def shape_functions(local: Floats, order: int) -> tuple[Floats, Floats]:
    """Lagrange basis (n, nodes) and its gradient (n, nodes, 3) at reference points (n, 3)."""
    weights = np.column_stack([1 - local.sum(axis=1), local])
    if order == 1:
        return weights, np.broadcast_to(_SLOPES, (len(local), 4, 3))
    a, b = weights[:, EDGES[:, 0]], weights[:, EDGES[:, 1]]
    values = np.hstack([weights * (2 * weights - 1), 4 * a * b])
    at_corners = (4 * weights - 1)[:, :, None] * _SLOPES
    at_edges = 4 * (a[:, :, None] * _SLOPES[EDGES[:, 1]] + b[:, :, None] * _SLOPES[EDGES[:, 0]])
    return values, np.concatenate([at_corners, at_edges], axis=1)


class Locator:
    """Finds points in some cells of a mesh. The answer does not depend on any partition."""

    def __init__(self, points: Floats, cells: Ints, among: Ints, curved: bool) -> None:
        self._points, self._cells, self._among, self._curved = points, cells, among, curved
        corners = points.take(cells[among, :4].T, axis=0)
        self._centres = corners.mean(axis=0)
        corners -= self._centres
        self._reach = 1.05 * np.sqrt(np.einsum("kci,kci->kc", corners, corners).max(axis=0))
        self._tree = KDTree(self._centres, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _by_size(self) -> list[tuple[Ints, KDTree]]:
        """The cells in classes of like reach, each with the tree of its centres."""
        grade = np.floor(2 * np.log2(np.maximum(self._reach / np.median(self._reach), 1)))
        classes = (np.flatnonzero(grade == value) for value in np.unique(grade))
        return [(own, KDTree(self._centres[own], balanced_tree=False)) for own in classes]

    def __call__(self, points: Floats) -> tuple[Ints, Floats]:
        """The cell of each point (-1 if outside) and its reference coordinates (n, 3)."""
        cell, local = np.full(len(points), -1), np.zeros((len(points), 3))
        depth = np.full(len(points), -_TOLERANCE)

        def attempt(which: Ints, candidates: Ints) -> None:
            for start in range(0, len(which), 100_000):
                p = which[start : start + 100_000]
                c = self._among[candidates[start : start + 100_000]]
                x = self._pull_back(points[p], c)
                inside = _least_weight(x)
                order = np.lexsort((-inside, p))
                best = order[np.unique(p[order], return_index=True)[1]]
                best = best[inside[best] > depth[p[best]]]
                cell[p[best]], local[p[best]], depth[p[best]] = c[best], x[best], inside[best]

        for ranks in (np.arange(1, 3), np.arange(3, 13)):
            left = np.flatnonzero(depth < 0)
            ranks = np.minimum(ranks, len(self._among))
            attempt(np.repeat(left, len(ranks)), self._tree.query(points[left], k=ranks)[1].ravel())
        left = np.flatnonzero(depth < 0)
        if len(left):  # beside much smaller cells, or outside: ask every cell that could reach
            asking = KDTree(points[left])
            for members, tree in self._by_size:
                near = tree.sparse_distance_matrix(
                    asking, self._reach[members].max(), output_type="ndarray"
                )
                near = near[near["v"] <= self._reach[members[near["i"]]]]
                attempt(left[near["j"]], members[near["i"]])
        return cell, local

    def _pull_back(self, points: Floats, cells: Ints) -> Floats:
        corners = self._points[self._cells[cells, :4]]
        edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        local = np.linalg.solve(edges, (points - corners[:, 0])[:, :, None])[:, :, 0]
        if self._curved:
            near = np.flatnonzero(_least_weight(local) > -0.5)
            nodes = self._points[self._cells[cells[near]]].swapaxes(1, 2)
            for _ in range(4):  # Newton's method, from the straight cell's answer
                values, slopes = shape_functions(local[near], 2)
                miss = points[near, :, None] - nodes @ values[:, :, None]
                local[near] += np.linalg.solve(nodes @ slopes, miss)[:, :, 0]
            unsettled = np.abs(miss).max(axis=(1, 2)) > 1e-4 * np.ptp(nodes, axis=2).max(axis=1)
            local[near[unsettled]] = -1
        return local


def _least_weight(local: Floats) -> Floats:
    return np.minimum(local.min(axis=1), 1 - local.sum(axis=1))
