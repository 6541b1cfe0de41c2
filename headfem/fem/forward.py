"""The forward problem by reciprocity: the fields of electrodes, and the transfer matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from headfem.core.arrays import Floats, Ints
from headfem.core.memo import Latest, derived
from headfem.core.parallel import lots_of
from headfem.fem.contacts import shunting
from headfem.fem.recovery import Recovery, recovery_of
from headfem.fem.sensors import boundary_mass, ground, scalp_mean, sensor_weights
from headfem.fem.solver.blocks import BlockMatrix
from headfem.fem.solver.multigrid import check_size, solve
from headfem.fem.space import Space, sum_over_ranks
from headfem.fem.subtraction import contact_loads, singular_field
from headfem.geometry.tetrahedra import linear_on_faces, nodes_of
from headfem.head.head import Head
from headfem.head.mesh import Mesh, mesh_of
from headfem.inverse.cholesky import Cholesky
from headfem.sensors.electrodes import Electrodes, index_of

_ROWS_AT_ONCE = 4096  # of a block of fields, whose copy then stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Fields:
    """This rank's share of the field that a unit current into each sensor makes in the brain.

    The current leaves evenly through the scalp, and each field has zero mean there. By reciprocity
    a sensor then reads against the scalp's mean, and a monopole's current returns through it.
    """

    head: Head
    electrodes: Electrodes
    order: int
    source_model: str
    nodes: Ints  # (own nodes,), by the head's numbers
    values: Floats  # (own nodes, sensors) in V/A, without the singular part
    strengths: Floats  # (sensors,) of the singular part s / |x - c|; zero on the scalp

    @cached_property
    def _recovery(self) -> Recovery:
        return recovery_of(self.head, self.order, self.source_model)

    @cached_property
    def _rows(self) -> Ints:
        """The row of ``values`` for each of the head's nodes, or -1 if another rank has it."""
        rows = np.full(len(mesh_of(self.head).points), -1)
        rows[self.nodes] = np.arange(len(self.nodes))
        return rows

    def pick(self, names: Sequence[str]) -> Self:
        """The fields of these sensors, in this order."""
        if tuple(names) == self.electrodes.names:
            return self
        index, picked = index_of(self.electrodes, names), self.electrodes.pick(names)
        values = np.ascontiguousarray(self.values[:, index])
        return replace(self, electrodes=picked, values=values, strengths=self.strengths[index])

    def read(self, positions: Floats, gradient: bool, *, fit: bool = True) -> Floats:
        """Every field's gradient (sensors, sources, 3) or value (sensors, sources, 1)."""
        found = np.empty((len(self.electrodes), len(positions), 3 if gradient else 1))
        implanted = np.flatnonzero(self.strengths)
        singular = self.electrodes.positions[implanted], self.strengths[implanted]
        for which, weights in self._recovery.in_turn(positions, gradient, fit=fit):
            rows = self._rows[weights.indices]
            own = weights.data * (rows >= 0), np.maximum(rows, 0), weights.indptr
            part = np.zeros((weights.shape[0], len(found)))
            if len(self.nodes):
                part = sparse.csr_array(own, shape=(len(part), len(self.nodes))) @ self.values
            found[:, which] = sum_over_ranks(part).T.reshape(len(found), -1, found.shape[2])
            found[implanted, which] += singular_field(*singular, positions[which], gradient)
        return found

    def whole(self, sensors: slice) -> Floats:
        """Some sensors' fields at all of ``brain_nodes``, on every rank."""
        everywhere, own = brain_nodes(self.head, self.order), self.values[:, sensors]
        values = np.zeros((len(everywhere), own.shape[1]))
        values[np.searchsorted(everywhere, self.nodes)] = own
        return sum_over_ranks(values)


def brain_nodes(head: Head, order: int) -> Ints:
    """The nodes on and inside the cortex, in rising order. Fields are kept there alone."""
    return np.flatnonzero(
        nodes_of(mesh_of(head).cells[:, : 4 if order == 1 else 10], head.enclosed)
    )


def solve_fields(
    head: Head, electrodes: Electrodes, order: int, source_model: str, rough: bool = False
) -> Fields:
    """Solve a(w, v) = v(sensor) - (the mean of v over the scalp), for every sensor."""
    check_size(head, len(electrodes), order)
    each = sparse.eye_array(len(electrodes), format="csr")
    found = solve_currents(
        head, electrodes, each, order, source_model, brain_nodes(head, order), rough
    )
    return Fields(head, electrodes, order, source_model, *found)


