"""Evenly spread places for sources, inside a head's cortex."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.core.limits import LIMITS
from headfem.core.units import size_factor
from headfem.head.anatomy import having
from headfem.head.mesh import mesh_of

if TYPE_CHECKING:
    from headfem.head.head import Head

_SPACING, _DEPTH = 0.007, 0.003  # m: MNE's customary grid, and the thickness of the cortex
_MOST = LIMITS["sources"]


def source_space(head: "Head", kind: str, spacing: float | None, depth: float | None) -> Floats:
    """Positions (n, 3) in the brain, at least ``depth`` under the cortex."""
    check_choice("The kind of source space", kind, ("volume", "cortex"))
    if kind == "cortex" and head.cortical_sheet is not None:
        return _of_sheet(head, head.cortical_sheet.points, spacing, depth)
    factor = size_factor(np.ptp(head.points, axis=0).max())
    spacing = _SPACING * factor if spacing is None else check_positive("spacing", spacing)
    if depth != 0:
        depth = _DEPTH * factor if depth is None else check_positive("depth", depth)
    cortex = head.cortex
    least = (cortex.volume / _MOST) ** (1 / 3)
    if spacing < least:
        raise HeadFemError(
            f"A spacing of {spacing:g} m is past the limit of {_MOST:,} sources in this brain. "
            f"{1.05 * least:.2g} m or more would fit."
        )
    grey = np.array([tissue.name == "grey" for tissue in head.tissues])[head.labels]
    if kind == "volume":
        points = _lattice(cortex.points, spacing)
    elif grey.any():
        points = head.points[head.cells[grey, :4]].mean(axis=1)
    else:
        points = _sheet(head, spacing, 1.1 * depth + 1e-5 * factor)
    points = _in_brain(head, points, depth)
    if not len(points):
        raise HeadFemError(
            f"No source fits with a spacing of {spacing:g} m and a depth of {depth:g} m. "
            "Give smaller ones, in metres."
        )
    return points if kind == "volume" else _thinned(points, 0.85 * spacing)


def _of_sheet(head: "Head", points: Floats, spacing: float | None, depth: float | None) -> Floats:
    """The sheet's points, in its order: all, or those that are so deep and so far apart."""
    if depth is not None and depth != 0:
        points = _in_brain(head, points, check_positive("depth", depth))
        if not len(points):
            raise HeadFemError(f"No cortex lies {depth:g} m deep. Give a smaller depth, in metres.")
    if spacing is None:
        return points.copy()
    kept = _thinned(points, 0.85 * check_positive("spacing", spacing))
    return points[np.sort(KDTree(points).query(kept)[1])]


def _lattice(corners: Floats, spacing: float) -> Floats:
    """The multiples of the spacing in the box round some points."""
    low, high = np.ceil(corners.min(axis=0) / spacing), np.floor(corners.max(axis=0) / spacing)
    axes = np.meshgrid(*map(np.arange, low, high + 1), indexing="ij")
    return np.stack(axes, axis=-1, dtype=float).reshape(-1, 3) * spacing


def _sheet(head: "Head", spacing: float, depth: float) -> Floats:
    """Points closer together than the spacing, this far under the cortex."""
    cortex = head.cortex
    corners = (cortex.points - depth * cortex.normals)[cortex.triangles]
    parts = int(np.ceil(2 * np.sqrt(2 * cortex.areas.mean()) / spacing))
    weights = [(i, j, parts - 1 - i - j) for i in range(parts) for j in range(parts - i)]
    return ((np.array(weights) + 1 / 3) / parts @ corners).reshape(-1, 3)


def _in_brain(head: "Head", points: Floats, depth: float) -> Floats:
    if not len(points):
        return points
    usable = having(head.tissues, "brain", None)[head.labels] & head.enclosed
    cells = mesh_of(head).locate_enclosed(points)[0]
    points = points[(cells >= 0) & (usable[cells] | ~usable.any())]
    reach = depth + 3 * np.sqrt(head.cortex.areas.max())
    near = KDTree(head.cortex.points).query(points, distance_upper_bound=reach)[0] < reach
    near[near] = head.cortex.project(points[near]).distances < depth
    return points[~near]


def _thinned(points: Floats, apart: float) -> Floats:
    """Points at least ``apart`` from each other, with none of the rest farther from them."""
    points = points[np.argsort(-points[:, 2], kind="stable")]  # a sweep packs them tightly
    tree, free, kept = KDTree(points), np.ones(len(points), bool), []
    for i in range(len(points)):
        if free[i]:
            kept.append(i)
            free[tree.query_ball_point(points[i], apart)] = False
    return points[kept]
