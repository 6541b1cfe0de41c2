"""Lagrange elements on a head, or on some of its cells, spread over the ranks by DOLFINx.

Every rank holds the head's arrays. Sources, sensors and stored fields are stated by the head's own
node numbers, so nothing outside this module depends on the partition.
"""

from typing import Any

import numpy as np
from scipy import sparse

from headfem.core.arrays import Bools, Floats, Ints
from headfem.fem.backend import MPI, PETSc, basix, compile_form, dolfinx, ufl
from headfem.fem.forms import conduction
from headfem.head.head import Head
from headfem.head.mesh import mesh_of

_VTK_TO_BASIX = [0, 1, 2, 3, 9, 8, 5, 7, 6, 4]


class Space:
    """The space ``V``, the conductivity ``sigma``, and the head's number for each own unknown.

    ``shunts`` is the contacts' part of the matrix, by the head's numbers.
    """

    def __init__(
        self,
        head: Head,
        order: int,
        chosen: Bools | None = None,
        shunts: sparse.csr_array | None = None,
    ) -> None:
        self.order, self.comm, self._shunts = order, MPI.COMM_WORLD, shunts
        cells = np.arange(len(head.cells)) if chosen is None else np.flatnonzero(chosen)
        mesh = _distributed_mesh(head, cells)
        cells = cells[mesh.topology.original_cell_index]

        self.V = dolfinx.fem.functionspace(mesh, ("Lagrange", order))
        index_map, cell_dofs = self.V.dofmap.index_map, self.V.dofmap.list
        self._local_nodes = np.empty(index_map.size_local + index_map.num_ghosts, np.int64)
        layout = _VTK_TO_BASIX[: cell_dofs.shape[1]]
        self._local_nodes[cell_dofs] = mesh_of(head).cells[cells][:, layout]
        self.nodes: Ints = self._local_nodes[: index_map.size_local]
        self.node_count = len(mesh_of(head).points)

        values = head.conductivity[cells]
        by_cell = dolfinx.fem.functionspace(mesh, ("DG", 0, values.shape[1:]))
        self.sigma = dolfinx.fem.Function(by_cell)
        self.sigma.x.array.reshape(values.shape)[by_cell.dofmap.list[:, 0]] = values

    def zero_on(self, nodes: Ints, space: Any = None) -> Any:
        """The condition u = 0 at these nodes of the head, in ``V`` or a clone of it."""
        dofs = np.flatnonzero(np.isin(self._local_nodes, nodes)).astype(np.int32)
        return dolfinx.fem.dirichletbc(0.0, dofs, self.V if space is None else space)

    def stiffness(self, grounded: Ints | None = None) -> Any:
        """The PETSc matrix of the conduction form, with u = 0 at the grounded nodes."""
        form = conduction(ufl.TrialFunction(self.V), ufl.TestFunction(self.V), self.sigma)
        conditions = [] if grounded is None else [self.zero_on(grounded)]
        matrix = dolfinx.fem.petsc.assemble_matrix(compile_form(form), bcs=conditions)
        matrix.assemble()
        if self._shunts is not None:
            shunts = self._distributed(self._shunts, [] if grounded is None else grounded)
            matrix.axpy(1.0, shunts, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            shunts.destroy()
        return matrix

    def _distributed(self, matrix: sparse.csr_array, grounded: Any) -> Any:
        """A matrix by the head's numbers as PETSc's, with nothing at the grounded nodes."""
        free = sparse.diags_array(1.0 - np.isin(np.arange(self.node_count), grounded))
        in_order = np.concatenate(self.comm.allgather(self.nodes))
        own = (free @ matrix @ free).tocsr()[self.nodes][:, in_order].sorted_indices()
        rows = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        return PETSc.Mat().createAIJ((own.shape, own.shape), csr=rows, comm=self.comm)

    def gather(self, values: Any, nodes: Ints) -> Floats:
        """Give every rank the values (own unknowns, k) at some of the head's nodes."""
        place = np.full(self.node_count, -1)
        place[nodes] = np.arange(len(nodes))
        here = place[self.nodes] >= 0
        picked = np.zeros((len(nodes), values.shape[1]))
        picked[place[self.nodes[here]]] = values[here]
        return sum_over_ranks(picked)


def sum_over_ranks(values: Floats) -> Floats:
    """The sum of every rank's array."""
    values = np.ascontiguousarray(values)
    MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, values)
    return values


def _distributed_mesh(head: Head, cells: Ints) -> Any:
    """Each rank hands DOLFINx a slice of the cells and points, and DOLFINx partitions them."""
    comm = MPI.COMM_WORLD
    share = np.array_split(cells, comm.size)[comm.rank]
    nodes = np.ascontiguousarray(head.cells[share][:, _VTK_TO_BASIX[: head.cells.shape[1]]])
    points = np.array_split(head.points, comm.size)[comm.rank].copy()
    geometry = basix.ufl.element("Lagrange", "tetrahedron", 2 if head.curved else 1, shape=(3,))
    return dolfinx.mesh.create_mesh(comm, nodes, ufl.Mesh(geometry), points)
