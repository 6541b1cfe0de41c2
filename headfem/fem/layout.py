"""DOLFINx's mesh of a head, and the places of a matrix's entries on it.

DOLFINx works out both for any number of ranks. One rank alone has quicker ways.
"""

from typing import Any

import numpy as np
from scipy import sparse

from headfem.core.arrays import Floats, Ints
from headfem.core.parallel import in_threads, thread_count
from headfem.fem.backend import MPI, PETSc, basix, dolfinx, ufl
from headfem.head.head import Head

VTK_TO_BASIX = [0, 1, 2, 3, 9, 8, 5, 7, 6, 4]
_BITS = 10  # for each axis: boxes of a quarter of a millimetre in a head


def dolfinx_mesh(head: Head, cells: Ints) -> Any:
    """Each rank hands DOLFINx a slice of these cells and the points, and it partitions them."""
    comm = MPI.COMM_WORLD
    share = np.array_split(cells, comm.size)[comm.rank]
    nodes = np.ascontiguousarray(head.cells[share][:, VTK_TO_BASIX[: head.cells.shape[1]]])
    element = basix.ufl.element("Lagrange", "tetrahedron", 2 if head.curved else 1, shape=(3,))
    if comm.size == 1:
        return _whole_mesh(head.points, nodes, element)
    points = np.array_split(head.points, comm.size)[comm.rank].copy()
    return dolfinx.mesh.create_mesh(comm, nodes, ufl.Mesh(element), points)


def _whole_mesh(points: Floats, nodes: Ints, element: Any) -> Any:
    """The cells go along a space-filling curve, so that neighbours share the processor's cache."""
    comm, cpp = MPI.COMM_WORLD, dolfinx.cpp
    place = np.empty(len(points), np.int64)
    place[_along_curve(points)] = np.arange(len(points))
    order = np.argsort(place[nodes[:, :4]].min(axis=1), kind="stable")
    nodes = nodes[order]
    corner = np.zeros(len(points), bool)
    corner[place[nodes[:, :4]]] = True
    vertices = (np.cumsum(corner, dtype=np.int32) - 1)[place[nodes[:, :4]]]
    vertex_map, cell_map, point_map = (
        dolfinx.common.IndexMap(comm, int(count))
        for count in (corner.sum(), len(nodes), len(points))
    )
    joined = cpp.graph.AdjacencyList_int32(np.ascontiguousarray(vertices))
    topology = cpp.mesh.Topology(cpp.mesh.CellType.tetrahedron, vertex_map, cell_map, joined, order)
    shape = dolfinx.fem.coordinate_element(element.basix_element)
    geometry = dolfinx.mesh.create_geometry(
        point_map, nodes.astype(np.int32), shape, points.copy(), np.arange(len(points))
    )
    mesh = cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object)  # noqa: SLF001
    return dolfinx.mesh.Mesh(mesh, ufl.Mesh(element))


def _along_curve(points: Floats) -> Ints:
    """The order of points on Morton's curve, which interleaves the bits of their coordinates."""
    boxes = ((points - points.min(axis=0)) / np.ptp(points, axis=0).max() * (2**_BITS - 1)).astype(
        int
    )
    spread = sum((np.arange(2**_BITS) >> bit & 1) << 3 * bit for bit in range(_BITS))
    return np.argsort(np.asarray(spread)[boxes] @ [1, 2, 4], kind="stable")


def empty_matrix(form: Any, space: Any) -> Any:
    """A PETSc matrix of zeros, with an entry for every two unknowns that share a cell."""
    if MPI.COMM_WORLD.size > 1:
        return dolfinx.fem.petsc.create_matrix(form)
    dofs, count = space.dofmap.list, space.dofmap.index_map.size_local
    starts = np.arange(0, dofs.size + 1, dofs.shape[1], dtype=np.int32)
    in_cell = sparse.csr_array((np.ones(dofs.size, bool), dofs.ravel(), starts), (len(dofs), count))
    cells_of, size = in_cell.T.tocsr(), -(-count // thread_count())

    def rows(first: int) -> sparse.csr_array:
        found = cells_of[first : first + size] @ in_cell
        found.sort_indices()
        return found

    pattern = sparse.vstack(in_threads(rows, range(0, count, size)), format="csr")
    places = (a.astype(PETSc.IntType, copy=False) for a in (pattern.indptr, pattern.indices))
    matrix = PETSc.Mat().createAIJ(pattern.shape, csr=(*places, np.zeros(pattern.nnz)))
    numbers = PETSc.LGMap().create(np.arange(count, dtype=PETSc.IntType))
    matrix.setLGMap(numbers, numbers)
    return matrix
