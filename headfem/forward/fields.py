"""Electrode fields: solved once, then read for any sources."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from headfem.alignment.seat import place
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.log import step
from headfem.core.parallel import is_root, on_root, own_share
from headfem.files.archive import open_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.head.head import HeadMesh
from headfem.head.store import pack_head, unpack_head
from headfem.meshing.convert import Head
from headfem.sensors.electrodes import (
    Electrodes,
    check_electrodes,
    pack_electrodes,
    referenced,
    unpack_electrodes,
)
from headfem.sources.kinds import Source, gathered

if TYPE_CHECKING:
    from headfem.fem.forward import Fields

_STORED_TOGETHER = 16  # sensors in one array of the file: no rank ever holds more of whole fields
_SOURCES_AT_ONCE = 8192


def check_solve(head: Any, order: int, source_model: str = "harmonic") -> None:
    """Refuse what no solve could take."""
    if not isinstance(head, HeadMesh):
        raise HeadFemError(
            f"head is a {type(head).__name__}. Make one with mesh_spheres, mesh_surfaces, "
            "mesh_labels, template_head or read_head."
        )
    check_elements(order, source_model)


def check_elements(order: int, source_model: str) -> None:
    """Refuse an order or a source model that does not exist."""
    check_choice("order", order, (1, 2))
    check_choice("source_model", source_model, ("harmonic", "partial integration"))


class ElectrodeFields:
    """The field of a unit current into each electrode. Any source's gain can be read from it.

    Give it to ``lead_field`` and the other verbs in place of the head, and they solve nothing.
    Under MPI each rank holds a part of every field, so all ranks must make the same calls.
    """

    def __init__(self, fields: "Fields") -> None:
        self._fields = fields

    def __repr__(self) -> str:
        return f"<ElectrodeFields: P{self._fields.order}, {self.electrodes!r} on {self.head!r}>"

    @property
    def head(self) -> Head:
        """The head that was solved."""
        return self._fields.head  # type: ignore[return-value]

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, as placed on the head."""
        return self._fields.electrodes

    def pick(self, names: Sequence[str]) -> Self:
        """The fields of these electrodes, in this order."""
        old = self._fields
        if tuple(names) == old.electrodes.names:
            return self
        index, electrodes = old.electrodes._index(names), old.electrodes.pick(names)
        values, strengths = np.ascontiguousarray(old.values[:, index]), old.strengths[index]
        return type(self)(replace(old, electrodes=electrodes, values=values, strengths=strengths))

    def potential(self, sources: Source | Sequence[Source]) -> Floats:
        """What the electrodes read of these sources: (electrodes,) or (electrodes, times) in V."""
        listed, samples = gathered(sources)
        total = np.zeros((len(self.electrodes), max(samples, default=1)))
        for piece in (piece for source in listed for piece in source._pieces()):
            for start in range(0, len(piece.positions), _SOURCES_AT_ONCE):
                which = slice(start, start + _SOURCES_AT_ONCE)
                positions, fit = piece.positions[which], not piece.in_volume
                gain = self._fields.read(positions, piece.dipolar, fit=fit)
                total += np.tensordot(gain, piece.strengths[which], 2)
        return referenced(total, self.electrodes).reshape(-1, *samples)

    def save(self, path: PathLike) -> None:
        """Store the fields with their head, for ``load``."""
        fields = self._fields
        head, arrays = pack_head(fields.head)
        header = {
            "head": head,
            "electrodes": pack_electrodes(fields.electrodes),
            "order": fields.order,
            "source_model": fields.source_model,
        }

        def members() -> Iterator[tuple[str, Any]]:
            yield from {**arrays, "strengths": fields.strengths}.items()
            for start in range(0, len(fields.electrodes), _STORED_TOGETHER):
                yield f"fields_{start:04}", fields.whole(slice(start, start + _STORED_TOGETHER))

        def write() -> None:
            try:
                write_archive(path, "fields", header, pending)
            finally:
                deque(pending, maxlen=0)  # after a failure, the other ranks are still gathering

        pending = members()
        if not is_root():
            deque(pending, maxlen=0)
        on_root(write)

    @classmethod
    def _load(cls, path: PathLike) -> Self:
        from headfem.fem.forward import Fields, brain_nodes

        with open_archive(path, "fields") as (header, arrays):
            head, order = unpack_head(Head, header["head"], arrays), header["order"]
            nodes = brain_nodes(head, order)
            own = own_share(len(nodes))
            names = sorted(name for name in arrays if name.startswith("fields_"))
            values = np.hstack([arrays[name][own].copy() for name in names])
            electrodes, model = unpack_electrodes(header["electrodes"]), header["source_model"]
            strengths = arrays["strengths"]
        return cls(Fields(head, electrodes, order, model, nodes[own], values, strengths))


def electrode_fields(
    head: HeadMesh, electrodes: Electrodes, *, order: int = 2, source_model: str = "harmonic"
) -> ElectrodeFields:
    """Solve the forward problem once for each electrode.

    Args:
        head: the volume conductor.
        electrodes: in the head's frame. Those close to the scalp or cortex are moved onto it.
        order: 1 or 2, the degree of the elements.
        source_model: "harmonic" reads a source's gain from a local fit of harmonic polynomials.
            "partial integration" reads it from the source's own cell, and is there for comparison.
    """
    check_solve(head, order, source_model)
    check_electrodes(electrodes)
    placed = place(head, electrodes)[0]
    with step(f"Solving for the fields of {len(placed)} electrodes"):
        from headfem.fem.forward import solve_fields

        return ElectrodeFields(solve_fields(head, placed, int(order), source_model))


def fields_for(fields: ElectrodeFields, electrodes: Electrodes | None) -> ElectrodeFields:
    """The stored fields of these electrodes, which must lie where they were solved for."""
    if electrodes is None:
        return fields
    check_electrodes(electrodes)
    picked = fields.pick(electrodes.names)
    stored, head = picked.electrodes, fields.head
    same = np.isclose(stored.radii, electrodes.radii) & np.equal(stored.kinds, electrodes.kinds)
    if not same.all():
        raise HeadFemError(
            f"The field of {stored.names[same.argmin()]} was solved for another radius or kind of "
            "electrode. Give the head instead of the fields, to solve again."
        )
    near = 1e-3 * np.ptp(head.points, axis=0).max()
    if np.abs(electrodes.positions - stored.positions).max() > near:
        moved = np.linalg.norm(place(head, electrodes)[0].positions - stored.positions, axis=1)
        if moved.max() > near:
            raise HeadFemError(
                f"{stored.names[moved.argmax()]} lies {1e3 * moved.max():.1f} mm from where its "
                "field was solved. Give the head instead of the fields, to solve again."
            )
    return picked
