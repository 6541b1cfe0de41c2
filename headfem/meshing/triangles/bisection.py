"""Splitting edges of triangles or tetrahedra, so that neighbours still match."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.geometry.surface import Surface


def edge_keys(first: Ints, second: Ints) -> Ints:
    """One integer for each edge, whichever way it runs."""
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def edges_of(simplices: Ints) -> Ints:
    """Each edge of triangles or tetrahedra once, (edges, 2)."""
    first, second = np.array(list(combinations(range(simplices.shape[1]), 2))).T
    keys = np.sort(edge_keys(simplices[:, first], simplices[:, second]), axis=None)
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def bisect(simplices: Ints, edges: Ints, count: int) -> tuple[Ints, Ints]:
    """Split edge i at a new node ``count + i``. Returns the pieces and the parent of each.

    Every simplex splits its edges in the order given, so a shared face is split alike from both
    sides. Pieces keep their parent's orientation.
    """
    parents = np.arange(len(simplices))
    if not len(edges):
        return simplices, parents
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)))
    keys = edge_keys(*edges.T)
    order = np.argsort(keys)
    keys = keys[order]
    # Only a simplex with two ends of these edges can have one of them.
    ending = np.bincount(edges.ravel(), minlength=count + len(edges)) > 0
    done = []
    while len(simplices):
        whole = ending[simplices.T.copy()].sum(axis=0) < 2
        near = simplices[~whole]
        own = edge_keys(near[:, pairs[:, 0]], near[:, pairs[:, 1]])
        place = np.minimum(np.searchsorted(keys, own), len(keys) - 1)
        turn = np.where(keys[place] == own, order[place], len(keys))
        whole[~whole] = spared = turn.min(axis=1) == len(keys)
        done.append((simplices[whole], parents[whole]))
        turn = turn[~spared]
        simplices, parents = np.tile(simplices[~whole], (2, 1)), np.tile(parents[~whole], 2)
        ends = pairs[turn.argmin(axis=1)].T.ravel()
        simplices[np.arange(len(ends)), ends] = np.tile(count + turn.min(axis=1), 2)
    pieces, origins = zip(*done, strict=True)
    return np.concatenate(pieces), np.concatenate(origins)


def split_long(surface: Surface, longest: Callable[[Ints], Floats]) -> Surface:
    """Halve, longest first, the edges that exceed ``longest(edges)``."""
    edges = edges_of(surface.triangles)
    start, end = surface.points.take(edges.T, axis=0)
    middles, lengths = (start + end) / 2, np.linalg.norm(start - end, axis=1)
    long = np.flatnonzero(lengths > longest(edges))
    if not len(long):
        return surface
    long = long[np.argsort(-lengths[long], kind="stable")]
    triangles = bisect(surface.triangles, edges[long], len(surface.points))[0]
    return Surface(np.vstack([surface.points, middles[long]]), triangles)


def subdivide(surface: Surface, longest: float) -> Surface:
    """The same polyhedron, with no edge longer than ``longest``."""
    while True:
        finer = split_long(surface, lambda edges: np.full(len(edges), longest))
        if finer is surface:
            return surface
        surface = finer