def solve_currents(
    head: Head,
    electrodes: Electrodes,
    currents: sparse.csr_array,
    order: int,
    source_model: str,
    wanted: Ints,
    rough: bool = False,
) -> tuple[Ints, Floats, Floats]:
    """The potentials of currents (k, sensors) in A, of which any rest leaves through the scalp.

    Returns this rank's share of the wanted nodes, the potentials there (own nodes, k) without their
    singular parts, and the strength of each sensor's singular part for a unit current.
    """
    mean, each = scalp_mean(head, order), sparse.csr_array(np.ones((len(electrodes), 1)))
    loads = sensor_weights(head, electrodes, order) - each @ sparse.csr_array(mean[None])
    strengths, offsets = np.zeros((2, len(electrodes)))
    singular, implanted = None, np.flatnonzero(np.array(electrodes.kinds) != "scalp")
    if len(implanted) and head.conductivity.ndim == 1 and source_model == "harmonic":
        contacts = electrodes.pick([electrodes.names[i] for i in implanted])
        strengths[implanted], dense = contact_loads(head, contacts, order)
        singular = currents[:, implanted] @ sparse.csr_array(dense)
        scalp = mesh_of(head).points[mean > 0]
        on_scalp = singular_field(contacts.positions, strengths[implanted], scalp, False)
        offsets[implanted] = on_scalp[:, :, 0] @ mean[mean > 0]

    def solved(loads: sparse.csr_array, shunts: sparse.csr_array | None) -> tuple[Ints, Floats]:
        space = Space(head, order, shunts=shunts)
        kept = np.flatnonzero(np.isin(space.nodes, wanted))
        skin = np.flatnonzero(mean[space.nodes])
        values = np.empty((len(kept), loads.shape[0]))
        for which, fields in solve(space, ground(head), loads, rough=rough):
            level = sum_over_ranks(mean[space.nodes[skin]] @ fields[skin])
            for rows in lots_of(len(kept), _ROWS_AT_ONCE):
                np.subtract(fields[kept[rows]], level, out=values[rows, which])
        return space.nodes[kept], values

    loads, shunts = currents @ loads, shunting(head, electrodes, order)
    if singular is None or shunts is None:
        nodes, values = solved(loads if singular is None else loads - singular, shunts)
    else:
        # A contact shunts the whole potential, and not what is left of it without G. So solve for
        # the whole, and then take the elements' own version of G out.
        nodes, values = solved(loads, shunts)
        driven = np.flatnonzero(np.diff(singular.indptr))
        if len(driven):
            same, blurred = solved(singular[driven], None)
            assert np.array_equal(nodes, same), "DOLFINx partitioned one mesh in two ways."
            values[:, driven] -= blurred
    values -= currents @ offsets
    return nodes, values, strengths


def cortex_currents(head: Head, electrodes: Electrodes, order: int, rough: bool = False) -> Floats:
    """∫ q v dS (cortex points, electrodes), for each node's function v.

    Outside the cortex, solve a(w, v) = v(electrode) with w = 0 on the cortex. By Green's identity
    the electrode's potential is ∫ q u dS, where q is the density of the current that w sends into
    the cortex, and u the potential there.
    """
    check_size(head, len(electrodes), order)
    cortex = mesh_of(head).cortex
    space = Space(head, order, ~head.enclosed, shunting(head, electrodes, order))
    on_cortex = np.flatnonzero(np.isin(space.nodes, cortex.nodes))
    unconstrained = BlockMatrix(space.stiffness()[on_cortex], space.ranges)
    currents = np.empty((len(cortex.nodes), len(electrodes)))
    loads = sensor_weights(head, electrodes, order)
    for which, fields in solve(space, cortex.nodes, loads, rough=rough):
        currents[:, which] = -space.gather(unconstrained.times(fields), cortex.nodes, on_cortex)
    return currents


def transfer_of(head: Head, currents: Floats, order: int) -> Floats:
    """T (electrodes, cortex points), such that T u is the scalp potential over a cortex at u.

    Each row is the density q of ``cortex_currents`` times the points' areas, and sums to one.
    """
    cortex = mesh_of(head).cortex
    used = np.unique(cortex.faces[:, : 3 * order])
    density = np.zeros_like(currents)
    factors = derived(mesh_of(head), _CortexFactors)
    mass = factors.mass.get(order, lambda: Cholesky(boundary_mass(cortex, order)[used][:, used]))
    density[used] = mass.solve(currents[used])
    if order == 1:
        corners, spread = linear_on_faces(cortex)
        density = spread @ density[corners]
    rows = density.T * cortex.surface.areas
    if order == 2:
        # The raw currents integrate a smooth u far better than these lumped rows do, but they
        # vanish at the corners. Their smooth part gives the rows that accuracy, and no ripple.
        rows += factors.smooth_part(currents - rows.T).T
    return rows / rows.sum(axis=1, keepdims=True)


class _CortexFactors:
    """Factored matrices on a mesh's cortex, which serve every cap and conductivity."""

    def __init__(self, mesh: Mesh) -> None:
        self._surface = mesh.cortex.surface
        self.mass: Latest[int, Cholesky] = Latest()  # by the order of the elements

    @cached_property
    def _diffusion(self) -> Cholesky:
        areas = self._surface.areas
        return Cholesky(sparse.diags_array(areas) + areas.mean() / 2 * self._surface.stiffness)

    def smooth_part(self, weights: Floats) -> Floats:
        """Take the ripple between neighbours out of weights (points, k), keeping their sums."""
        once = self._blur(weights)
        return once + self._blur(weights - once)  # this gives back what was smooth after all

    def _blur(self, values: Floats) -> Floats:
        for _ in range(4):
            values = self._surface.areas[:, None] * self._diffusion.solve(values)
        return values
