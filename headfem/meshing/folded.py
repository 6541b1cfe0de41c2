"""The cortical sheet: from grey and white voxels or FreeSurfer's surfaces, and onto a mesh."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from headfem.core.arrays import Bools, Ints
from headfem.core.parallel import in_threads, lots_of
from headfem.geometry.images import Image
from headfem.geometry.levels import Grid, LevelSet
from headfem.geometry.masks import bounding_box
from headfem.geometry.surface import Surface
from headfem.geometry.tetrahedra import components
from headfem.geometry.transforms import moved
from headfem.head.anatomy import having
from headfem.head.cortical_sheet import CorticalSheet, with_triangles
from headfem.head.head import Head, on_same_mesh
from headfem.head.icbm import read_hemisphere
from headfem.head.mesh import mesh_of
from headfem.meshing.triangles.bisection import edges_of

type Hemispheres = Sequence[tuple[Surface, Surface, Bools]]  # white, pial, and where is cortex

# Lengths in m.
_APART = 0.003  # between points, which gives about as many as fsaverage5's 20,484
_THICKEST = 0.005  # of the cortex
_RIDGE = 0.5  # a distance has slope 1, and slope 0 where two banks meet
_NUDGES = 0.0005 * np.array([0, -1, 1, -2, 2, -3, 3, -4])  # along the normal, into a cell of grey
_POINTS_AT_ONCE = 12_000
_SMALLEST = 0.01  # of the sheet's points: smaller pieces are specks


class MiddleOfGrey(NamedTuple):
    """The shape that ends half way through the grey matter, and each voxel's share of cortex."""

    shape: LevelSet
    cortex: Image

    def sheet(self) -> CorticalSheet | None:
        """Its surface, where that is in the cortex."""
        if not (self.shape.values < 0).any():
            return None
        fine = self.shape.contour(self.shape.grid.spacing.min())
        sheet = CorticalSheet(fine.points, fine.triangles, self.shape.normals(fine.points))
        return _coarsened(sheet, self.cortex.at(fine.points) > 0.3)


def middle_of_grey(grid: Grid, grey: Bools, white: Bools, cortex: Bools) -> MiddleOfGrey:
    """From voxels of grey and white matter, and those where grey matter is ``cortex``.

    Where no CSF shows in a sulcus, its banks meet on the ridge of the distance from white matter
    (as in Han et al. 2004, CRUISE). The sheet then still follows each bank.
    """
    box = bounding_box(grey | white, 4)
    grid = Image(grid, grey).part(box).grid
    inner = grid.signed_distance(white[box], _THICKEST + grid.spacing.max())
    even = LevelSet.smoothed(grid, inner, 0.6 * grid.spacing).values
    slope = np.sqrt(sum(part**2 for part in np.gradient(even, *grid.spacing.tolist())))
    outer = grid.signed_distance(white[box] | (grey[box] & (slope > _RIDGE)), _THICKEST)
    middle = (inner + outer) / 2
    shape = LevelSet.smoothed(grid, middle, 0.6 * grid.spacing)
    return MiddleOfGrey(shape, Image(grid, (grey & cortex)[box]).blurred(0.6 * grid.spacing.max()))


def sheet_of_surfaces(hemispheres: Hemispheres, subject: str) -> CorticalSheet | None:
    """The sheet between FreeSurfer's white and pial surfaces, left then right, where is cortex."""
    both, counts = _middle(hemispheres), [len(cortex) for _, _, cortex in hemispheres]
    vertices = np.vstack([np.c_[[side] * n, range(n)] for side, n in enumerate(counts)])
    sheet = CorticalSheet(both.points, both.triangles, both.normals, vertices, subject)
    return _coarsened(sheet, np.concatenate([cortex for _, _, cortex in hemispheres]))


def sheet_to_draw(head: Head) -> Surface | None:
    """The head's own folds, or else fsaverage's if the head knows its place in MNI space."""
    if head.cortical_sheet is not None or head.to_mni is None:
        return head.cortical_sheet
    halves = [read_hemisphere(side) for side in ("left", "right")]
    both = _middle(halves)
    return Surface(moved(np.linalg.inv(head.to_mni), both.points), both.triangles)


