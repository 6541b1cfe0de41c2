"""Even triangles on a level set, by splitting, collapsing, flipping and relaxing.

Each pass changes many edges at once, chosen so that no two changes touch.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from headfem.core.arrays import Bools, Floats, Ints
from headfem.geometry.levels import LevelSet
from headfem.geometry.surface import Surface
from headfem.meshing.triangles.bisection import edge_keys, split_long
from headfem.meshing.triangles.cleaning import compact, parts

type SizeLaw = Callable[[Floats], Floats]

_SHORT, _LONG = 0.76, 1.4  # edges outside this range of the wanted size are changed
_TURN = 0.55  # radians that the normal may turn along an edge
_LEAST = 0.4  # of the wanted size, however sharp the bend


class _Edges(NamedTuple):
    """Edge a-b lies between triangle ``left`` (a, b, c) and triangle ``right`` (b, a, d)."""

    a: Ints
    b: Ints
    c: Ints
    d: Ints
    left: Ints
    right: Ints

    def pick(self, which: Bools | Ints) -> "_Edges":
        return _Edges(*(column[which] for column in self))


def triangulate(shape: LevelSet, law: SizeLaw, size: float) -> Surface:
    """The shape's boundary. Edges follow ``law``, which is about ``size``, and shrink in bends."""
    rough = max(parts(shape.contour(0.55 * size)), key=lambda part: abs(part.volume))
    if rough.volume < 0:
        rough = Surface(rough.points, rough.triangles[:, ::-1])
    return remesh(rough, shape, law)


def remesh(surface: Surface, shape: LevelSet, law: SizeLaw) -> Surface:
    """Even out a closed surface that lies near the shape's boundary."""
    random = np.random.default_rng(0)
    for turn in range(20):
        count = len(surface.points)
        sizes = _sizes(surface, shape, law)
        finer = split_long(surface, lambda ends, h=sizes: _LONG * h[ends].mean(axis=1))  # type: ignore[misc]
        added = len(finer.points) - count
        if added:
            surface, sizes = finer, _sizes(finer, shape, law)
        for _ in range(4):
            surface, sizes = _collapse(surface, sizes, random)
        removed = count + added - len(surface.points)
        surface = _relax(_flip(_flip(surface)), shape, sizes)
        if turn > 2 and added + removed < 0.02 * count and added < 0.005 * count:
            break
    for _ in range(3):
        surface = _relax(_flip(surface), shape, sizes)
    return Surface(shape.project(surface.points), _flip(surface).triangles)


