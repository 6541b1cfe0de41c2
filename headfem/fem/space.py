"""Lagrange elements on a head, or on some of its cells, spread over the ranks by DOLFINx.

Every rank holds the head's arrays. Sources, sensors and stored fields are stated by the head's own
node numbers, so nothing outside this module depends on the partition.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.memo import kept_with
from headfem.fem.backend import MPI, PETSc, compile_form, dolfinx, ufl
from headfem.fem.forms import conduction
from headfem.fem.layout import VTK_TO_BASIX, dolfinx_mesh, empty_matrix
from headfem.head.head import Head
from headfem.head.mesh import mesh_of

_ALIKE = 10  # covers the skulls that calibration tries; multigrid's aggregates then still serve


class _Elements:
    """DOLFINx's mesh and space on some cells. Heads that differ only in conductivity share them."""

    def __init__(self, head: Head, order: int, chosen: Bools | None) -> None:
        cells = np.arange(len(head.cells)) if chosen is None else np.flatnonzero(chosen)
        mesh = dolfinx_mesh(head, cells)
        self.cells = cells[mesh.topology.original_cell_index]
        self.V = dolfinx.fem.functionspace(mesh, ("Lagrange", order))
        index_map, cell_dofs = self.V.dofmap.index_map, self.V.dofmap.list
        self.nodes = np.empty(index_map.size_local + index_map.num_ghosts, np.int64)
        layout = VTK_TO_BASIX[: cell_dofs.shape[1]]
        self.nodes[cell_dofs] = mesh_of(head).cells[self.cells][:, layout]
        # The conductivity that was solved first, and what was made for it.
        self.first, self.kept = head.conductivity, dict[str, Any]()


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
        name, key = "elements" if chosen is None else "part", np.asarray(chosen, bool).tobytes()
        self._elements = shared = kept_with(
            mesh_of(head), name, (order, key), lambda: _Elements(head, order, chosen)
        )
        if not _alike(shared.first, head.conductivity):
            shared.first, shared.kept = head.conductivity, {}
        self._kept, self._conductivity = shared.kept, head.conductivity
        self.V = shared.V
        self.nodes: Ints = shared.nodes[: self.V.dofmap.index_map.size_local]
        self.node_count = len(mesh_of(head).points)
        self.sigma = self._by_cell(head.conductivity)

    def _by_cell(self, conductivity: Floats) -> Any:
        values = conductivity[self._elements.cells]
        by_cell = dolfinx.fem.functionspace(self.V.mesh, ("DG", 0, values.shape[1:]))
        function = dolfinx.fem.Function(by_cell)
        function.x.array.reshape(values.shape)[by_cell.dofmap.list[:, 0]] = values
        return function

    def prolongations(self, grounded: Ints) -> list[Any]:
        """The list in which multigrid keeps its own, for all like conductivities on these cells."""
        key = grounded.tobytes()
        if self._kept.get("ground") != key:
            self._kept.update(ground=key, prolongations=[])
        return self._kept["prolongations"]

    @cached_property
    def _conduction(self) -> Any:
        """The matrix of a(u, v). Other spaces may share it, so it must stay as it is."""
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        if "matrix" not in self._kept:
            form = compile_form(conduction(u, v, self.sigma))
            matrix = dolfinx.fem.petsc.assemble_matrix(empty_matrix(form, self.V), form)
            matrix.assemble()
            self._kept["matrix"] = self._conductivity, matrix
        first, matrix = self._kept["matrix"]
        change = self._conductivity - first
        if change.any():  # a is linear in σ, so only the cells that differ need assembling
            changed = change.reshape(len(change), -1).any(axis=1)[self._elements.cells]
            own = changed[: self.V.mesh.topology.index_map(3).size_local]
            form = conduction(u, v, self._by_cell(change), np.flatnonzero(own).astype(np.int32))
            matrix = dolfinx.fem.petsc.assemble_matrix(matrix.copy(), compile_form(form))
            matrix.assemble()
        return matrix

    def stiffness(self, grounded: Ints | None = None) -> Any:
        """The PETSc matrix of the conduction form, with u = 0 at the grounded nodes."""
        matrix = self._conduction.copy()
        if grounded is not None:
            rows = matrix.owner_range[0] + np.flatnonzero(np.isin(self.nodes, grounded))
            matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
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


def _alike(first: Floats, other: Floats) -> bool:
    """Whether no cell's conductivity differs by more than the factor ``_ALIKE``."""
    if first.shape != other.shape:
        return False
    a, b = (s if s.ndim == 1 else np.einsum("cii->ci", s) for s in (first, other))
    return bool(((a <= _ALIKE * b) & (b <= _ALIKE * a)).all())


def sum_over_ranks(values: Floats) -> Floats:
    """The sum of every rank's array."""
    values = np.ascontiguousarray(values)
    MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, values)
    return values
