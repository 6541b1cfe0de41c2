"""Smooth borders between grey matter, white matter and the CSF among them.

The folds are too intricate to triangulate as closed surfaces first. So the brain is filled with
cells regardless of them, and the cells are then cut along each border. Nodes that lie close to a
border move onto it instead, as in isosurface stuffing (Labelle and Shewchuk 2007), which avoids
slivers and halves the number of new cells.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.parallel import in_threads
from headfem.geometry.images import Image
from headfem.geometry.levels import LevelSet
from headfem.geometry.masks import bounding_box
from headfem.geometry.tetrahedra import cell_volumes, nodes_of
from headfem.head.head import Head
from headfem.meshing.splitting import split
from headfem.meshing.triangles.bisection import edges_of

_SNAP = 0.3  # of an edge: a node this near to a border moves onto it
_MARGIN = 0.15  # of an edge: a cut stays this far from a node that cannot move
_SHRINK = 0.3  # of its volume: the least that a cell keeps when its nodes move
_RIM = 0.001  # in m: voxels of CSF this near to the brain's envelope belong to the layer outside
_BLUR = 0.2  # of the cells' size
_LOWEST, _HIGHEST = 0.15, 0.7  # thresholds of a share that stay within a blur of the border
_ROUNDS, _CLOSE = 4, 0.02  # of fitting a tissue's volume, and the share that is close enough


def smooth_borders(mesh: Head, tissues: Image, envelope: LevelSet, size: float) -> Head:
    """Cut the cells within the envelope, given each voxel's place in ``mesh.tissues``."""
    names = [tissue.name for tissue in mesh.tissues]
    box = bounding_box(envelope.values < 0.004)
    tissues, inside = tissues.part(box), envelope.values[box] < -_RIM
    grid, width = tissues.grid, max(_BLUR * size, 0.7 * tissues.grid.spacing.max())
    grey, inner = names.index("grey"), [names.index(n) for n in ("white", "csf") if n in names]
    wanted = np.bincount(
        mesh.labels, cell_volumes(mesh.points, mesh.cells) * mesh.enclosed, len(names)
    )
    chosen = mesh.enclosed & np.isin(mesh.labels, inner)
    mesh = replace(mesh, labels=np.where(chosen, grey, mesh.labels))

    def share_of(label: int) -> Image:
        if names[label] == "white":
            return Image(grid, tissues.values == label).blurred(width)
        masks = inside & (tissues.values == label), inside
        part, whole = (Image(grid, mask).blurred(width).values for mask in masks)
        return Image(grid, part / np.maximum(whole, 0.05))

    for label, share in zip(inner, in_threads(share_of, inner), strict=True):
        if wanted[label] > 0 and share.values.max() > _LOWEST:
            mesh = _carved_to_volume(mesh, share, grey, label, wanted[label])
    return mesh


def _carved_to_volume(mesh: Head, share: Image, grey: int, label: int, wanted: float) -> Head:
    """Carve at the threshold that keeps the tissue's volume, which thin folds would lose."""
    ranked = np.sort(share.values[share.values > 0.02])[::-1]
    asked, among = wanted, mesh.enclosed & (mesh.labels == grey)
    carve = partial(_carved, mesh, among, edges_of(mesh.cells[among]), share.at(mesh.points), share)
    for _ in range(_ROUNDS):
        voxels = min(int(asked / share.grid.spacing.prod()), len(ranked) - 1)
        carved = carve(np.clip(ranked[voxels], _LOWEST, _HIGHEST), label)
        found = cell_volumes(
            carved.points, carved.cells[carved.enclosed & (carved.labels == label)]
        )
        if abs(found.sum() / wanted - 1) < _CLOSE:
            break
        asked += wanted - found.sum()
    return carved


def _carved(
    mesh: Head,
    among: Bools,
    edges: Ints,
    at_nodes: Floats,
    share: Image,
    threshold: float,
    label: int,
) -> Head:
    """The mesh in which cells with these edges get the label, where the share is large enough."""
    sign = np.where(at_nodes > threshold, 1, -1)
    edges = edges[sign[edges[:, 0]] != sign[edges[:, 1]]]
    edges = np.where(sign[edges[:, :1]] > 0, edges, edges[:, ::-1])
    along = _crossings(share, threshold, mesh.points[edges])
    points, settled = _snapped(mesh, among, edges, along)
    sign[settled] = 0
    kept = ~settled[edges].any(axis=1)
    edges, along = edges[kept], np.clip(along[kept], _MARGIN, 1 - _MARGIN)[:, None]
    ends = points[edges]
    order = np.argsort(-np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1), kind="stable")
    cuts = ends[:, 0] + along * (ends[:, 1] - ends[:, 0])
    pieces, parents = split(replace(mesh, points=points), edges[order], cuts[order])
    side = np.pad(sign, (0, len(edges)))[pieces.cells].sum(axis=1)
    flat = among[parents] & (side == 0)  # all four corners lie on the border
    side[flat] = share.at(pieces.points[pieces.cells[flat]].mean(axis=1)) > threshold
    return replace(pieces, labels=np.where(among[parents] & (side > 0), label, pieces.labels))


def _crossings(share: Image, threshold: float, ends: Floats) -> Floats:
    """How far along each edge (n, 2, 3) the share falls to the threshold, by bisection."""
    along = np.full(len(ends), 0.5)
    start, way = ends[:, 0].copy(), ends[:, 1] - ends[:, 0]
    for halving in range(2, 8):
        above = share.at(start + along[:, None] * way) > threshold
        along += np.where(above, 1, -1) / 2**halving
    return along


def _snapped(mesh: Head, among: Bools, edges: Ints, along: Floats) -> tuple[Floats, Bools]:
    """The points after those near the border have moved to it, and which now count as on it."""
    ends = mesh.points[edges]
    places = np.tile(ends[:, 0] + along[:, None] * (ends[:, 1] - ends[:, 0]), (2, 1))
    nodes, near = edges.T.ravel(), np.r_[along, 1 - along] < _SNAP
    nodes, places = nodes[near], places[near]
    order = np.argsort(np.linalg.norm(places - mesh.points[nodes], axis=1), kind="stable")
    nodes, first = np.unique(nodes[order], return_index=True)
    targets, moving = mesh.points.copy(), np.zeros(len(mesh.points), bool)
    targets[nodes], moving[nodes] = places[order][first], True
    envelope, held = nodes_of(mesh.cells, ~mesh.enclosed), nodes_of(mesh.cells, ~among)
    # Where two borders nearly meet, as at a ventricle's wall, they become one.
    shared = moving & held & ~envelope
    moving &= ~held
    cells = mesh.cells[moving[mesh.cells].any(axis=1)]
    least, changed = _SHRINK * cell_volumes(mesh.points, cells), np.arange(len(cells))
    while True:
        points = np.where(moving[:, None], targets, mesh.points)
        crushed = cells[changed[cell_volumes(points, cells[changed]) < least[changed]]]
        if not len(crushed):
            return points, moving | shared
        far = np.linalg.norm(points[crushed] - mesh.points[crushed], axis=2).argmax(axis=1)
        back = np.zeros_like(moving)
        back[crushed[np.arange(len(crushed)), far]] = True
        moving &= ~back
        changed = np.flatnonzero(back[cells.T].any(axis=0))
