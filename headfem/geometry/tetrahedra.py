"""Edges, faces and boundaries of tetrahedra. Ten-node cells list their nodes in VTK's order."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.parallel import lots_of
from headfem.geometry.surface import Surface

EDGES = np.array([(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)])
# Outward faces of a cell of positive volume: corners a, b, c, then the middles of ab, bc, ca.
FACES = np.array([(1, 2, 3, 5, 9, 8), (0, 3, 2, 7, 9, 6), (0, 1, 3, 4, 8, 7), (0, 2, 1, 6, 5, 4)])
# The four flat triangles that a six-node face is drawn with.
QUARTERS = np.array([(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)])


# A prism's three cells. With its corners sorted, neighbours cut their common side alike.
PRISM = np.array([(0, 1, 2, 5), (0, 1, 4, 5), (0, 3, 4, 5)])


def cell_volumes(points: Floats, cells: Ints) -> Floats:
    """Signed volumes of the cells' straight-sided versions, (cells,)."""
    found = np.empty(len(cells))
    for lot in lots_of(len(cells), 8192):  # which fit in the processor's cache
        a, b, c, d = points.take(cells[lot, :4].T, axis=0)
        found[lot] = np.einsum("ij,ij->i", np.cross(b - a, c - a), d - a) / 6
    return found


def without_unused(points: Floats, simplices: Ints) -> tuple[Floats, Ints]:
    """The points that triangles or cells use, in their old order, and those renumbered."""
    used = np.bincount(simplices.ravel(), minlength=len(points)) > 0
    return points[used], (np.cumsum(used) - 1)[simplices]


def turned_outwards(points: Floats, cells: Ints) -> Ints:
    """The cells, with two corners swapped in those whose volume is negative."""
    mirrored = cells[:, [1, 0, 2, 3, 4, 6, 5, 8, 7, 9][: cells.shape[1]]]
    return np.where(cell_volumes(points, cells)[:, None] < 0, mirrored, cells)


def nodes_of(cells: Ints, chosen: Bools) -> Bools:
    """Whether each node of the mesh belongs to a chosen cell."""
    found = np.zeros(cells.max() + 1, bool)
    found[cells.compress(chosen, axis=0)] = True
    return found


def with_midpoints(points: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """Turn four-node cells into ten-node cells. The corners keep their numbers."""
    first, second = cells[:, EDGES[:, 0]], cells[:, EDGES[:, 1]]
    keys = np.minimum(first, second) * len(points) + np.maximum(first, second)
    edges, index = _numbered(keys.ravel())
    middles = points.take(np.divmod(edges, len(points)), axis=0).sum(axis=0) / 2
    return np.vstack([points, middles]), np.hstack([cells, index.reshape(-1, 6) + len(points)])


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """``np.unique`` with its inverse. A key carries its place, since a plain sort is far faster."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.unique(keys, return_inverse=True)
    both = np.sort(keys << bits | np.arange(len(keys)))
    index, fresh = np.empty_like(keys), np.diff(both >> bits, prepend=-1) > 0
    index[both & (2**bits - 1)] = np.cumsum(fresh) - 1
    return both[fresh] >> bits, index


def neighbours(cells: Ints) -> Ints:
    """The cell across each of ``FACES``, or -1 where there is none, (cells, 4)."""
    a, b, c = (cells[:, corner].ravel() for corner in FACES[:, :3].T)
    low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    count = int(high.max()) + 1
    edge = low * count + (a + b + c - low - high)
    if count >= 2**21:  # three node numbers no longer fit one integer
        edge = np.unique(edge, return_inverse=True)[1]
    keys = edge * count + high
    order = np.argsort(keys)
    twin = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    across = np.full(len(keys), -1)
    across[order[twin]], across[order[twin + 1]] = order[twin + 1] // 4, order[twin] // 4
    return across.reshape(-1, 4)


def components(count: int, first: Ints, second: Ints) -> Ints:
    """Number the connected parts of a graph of ``count`` nodes, given the ends of its edges."""
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def bodies(across: Ints, chosen: Bools) -> Ints:
    """Number the sets of chosen cells that are joined by faces. Other cells stand alone."""
    cell, side = np.nonzero(chosen[:, None] & (across >= 0) & chosen[across])
    return components(len(across), cell, across[cell, side])


def boundary_faces(cells: Ints, across: Ints, chosen: Bools) -> Ints:
    """The outward faces of the chosen cells that no other chosen cell shares, (faces, 3 or 6)."""
    cell, side = np.nonzero(chosen[:, None] & ((across < 0) | ~chosen[across]))
    return cells[cell[:, None], FACES[side, : 3 if cells.shape[1] == 4 else 6]]


@dataclass(frozen=True, eq=False)
class Boundary:
    """A closed surface made of the faces of ten-node cells."""

    nodes: Ints  # (points,): the volume mesh's number for each point of ``surface``
    faces: Ints  # (faces, 6): points of ``surface``, ordered as in ``FACES``
    surface: Surface  # triangles 4 f to 4 f + 3 are the ``QUARTERS`` of face f


def outer_boundary(points: Floats, cells: Ints, across: Ints, chosen: Bools) -> Boundary:
    """The outside of the chosen ten-node cells, without the walls of cavities in them."""
    faces = boundary_faces(cells, across, chosen)
    # Faces that share an edge share its middle node.
    part = components(len(points), faces[:, 3:5].ravel(), faces[:, 4:6].ravel())[faces[:, 3]]
    a, b, c = points[faces[:, :3].T] - points.mean(axis=0)
    enclosed = np.bincount(part, np.einsum("ij,ij->i", a, np.cross(b, c)))
    nodes, faces = np.unique(faces[part == enclosed.argmax()], return_inverse=True)
    faces = faces.reshape(-1, 6)
    return Boundary(nodes, faces, Surface(points[nodes], faces[:, QUARTERS].reshape(-1, 3)))


def linear_on_faces(boundary: Boundary) -> tuple[Ints, sparse.csr_array]:
    """A boundary's corners, and the matrix (points, corners) that interpolates between them."""
    corners, ends = np.unique(boundary.faces[:, :3], return_inverse=True)
    ends = ends.reshape(-1, 3)[:, [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0)]].reshape(-1, 2)
    columns = ends[np.unique(boundary.faces, return_index=True)[1]].ravel()
    rows = np.arange(len(columns)) // 2
    return corners, sparse.csr_array((np.full(len(rows), 0.5), (rows, columns)))
