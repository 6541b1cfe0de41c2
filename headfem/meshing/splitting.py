"""Refining and cutting four-node cells. Tissues keep their shapes, and neighbours still match."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.limits import check_limit
from headfem.head.head import Head
from headfem.meshing.sizing import Sizing
from headfem.meshing.triangles.bisection import bisect, edges_of

# The points that lie these shares (n,) of the way along edges with these ends (n, 2, 3).
type Along = Callable[[Floats, Floats], Floats]

_LONG = 1.5  # of the wanted size: halves of longer edges are nearer to it


def straight(ends: Floats, share: Floats) -> Floats:
    """Points along straight edges."""
    return ends[:, 0] + share[:, None] * (ends[:, 1] - ends[:, 0])


def refine(mesh: Head, sizing: Sizing, along: Along = straight) -> Head:
    """Halve edges, the longest first, until they are as short as the spots ask."""
    unsettled = np.ones(len(mesh.cells), bool)
    while sizing.spots:
        corners = mesh.points.take(mesh.cells[unsettled].T, axis=0)
        width = np.linalg.norm(np.ptp(corners, axis=0), axis=1)
        unsettled[unsettled] = sizing.local(corners.mean(axis=0)) < width
        edges = edges_of(mesh.cells[unsettled])
        ends = mesh.points[edges]
        lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        long = np.flatnonzero(lengths > _LONG * sizing.local(ends.mean(axis=1)))
        if not len(long):
            break
        # Halving short edges along with the long ones would flatten the cells.
        long = long[lengths[long] > 0.7 * lengths[long].max()]
        long = long[np.argsort(-lengths[long], kind="stable")]
        mesh, parents = split(mesh, edges[long], along(ends[long], np.full(len(long), 0.5)))
        unsettled = (unsettled | (np.bincount(parents) > 1))[parents]
        check_limit("cells", len(mesh.cells), "Refine round fewer points, or to a larger size.")
    return mesh


def cut(
    mesh: Head, level: Floats, among: Bools, margin: float, along: Along = straight
) -> tuple[Head, Bools]:
    """Cut some cells where a function on the nodes is zero. Also returns their negative pieces.

    A cut stays ``margin`` of an edge's length away from its ends, so that it leaves no sliver.
    """
    sign = np.where(level < 0, -1, 1)
    edges = edges_of(mesh.cells[among & (np.ptp(sign[mesh.cells], axis=1) > 0)])
    edges = edges[sign[edges].sum(axis=1) == 0]
    ends = mesh.points[edges]
    order = np.argsort(-np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1), kind="stable")
    first, second = level[edges[order]].T
    share = np.clip(first / (first - second), margin, 1 - margin)
    pieces, parents = split(mesh, edges[order], along(ends[order], share))
    sign = np.pad(sign, (0, len(edges)))
    return pieces, among[parents] & (sign[pieces.cells].sum(axis=1) < 0)


def split(mesh: Head, edges: Ints, points: Floats) -> tuple[Head, Ints]:
    """Split edges (n, 2) at points (n, 3), in that order. Also returns each piece's parent."""
    ends = np.bincount(edges.ravel(), minlength=len(mesh.points)) > 0
    touched = ends.take(mesh.cells.T).sum(axis=0, dtype=np.int8) > 1
    cells, parents = bisect(mesh.cells[touched], edges, len(mesh.points))
    parents = np.r_[np.flatnonzero(~touched), np.flatnonzero(touched)[parents]]
    finer = replace(
        mesh,
        points=np.vstack([mesh.points, points]),
        cells=np.vstack([mesh.cells.compress(~touched, axis=0), cells]),
        labels=mesh.labels[parents],
        enclosed=mesh.enclosed[parents],
    )
    return finer, parents