def _middle(hemispheres: Hemispheres) -> Surface:
    points = [(white.points + pial.points) / 2 for white, pial, _ in hemispheres]
    left, right = (white.triangles for white, _, _ in hemispheres)
    return Surface(np.vstack(points), np.vstack([left, right + len(points[0])]))


def _coarsened(sheet: CorticalSheet, kept: Bools) -> CorticalSheet | None:
    """Some of the kept points, evenly spread, and joined where their patches meet.

    Distances go along the surface, so that the banks of a sulcus stay apart.
    """
    if not (whole := kept[sheet.triangles].all(axis=1)).any():
        return None
    sheet = with_triangles(sheet, sheet.triangles[whole])
    a, b = edges_of(sheet.triangles).T
    lengths = np.linalg.norm(sheet.points.take(a, axis=0) - sheet.points.take(b, axis=0), axis=1)
    count = len(sheet.points)
    if np.median(lengths) > 0.7 * _APART:
        return sheet
    graph = sparse.csr_array((np.tile(lengths, 2), (np.r_[a, b], np.r_[b, a])), (count, count))
    seeds = _spread(graph)
    owner = dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)[2]
    triangles = owner[sheet.triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    if not len(triangles):
        return None
    triangles = triangles[np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1]]
    # A source stands for its patch, so it takes the patch's mean normal.
    summed = sheet.normals * 1e-12
    np.add.at(summed, owner, sheet.normals * sheet.areas[:, None])
    directions = summed / np.maximum(np.linalg.norm(summed, axis=1, keepdims=True), 1e-300)
    return with_triangles(replace(sheet, directions=directions), triangles)


def _spread(graph: sparse.csr_array) -> Ints:
    """Points no nearer to each other than ``_APART`` along the graph's edges."""
    # Python indexes these views faster than it does the arrays.
    starts, others, lengths = graph.indptr.data, graph.indices.data, graph.data.data
    nearest, seeds = [0.9 * _APART] * graph.shape[0], []
    for seed in range(graph.shape[0]):
        if nearest[seed] >= 0.9 * _APART:
            seeds.append(seed)
            nearest[seed], front = 0, [seed]
            for point in front:
                here = nearest[point]
                for k in range(starts[point], starts[point + 1]):
                    if (way := here + lengths[k]) < nearest[other := others[k]]:
                        nearest[other] = way
                        front.append(other)
    return np.array(seeds)


def with_sheet(head: Head, sheet: CorticalSheet | None) -> Head:
    """The head with a sheet whose every point can hold a source.

    Cells follow the folds less closely than the sheet does, and a source in a cell of CSF would
    be short-circuited. Such points move along their normals into grey matter, or else into white.
    """
    if sheet is None:
        return head
    grey = np.array([tissue.name == "grey" for tissue in head.tissues])
    points, lost = sheet.points.copy(), np.zeros(len(sheet.points), bool)
    locate = mesh_of(head).locate_enclosed
    normals = sheet.normals

    def settle(lot: slice) -> None:
        left = np.arange(lot.start, lot.stop)
        for tissues, nudge in product((grey, having(head.tissues, "brain")), _NUDGES):
            if len(left) and tissues.any():
                points[left] = sheet.points[left] + nudge * normals[left]
                cells = locate(points[left])[0]
                left = left[(cells < 0) | ~tissues[head.labels[cells]]]
        lost[left] = True

    in_threads(settle, lots_of(len(points), _POINTS_AT_ONCE))
    triangles = sheet.triangles[~lost[sheet.triangles].any(axis=1)]
    piece = components(len(points), triangles[:, :2].ravel(), triangles[:, 1:].ravel())
    triangles = triangles[np.bincount(piece)[piece[triangles[:, 0]]] > _SMALLEST * len(points)]
    if not len(triangles):
        return head
    trimmed = with_triangles(replace(sheet, points=points), triangles)
    return on_same_mesh(head, cortical_sheet=trimmed)
