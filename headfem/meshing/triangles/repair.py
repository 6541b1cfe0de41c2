"""Repairing surfaces that cross or nearly touch, by small local moves."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.geometry.surface import Surface
from headfem.geometry.tetrahedra import components
from headfem.head.inspect import in_mm
from headfem.meshing.triangles.crossings import find_faults

# Lengths are shares of the head's width, about 200 mm.
_TOUCHING, _PARTED = 0.001, 0.004  # surfaces this near are moved this far apart
_FARTHEST = 0.03  # of the width: past that, a repair would change the anatomy
_MOST = 0.2  # of a surface's points may move
# Surfaces that only touch may do so widely, as where a segmentation left the scalp no thickness.
# Moves of up to 2 mm, about a voxel or two, may then take all of the points.
_SLIGHT = 0.01
_NEARLY_ALL = 0.98  # of its points: a surface that touches another with more is a copy of it
_ROUNDS = 12  # a bound on the work: what is left then is refused


def repaired(names: Sequence[str], given: Sequence[Surface]) -> tuple[list[Surface], list[str]]:
    """Nested surfaces that do not meet, and notes on the moves. Large faults are refused.

    A surface that crosses itself is smoothed there. Of two that meet, the outer one gives way,
    so that no source ends up outside the brain.
    """
    width = float(np.ptp(given[-1].points, axis=0).max())
    surfaces, causes = list(given), dict[int, str]()
    for turn in range(_ROUNDS + 1):
        faults = find_faults(surfaces, _TOUCHING * width)
        if not len(faults.places):
            return surfaces, [_report(names[j], given[j], surfaces[j], causes[j]) for j in causes]
        flatter = {i: _without_spikes(surfaces[i]) for i in np.unique(faults.surfaces).tolist()}
        if turn == 0 and any(flatter[i] is not surfaces[i] for i in flatter):
            causes = {i: "has a spike" for i in flatter if flatter[i] is not surfaces[i]}
            surfaces = [flatter.get(i, surface) for i, surface in enumerate(surfaces)]
            continue
        for i, j in np.unique(faults.surfaces, axis=0).tolist():
            places = faults.between(i, j)
            if i == j:
                causes.setdefault(j, "crosses itself")
                surfaces[j] = _smoothed(surfaces[j], places, turn)
            else:
                if turn == 0:
                    _check_distinct(names[i], given[i], names[j], given[j], _TOUCHING * width)
                causes.setdefault(j, f"crosses or touches {names[i]}")
                surfaces[j] = _parted(surfaces[i], surfaces[j], places, _PARTED * width)
            moves = np.linalg.norm(surfaces[j].points - given[j].points, axis=1)
            # A spike of a few points is a small fault, however long it is.
            far = np.count_nonzero(moves > _FARTHEST * width) > (0.01 * len(moves) if i == j else 0)
            wide = np.mean(moves > (0 if i == j else _SLIGHT * width)) > _MOST
            if far or wide or turn == _ROUNDS:
                raise HeadFemError(
                    f"{names[j]} {causes[j]} near {in_mm(given[j].points[moves.argmax()])}, too "
                    f"much to repair: {np.count_nonzero(moves)} of its points would move, by up to "
                    f"{1e3 * moves.max():.1f} mm. Check that the files share a frame, or correct "
                    "the segmentation there."
                )
    raise AssertionError("the last round returns or refuses")


def _check_distinct(name: str, inner: Surface, other: str, outer: Surface, gap: float) -> None:
    if np.mean(inner.project(outer.points).distances < gap) > _NEARLY_ALL:
        raise HeadFemError(
            f"{other} lies within {1e3 * gap:.1f} mm of {name} all over, which is too much to "
            "repair: they seem to be one surface. Give each layer once."
        )


def _report(name: str, old: Surface, new: Surface, cause: str) -> str:
    moves = np.linalg.norm(new.points - old.points, axis=1)
    return note(
        f"{name} {cause} near {in_mm(old.points[moves.argmax()])}: repaired by moving "
        f"{np.count_nonzero(moves)} of its points, by up to {1e3 * moves.max():.1f} mm."
    )


def _neighbour_mean(surface: Surface) -> sparse.csr_array:
    a, b = surface.triangles.ravel(), np.roll(surface.triangles, 1, axis=1).ravel()
    return sparse.csr_array((1 / np.bincount(a)[a], (a, b)))


def _without_spikes(surface: Surface) -> Surface:
    """Pull back the points that stand farther from their neighbours' ring than that is wide."""
    mean, points = _neighbour_mean(surface), surface.points
    middles = mean @ points
    ring = mean @ (points**2).sum(axis=1) - (middles**2).sum(axis=1)  # its squared radius
    spikes = ((points - middles) ** 2).sum(axis=1, keepdims=True) > 4 * ring[:, None]
    return (
        Surface(np.where(spikes, middles, points), surface.triangles) if spikes.any() else surface
    )


def _smoothed(surface: Surface, places: Floats, turn: int) -> Surface:
    """Move the points round the places to the middle of their neighbours, more with each turn."""
    mean = _neighbour_mean(surface)
    centres = surface.points[surface.triangles].mean(axis=1)
    loose = np.zeros(len(surface.points), bool)
    loose[surface.triangles[KDTree(centres).query(places)[1]]] = True
    for _ in range(1 + turn // 3):
        loose |= mean @ loose > 0
    points = surface.points.copy()
    for _ in range(1 + turn):
        points[loose] = (mean @ points)[loose]
    return Surface(points, surface.triangles)


def _parted(inner: Surface, outer: Surface, places: Floats, gap: float) -> Surface:
    """Move the outer surface outwards, where it is within ``gap`` of the inner one or under it."""
    moves = np.zeros(len(outer.points))
    heights, _ = _heights(inner, outer, places, gap, 1)
    np.maximum(moves, gap - heights, out=moves)
    depths, facing = _heights(outer, inner, places, gap, -1)
    np.maximum.at(moves, outer.triangles[facing].ravel(), np.repeat(gap - depths, 3))
    # Two edges can cross while all their ends keep clear.
    nearest = KDTree(outer.points).query(places, k=3)[1]
    moves[nearest] = np.maximum(moves[nearest], gap / 2)
    return Surface(outer.points + moves[:, None] * outer.normals, outer.triangles)


def _heights(
    base: Surface, other: Surface, places: Floats, gap: float, side: int
) -> tuple[Floats, Ints]:
    """How far the other's points are on the given side of the base, and the triangles they face.

    Only the patches that adjoin the places count: elsewhere the height is infinite.
    """
    found = base.project(other.points)
    normals = np.einsum("pi,pij->pj", found.weights, base.normals[base.triangles[found.triangles]])
    heights = (
        side * np.sign(((other.points - found.points) * normals).sum(axis=1)) * found.distances
    )
    low = heights < 0.9 * gap
    a, b = other.triangles.ravel(), np.roll(other.triangles, 1, axis=1).ravel()
    patch = components(len(low), a[low[a] & low[b]], b[low[a] & low[b]])
    seeds = patch[KDTree(other.points).query(places, k=4)[1]]
    return np.where(low & np.isin(patch, seeds), heights, np.inf), found.triangles
