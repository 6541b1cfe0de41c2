"""Lagrange elements on a head, or on some of its cells, spread over the ranks by DOLFINx.

Every rank holds the head's arrays. Sources, sensors and stored fields are stated by the head's own
node numbers, so nothing outside this module depends on the partition.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.memo import Latest, derived
from headfem.core.settings import petsc_setting
from headfem.fem.assembly import assemble
from headfem.fem.backend import MPI, basix, dolfinx, ufl
from headfem.fem.forms import conduction
from headfem.fem.layout import VTK_TO_BASIX, cell_function, fast_mesh, fast_space, stock_mesh
from headfem.fem.route import is_stock, trying_fast_path
from headfem.fem.rows import narrowed, ranges_of
from headfem.head.head import Head
from headfem.head.mesh import Mesh, mesh_of

_ALIKE = 10  # covers the skulls that calibration tries; multigrid's aggregates then still serve


@dataclass
class _SetUp:
    """What was made for the first conductivity on some cells. It serves all that are like it."""

    conductivity: Floats
    matrix: tuple[Floats, sparse.csr_array] | None = None  # a conductivity, and its a(u, v)
    free: Bools | None = None  # the unknowns that the prolongations are for
    prolongations: list[Any] = field(default_factory=list)
    coarse_levels: dict[Any, Any] = field(default_factory=dict)  # of the latest full set-up


class _Elements:
    """DOLFINx's mesh and space on some cells. Heads that differ only in conductivity share them."""

    def __init__(self, head: Head, order: int, chosen: Bools | None) -> None:
        cells = np.arange(len(head.cells)) if chosen is None else np.flatnonzero(chosen)
        self._order = order
        self.fast = False
        if MPI.COMM_WORLD.size == 1 and not is_stock():
            with trying_fast_path():
                mesh = fast_mesh(head, cells)
                self._follow(mesh, head, cells)
                self.V = fast_space(mesh, order, self.cell_nodes)
                self.fast = True
        if not self.fast:
            mesh = stock_mesh(head, cells)
            self._follow(mesh, head, cells)
            self.V = dolfinx.fem.functionspace(mesh, ("Lagrange", order))
        index_map = self.V.dofmap.index_map
        nodes = np.empty(index_map.size_local + index_map.num_ghosts, np.int64)
        nodes[self.V.dofmap.list] = self.cell_nodes
        self.nodes, self.ranges = nodes[: index_map.size_local], ranges_of(index_map.size_local)
        self.set_up = _SetUp(head.conductivity)

    def _follow(self, mesh: Any, head: Head, cells: Ints) -> None:
        """List the head's cells, and their nodes, in the order of DOLFINx's mesh."""
        self.cells = cells[mesh.topology.original_cell_index]
        layout = VTK_TO_BASIX[: 4 if self._order == 1 else 10]
        self.cell_nodes = mesh_of(head).cells[self.cells].take(layout, axis=1)


class _MeshElements:
    """The latest elements on all cells of a mesh, and on a part of them."""

    def __init__(self, _: Mesh) -> None:
        self.whole: Latest[tuple[int, bytes, bool], _Elements] = Latest()
        self.part: Latest[tuple[int, bytes, bool], _Elements] = Latest()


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
        self.head, self.order, self.comm, self._shunts = head, order, MPI.COMM_WORLD, shunts
        elements = derived(mesh_of(head), _MeshElements)
        kept = elements.whole if chosen is None else elements.part
        key = order, np.asarray(chosen, bool).tobytes(), petsc_setting() is None
        self._elements = shared = kept.get(key, lambda: _Elements(head, order, chosen))
        if not _alike(shared.set_up.conductivity, head.conductivity):
            shared.set_up = _SetUp(head.conductivity)
        self._set_up = shared.set_up
        self._conductivity = head.conductivity
        self.V, self.nodes, self.ranges = shared.V, shared.nodes, shared.ranges
        self.node_count = len(mesh_of(head).points)
        self.sigma = self._by_cell(head.conductivity)

    def _by_cell(self, conductivity: Floats) -> Any:
        return cell_function(self.V.mesh, conductivity[self._elements.cells])

    def own_sides(self, chosen: Bools) -> Any:
        """DOLFINx's pairs of a cell and its facet, in one row, for the head's sides (cells, 4).

        Both number a cell's sides by their opposite corners, and DOLFINx keeps the corners' order.
        """
        topology = self.V.mesh.topology
        topology.create_connectivity(2, 3)
        own = self._elements.cells[: topology.index_map(3).size_local]
        return np.argwhere(chosen[own]).astype(np.int32).ravel()

    def of_pairs(self) -> Any:
        """The space of two such functions, whose unknowns alternate."""
        if self._elements.fast:
            pairs = fast_space(self.V.mesh, self.order, self._elements.cell_nodes, (2,))
        else:
            pairs = dolfinx.fem.functionspace(self.V.mesh, ("Lagrange", self.order, (2,)))
        assert np.array_equal(pairs.dofmap.list, self.V.dofmap.list)
        return pairs

    def ends(self) -> Ints:
        """The two nodes that each own P2 unknown lies between. A corner has itself twice."""
        cells, found = self._elements.cell_nodes, np.empty((2, self.node_count), np.int64)
        found[:] = np.arange(self.node_count)
        for middle, edge in enumerate(basix.topology(basix.CellType.tetrahedron)[1], 4):
            found[0, cells[:, middle]], found[1, cells[:, middle]] = cells[:, edge].T
        return found.T[self.nodes]

    def prolongations(self, free: Bools) -> list[Any]:
        """The list in which multigrid keeps its own, for all like conductivities on these cells."""
        set_up = self._set_up
        if any(self.comm.allgather(set_up.free is None or not np.array_equal(set_up.free, free))):
            set_up.free = free
            set_up.prolongations = []
            set_up.coarse_levels = {}
        return set_up.prolongations

    def coarse_levels(self) -> dict[Any, Any]:
        """Where multigrid keeps its levels under the finest, for the latest ``prolongations``."""
        return self._set_up.coarse_levels

    @cached_property
    def _conduction(self) -> sparse.csr_array:
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        if self._set_up.matrix is None:
            self._set_up.matrix = self._conductivity, assemble(conduction(u, v, self.sigma))
        first, matrix = self._set_up.matrix
        change = self._conductivity - first
        if change.any():  # a is linear in σ, so only the cells that differ need assembling
            changed = change.reshape(len(change), -1).any(axis=1)[self._elements.cells]
            own = changed[: self.V.mesh.topology.index_map(3).size_local]
            form = conduction(u, v, self._by_cell(change), np.flatnonzero(own).astype(np.int32))
            matrix = assemble(form, onto=matrix)
        return matrix

    def stiffness(self) -> sparse.csr_array:
        """This rank's rows of the matrix of a(u, v). Spaces share it, so it must stay as it is."""
        if self._shunts is None:
            return self._conduction
        in_order = np.concatenate(self.comm.allgather(self.nodes))
        return narrowed(self._conduction + self._shunts[self.nodes][:, in_order])

    def gather(self, values: Any, nodes: Ints, rows: Ints | slice = slice(None)) -> Floats:
        """Give every rank the values at some of the head's nodes.

        ``values`` are (own unknowns, k), or else those of some ``rows`` among them.
        """
        place = np.full(self.node_count, -1)
        place[nodes] = np.arange(len(nodes))
        places = place[self.nodes[rows]]
        picked = np.zeros((len(nodes), values.shape[1]))
        picked[places[places >= 0]] = values[places >= 0]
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
    if MPI.COMM_WORLD.size > 1:  # one rank may be here in several threads
        MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, values)
    return values
