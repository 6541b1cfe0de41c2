"""Edges, faces and boundaries of tetrahedra. Ten-node cells list their nodes in VTK's order."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from headfem.model.errors import Bools, Floats, Ints
from headfem.model.surface import Surface

EDGES = np.array([(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)])
# Outward faces of a cell of positive volume: corners a, b, c, then the middles of ab, bc, ca.
FACES = np.array([(1, 2, 3, 5, 9, 8), (0, 3, 2, 7, 9, 6), (0, 1, 3, 4, 8, 7), (0, 2, 1, 6, 5, 4)])
# The four flat triangles that a six-node face is drawn with.
QUARTERS = np.array([(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)])


def cell_volumes(points: Floats, cells: Ints) -> Floats:
    """Signed volumes of the cells' straight-sided versions, (cells,)."""
    a, b, c, d = points[cells[:, :4].T]
    return np.einsum("ij,ij->i", np.cross(b - a, c - a), d - a) / 6


def with_midpoints(points: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """Turn four-node cells into ten-node cells. The corners keep their numbers."""
    first, second = cells[:, EDGES[:, 0]], cells[:, EDGES[:, 1]]
    keys = np.minimum(first, second) * len(points) + np.maximum(first, second)
    edges, index = np.unique(keys.ravel(), return_inverse=True)
    middles = (points[edges // len(points)] + points[edges % len(points)]) / 2
    return np.vstack([points, middles]), np.hstack([cells, index.reshape(-1, 6) + len(points)])


def neighbours(cells: Ints) -> Ints:
    """The cell across each of ``FACES``, or -1 where there is none, (cells, 4)."""
    corners = np.sort(cells[:, FACES[:, :3]].reshape(-1, 3), axis=1)
    count = int(corners.max()) + 1
    edge = corners[:, 0] * count + corners[:, 1]
    if count >= 2**21:  # three node numbers no longer fit one integer
        edge = np.unique(edge, return_inverse=True)[1]
    keys = edge * count + corners[:, 2]
    order = np.argsort(keys)
    twin = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    across = np.full(len(keys), -1)
    across[order[twin]], across[order[twin + 1]] = order[twin + 1] // 4, order[twin] // 4
    return across.reshape(-1, 4)


def components(count: int, first: Ints, second: Ints) -> Ints:
    """Number the connected parts of a graph of ``count`` nodes, given the ends of its edges."""
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


@dataclass(frozen=True, eq=False)
class Boundary:
    """A closed surface made of the faces of ten-node cells."""

    nodes: Ints  # (points,): the volume mesh's number for each point of ``surface``
    faces: Ints  # (faces, 6): points of ``surface``, ordered as in ``FACES``
    surface: Surface  # triangles 4 f to 4 f + 3 are the ``QUARTERS`` of face f


def outer_boundary(points: Floats, cells: Ints, across: Ints, chosen: Bools) -> Boundary:
    """The outside of the chosen ten-node cells, without the walls of cavities in them."""
    cell, side = np.nonzero(chosen[:, None] & ((across < 0) | ~chosen[across]))
    faces = cells[cell[:, None], FACES[side]]
    # Faces that share an edge share its middle node.
    part = components(len(points), faces[:, 3:5].ravel(), faces[:, 4:6].ravel())[faces[:, 3]]
    a, b, c = points[faces[:, :3].T] - points.mean(axis=0)
    enclosed = np.bincount(part, np.einsum("ij,ij->i", a, np.cross(b, c)))
    nodes, faces = np.unique(faces[part == enclosed.argmax()], return_inverse=True)
    faces = faces.reshape(-1, 6)
    return Boundary(nodes, faces, Surface(points[nodes], faces[:, QUARTERS].reshape(-1, 3)))
