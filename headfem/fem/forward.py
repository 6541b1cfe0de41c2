"""The forward problem: the fields of electrodes, the field of a source, and the transfer matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from headfem.fem.backend import MPI
from headfem.fem.blocks import BlockMatrix
from headfem.fem.recovery import Recovery
from headfem.fem.sensors import face_functions, scalp_mean, sensor_weights
from headfem.fem.solver import solve
from headfem.fem.space import Space, sum_over_ranks
from headfem.fem.subtraction import singular_field, singular_loads
from headfem.model.electrodes import Electrodes
from headfem.model.errors import Floats, Ints
from headfem.model.head import HeadMesh
from headfem.model.limits import check_memory
from headfem.model.topology import EDGES

_SOURCES_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Fields:
    """This rank's share of the field that a unit current into each sensor makes in the brain.

    The current leaves through one grounded node, which drops out of any difference of two fields.
    Each field has zero mean over the scalp, so a monopole's current returns evenly through it.
    """

    head: HeadMesh
    electrodes: Electrodes
    order: int
    source_model: str
    nodes: Ints  # (own nodes,), by the head's numbers
    values: Floats  # (own nodes, sensors) in V/A, without the singular part
    strengths: Floats  # (sensors,) of the singular part s / |x - c|; zero on the scalp

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self.head, self.order, self.source_model)

    @cached_property
    def _rows(self) -> Ints:
        """The row of ``values`` for each of the head's nodes, or -1 if another rank has it."""
        rows = np.full(len(self.head._quadratic[0]), -1)
        rows[self.nodes] = np.arange(len(self.nodes))
        return rows

    def read(self, positions: Floats, gradient: bool) -> Floats:
        """Every field's gradient (sensors, sources, 3) or value (sensors, sources, 1)."""
        found = np.empty((len(self.electrodes), len(positions), 3 if gradient else 1))
        implanted = np.flatnonzero(self.strengths)
        centres, strengths = self.electrodes.positions[implanted], self.strengths[implanted]
        for start in range(0, len(positions), _SOURCES_AT_ONCE):
            which = slice(start, start + _SOURCES_AT_ONCE)
            weights = self._recovery.weights(positions[which], gradient)
            rows = self._rows[weights.indices]
            own = weights.data * (rows >= 0), np.maximum(rows, 0), weights.indptr
            part = np.zeros((weights.shape[0], len(found)))
            if len(self.nodes):
                part = sparse.csr_array(own, shape=(len(part), len(self.nodes))) @ self.values
            found[:, which] = sum_over_ranks(part).T.reshape(len(found), -1, found.shape[2])
            found[implanted, which] += singular_field(centres, strengths, positions[which], gradient)
        return found


def check_size(head: HeadMesh, sensors: int, order: int) -> None:
    """Refuse a solve that cannot fit in memory. The figures are fitted to benchmarks/scaling.py."""
    unknowns = len(head.cells) * (1.4 if order == 2 else 0.18)
    needed = 1e9 + 600 * len(head.cells) + unknowns * (1600 + 5 * sensors)
    advice = "Use order=1, a coarser resolution, fewer channels, or ranks on more machines."
    check_memory("This solve", needed / MPI.COMM_WORLD.size, advice)


def electrode_fields(
    head: HeadMesh, electrodes: Electrodes, order: int, source_model: str
) -> Fields:
    """Solve a(w, v) = v(sensor) for every sensor."""
    check_size(head, len(electrodes), order)
    points, cells = head._quadratic
    loads, mean = sensor_weights(head, electrodes, order), scalp_mean(head, order)
    strengths, offsets = np.zeros((2, len(electrodes)))
    implanted = np.flatnonzero(np.array(electrodes.kinds) != "scalp")
    if len(implanted) and head.conductivity.ndim == 1 and source_model == "harmonic":
        contacts = electrodes.pick([electrodes.names[i] for i in implanted])
        strengths[implanted], singular = singular_loads(head, contacts, order)
        spread = sparse.eye_array(len(electrodes), format="csr")[:, implanted]
        loads = loads - spread @ sparse.csr_array(singular)
        on_scalp = singular_field(contacts.positions, strengths[implanted], points[mean > 0], False)
        offsets[implanted] = on_scalp[:, :, 0] @ mean[mean > 0]

    space = Space(head, order)
    kept = np.isin(space.nodes, cells[head.enclosed])
    values = np.empty((int(kept.sum()), len(electrodes)))
    for which, fields in solve(space, _ground(head), loads):
        values[:, which] = fields[kept]
        values[:, which] -= sum_over_ranks(mean[space.nodes] @ fields) + offsets[which]
    return Fields(head, electrodes, order, source_model, space.nodes[kept], values, strengths)


def source_fields(head: HeadMesh, loads: Floats, order: int) -> Floats:
    """Solve a(u, v) = load(v) for loads (k, nodes). Returns (nodes, k), with zero scalp mean.

    Any net current leaves evenly through the scalp.
    """
    check_size(head, len(loads), order)
    mean, space = scalp_mean(head, order), Space(head, order)
    balanced = sparse.csr_array(loads - loads.sum(axis=1, keepdims=True) * mean)
    potential = np.empty(loads.shape[::-1])
    for which, fields in solve(space, _ground(head), balanced):
        potential[:, which] = space.gather(fields, np.arange(len(potential)))
    potential -= mean @ potential
    if order == 1:
        cells = head._quadratic[1]
        potential[cells[:, 4:]] = potential[cells[:, EDGES]].mean(axis=2)
    return potential


def transfer_matrix(head: HeadMesh, electrodes: Electrodes) -> Floats:
    """T (electrodes, cortex points), such that T u is the scalp potential over a cortex at u.

    Outside the cortex, solve a(w, v) = v(electrode) with w = 0 on the cortex. By Green's identity
    the electrode's potential is ∫ q u dS, where q is the density of the current that w sends into
    the cortex. Each row of T is q times the points' areas, and sums to one.
    """
    check_size(head, len(electrodes), 2)
    cortex, space = head._cortex, Space(head, 2, ~head.enclosed)
    stiffness = space.stiffness()
    unconstrained = BlockMatrix(stiffness)
    stiffness.destroy()
    currents = np.empty((len(cortex.nodes), len(electrodes)))
    for which, fields in solve(space, cortex.nodes, sensor_weights(head, electrodes, 2)):
        reaction = np.empty_like(fields)
        unconstrained.multiply(fields, reaction, -1.0)
        currents[:, which] = space.gather(reaction, cortex.nodes)
    return currents.T


def _ground(head: HeadMesh) -> Ints:
    """The lowest corner on the scalp, far from any cap."""
    corners = head._scalp.nodes[head._scalp.faces[:, :3].ravel()]
    return corners[[head.points[corners, 2].argmin()]]
