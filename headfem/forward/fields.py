"""Electrode fields: solved once, then read for any sources."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.memo import Owner
from headfem.core.parallel import is_root, on_root, own_share
from headfem.files.archive import open_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.head.head import Head, unpack_head
from headfem.head.store import pack_head
from headfem.sensors.electrodes import (
    Electrodes,
    pack_electrodes,
    referenced,
    unpack_electrodes,
)
from headfem.sources.kinds import Source, gathered

if TYPE_CHECKING:
    from headfem.fem.forward import Fields

_STORED_TOGETHER = 16  # sensors in one array of the file: no rank ever holds more of whole fields
_SOURCES_AT_ONCE = 8192  # bounds the memory


class ElectrodeFields(Owner):
    """The field of a unit current into each electrode. Any source's gain can be read from it.

    Give it to ``lead_field`` and the other functions in place of the head, and they solve nothing.
    Under MPI each rank holds a part of every field, so all ranks must make the same calls.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    >>> fields = hf.electrode_fields(head, hf.read_electrodes("biosemi32"))
    >>> fields.potential(hf.Dipoles([0, 0, 0.06], [0, 0, 1e-8])).shape
    (32,)
    """

    def __init__(self, fields: "Fields") -> None:
        self._fields = fields

    def __repr__(self) -> str:
        return f"<ElectrodeFields: P{self._fields.order}, {self.electrodes!r} on {self.head!r}>"

    @property
    def head(self) -> Head:
        """The head that was solved."""
        return self._fields.head

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, as placed on the head."""
        return self._fields.electrodes

    def pick(self, names: Sequence[str]) -> Self:
        """The fields of these electrodes, in this order."""
        return type(self)(self._fields.pick(names))

    def potential(self, sources: Source | Sequence[Source]) -> Floats:
        """What the electrodes read of these sources: (electrodes,) or (electrodes, times) in V."""
        listed, samples = gathered(sources)
        total = np.zeros((len(self.electrodes), max(samples, default=1)))
        for piece in (piece for source in listed for piece in source):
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


def solution_of(stored: ElectrodeFields) -> "Fields":
    """The solver's own fields, which are no public member."""
    return stored._fields


def load_fields(path: PathLike) -> ElectrodeFields:
    """What ``ElectrodeFields.save`` stored."""
    from headfem.fem.forward import Fields, brain_nodes

    with open_archive(path, "fields") as (header, arrays):
        head, order = unpack_head(header["head"], arrays), header["order"]
        nodes = brain_nodes(head, order)
        own = own_share(len(nodes))
        names = sorted(name for name in arrays if name.startswith("fields_"))
        values = np.hstack([arrays[name][own].copy() for name in names])
        electrodes, model = unpack_electrodes(header["electrodes"]), header["source_model"]
        strengths = arrays["strengths"]
    return ElectrodeFields(Fields(head, electrodes, order, model, nodes[own], values, strengths))