def _edges(triangles: Ints) -> _Edges:
    a, b, c = (triangles.take(np.roll(range(3), -shift), axis=1).ravel() for shift in range(3))
    pairs = np.argsort(edge_keys(a, b)).reshape(-1, 2).T
    one, other = np.minimum(*pairs), np.maximum(*pairs)
    return _Edges(a[one], b[one], c[one], c[other], one // 3, other // 3)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def _length(vectors: Floats) -> Floats:
    return np.sqrt(_dot(vectors, vectors))


def _steps(values: Floats, start: Ints, end: Ints) -> Floats:
    """values[end] - values[start]. For short rows, ``take`` is thrice as fast as indexing."""
    return values.take(end, axis=0) - values.take(start, axis=0)


def _sides(triangles: Ints) -> tuple[Ints, Ints]:
    """Both ends of each triangle's three sides."""
    return triangles.ravel(), triangles.take([2, 0, 1], axis=1).ravel()


def _sizes(surface: Surface, shape: LevelSet, law: SizeLaw) -> Floats:
    """The wanted length of edges at each point."""
    points, wanted = surface.points, law(surface.points)
    a, b = _sides(surface.triangles)
    normals, lengths = shape.normals(points), _length(_steps(points, a, b))
    bend = np.zeros(len(points))
    np.maximum.at(bend, a, _length(_steps(normals, a, b)) / np.maximum(lengths, 0.3 * wanted[a]))
    sizes = np.clip(_TURN / np.maximum(bend, 1e-9), _LEAST * wanted, wanted)
    for _ in range(2):
        np.minimum.at(sizes, a, sizes[b] + 0.4 * lengths)
    return sizes


def _firsts(touched: Ints, rank: Ints, count: int, triangles: Ints | None = None) -> Bools:
    """Which changes rank lowest on all their points (changes, k), or also next to them."""
    lowest = np.full(count, len(rank))
    np.minimum.at(lowest, touched.ravel(), np.repeat(rank, touched.shape[1]))
    if triangles is not None:
        np.minimum.at(
            lowest, triangles.ravel(), np.repeat(lowest[triangles.T.copy()].min(axis=0), 3)
        )
    return (lowest[touched.T.copy()] == rank).all(axis=0)


def _collapse(
    surface: Surface, sizes: Floats, random: np.random.Generator
) -> tuple[Surface, Floats]:
    """Shrink short edges to their middles, where that folds and stretches nothing."""
    points, triangles, count = surface.points, surface.triangles, len(surface.points)
    start, end = _sides(triangles)
    a, b = (side.take(np.flatnonzero(start < end)) for side in (start, end))
    share = 2 * _length(_steps(points, a, b)) / (sizes[a] + sizes[b])
    short = np.flatnonzero(share < _SHORT)
    if not len(short) or count < 20:
        return surface, sizes
    ends = np.column_stack([a[short], b[short]])
    rank = np.empty_like(short)
    rank[np.argsort(share[short] + 0.5 * random.random(len(short)))] = np.arange(len(short))
    ends = ends[_firsts(ends, rank, count, triangles)]
    change = np.full(count, -1)
    change[ends] = np.arange(len(ends))[:, None]
    # With a third common neighbour, the collapse would pinch the surface.
    leaving = np.flatnonzero(moves := (change >= 0)[start])
    links = np.sort(change[start[leaving]] * count + end[leaving])
    allowed = np.bincount(links[1:][links[1:] == links[:-1]] // count, minlength=len(ends)) == 2

    moved = points.copy()
    moved[ends] = points[ends].mean(axis=1, keepdims=True)
    around = triangles.compress(moves[::3] ^ moves[1::3] ^ moves[2::3], axis=0)  # one corner moves
    old, new = Surface(points, around).area_vectors, Surface(moved, around).area_vectors
    folded = _dot(old, new) <= 0.4 * _length(old) * _length(new)
    corners = around.T.copy()
    longest = _length(_steps(moved, corners, corners[[2, 0, 1]])).max(axis=0)
    stretched = longest > _LONG * sizes[corners].mean(axis=0)
    allowed[change[around[folded | stretched]].max(axis=1)] = False

    kept, gone = ends[allowed].T
    points, target = points.copy(), np.arange(count)
    points[kept], target[gone] = moved[kept], kept
    triangles = target[triangles]
    a, b, c = triangles.T
    triangles = triangles.compress((a != b) & (b != c) & (c != a), axis=0)
    return compact(points, triangles), np.delete(sizes, gone)


def _flip(surface: Surface) -> Surface:
    """Turn edges whose opposite angles add up to more than 180 degrees."""
    points, edges = surface.points, _edges(surface.triangles)
    existing = edge_keys(edges.a, edges.b)  # sorted

    def cosine(apex: Ints) -> Floats:
        u, v = _steps(points, apex, edges.a), _steps(points, apex, edges.b)
        return _dot(u, v) / np.maximum(_length(u) * _length(v), 1e-300)

    excess = cosine(edges.c) + cosine(edges.d)
    wide = np.flatnonzero(excess < -1e-6)
    e = edges.pick(wide[np.argsort(excess[wide], kind="stable")])
    left, right = np.column_stack([e.a, e.d, e.c]), np.column_stack([e.b, e.c, e.d])
    one, other = Surface(points, left).area_vectors, Surface(points, right).area_vectors
    flat = (one * other).sum(axis=1) > 0.3 * _length(one) * _length(other)
    keys = edge_keys(e.c, e.d)
    new = existing[np.minimum(np.searchsorted(existing, keys), len(existing) - 1)] != keys
    good = np.flatnonzero(flat & new & (e.c != e.d))
    good = good[_firsts(np.column_stack(e[:4])[good], np.arange(len(good)), len(points))]
    triangles = surface.triangles.copy()
    triangles[e.left[good]], triangles[e.right[good]] = left[good], right[good]
    return Surface(points, triangles)


def _relax(surface: Surface, shape: LevelSet, sizes: Floats) -> Surface:
    """Move each point to the middle of its triangles, and back to the shape."""
    points, triangles = surface.points, surface.triangles
    corners = triangles.T.copy()
    weights = _length(surface.area_vectors) / sizes[corners].mean(axis=0) ** 2 + 1e-9
    rows, columns = triangles.ravel(), np.repeat(np.arange(len(triangles)), 3)
    mean = sparse.coo_array((weights[columns], (rows, columns)))
    middles = mean @ points.take(corners, axis=0).mean(axis=0) / mean.sum(axis=1)[:, None]
    return Surface(shape.project(middles), triangles)
