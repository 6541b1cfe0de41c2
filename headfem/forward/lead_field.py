"""The matrices of the forward problem: the lead field, and the transfer from cortex to scalp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from headfem.alignment.seat import SphereOutline, place, reading_points
from headfem.core.arrays import Floats, as_points
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.limits import check_memory
from headfem.core.log import note, step
from headfem.core.parallel import on_root
from headfem.drawing.save import is_picture, save_picture
from headfem.files.archive import open_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.forward.fields import (
    ElectrodeFields,
    check_elements,
    check_solve,
    electrode_fields,
    fields_for,
)
from headfem.head.head import HeadMesh
from headfem.head.spheres import SphereModel
from headfem.sensors.electrodes import (
    Electrodes,
    check_electrodes,
    pack_electrodes,
    referenced,
    unpack_electrodes,
)
from headfem.sources.kinds import Dipoles, Monopoles, locate_sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class LeadField:
    """What each electrode reads of a unit source at each position.

    Attributes:
        gain: (electrodes, sources, 3) in V/(A·m) for dipoles along x, y and z, or (electrodes,
            sources) in V/A for monopoles. The reference is the average of the scalp electrodes,
            or the mean over the whole scalp if there are none.
        electrodes: as placed on the head.
        positions: (sources, 3) in m, in the head's frame.
    """

    gain: Floats
    electrodes: Electrodes
    positions: Floats

    def __repr__(self) -> str:
        kind = "dipoles" if self.gain.ndim == 3 else "monopoles"
        return f"<LeadField: {len(self.electrodes)} electrodes, {len(self.positions):,} {kind}>"

    def pick(self, names: Sequence[str]) -> Self:
        """The lead field of these electrodes, in this order and against their own average."""
        electrodes, gain = self.electrodes.pick(names), self.gain[self.electrodes._index(names)]
        return replace(self, gain=referenced(gain, electrodes), electrodes=electrodes)

    def apply(self, strengths: ArrayLike) -> Floats:
        """Potentials in V from moments (sources, 3) or currents (sources,), each maybe by time."""
        if self.gain.ndim == 3:
            return np.tensordot(self.gain, Dipoles(self.positions, strengths).moments, 2)
        return self.gain @ Monopoles(self.positions, strengths).currents

    def plot(self) -> "Figure":
        """Draw how strongly the electrodes see each source."""
        from headfem.forward.plot import plot_sensitivity

        return plot_sensitivity(self.gain, self.positions, self.electrodes.positions)

    def save(self, path: PathLike) -> None:
        """Write the picture (.png, .pdf, .svg), or else store the lead field for ``load``."""
        if is_picture(path):
            return save_picture(self.plot, path)
        if str(path).lower().endswith((".fif", ".fif.gz")):
            raise HeadFemError(
                f"MNE could not read {path}. For its file, give the result of "
                "make_forward_solution to mne.write_forward_solution."
            )
        header = {"electrodes": pack_electrodes(self.electrodes)}
        arrays = {"gain": self.gain, "positions": self.positions}
        on_root(lambda: write_archive(path, "lead field", header, arrays))

    @classmethod
    def _load(cls, path: PathLike) -> Self:
        with open_archive(path, "lead field") as (header, arrays):
            return cls(arrays["gain"], unpack_electrodes(header["electrodes"]), arrays["positions"])


def lead_field(
    head: HeadMesh | ElectrodeFields | SphereModel,
    electrodes: Electrodes | None,
    positions: ArrayLike,
    *,
    source: str = "dipole",
    order: int = 2,
    source_model: str = "harmonic",
) -> LeadField:
    """The gain of sources at positions (sources, 3), in m, inside the cortex.

    Args:
        head: a head, which costs one solve per electrode; its ``ElectrodeFields``, which cost
            none and keep their own order and source model; or spheres, for the exact series.
        electrodes: in the head's frame. With fields: some of theirs, or None for all.
        source: "dipole" or "monopole".
        order, source_model: as in ``electrode_fields``.
    """
    check_choice("source", source, ("dipole", "monopole"))
    positions, dipolar = as_points("positions", positions), source == "dipole"
    check_elements(order, source_model)
    if isinstance(head, ElectrodeFields):
        head = fields_for(head, electrodes)
        solved = head._fields.order, head._fields.source_model
        if (order, source_model) not in (solved, (2, "harmonic")):
            note("The fields keep their own order and source model. Give the head to change them.")
        electrodes = head.electrodes
    check_electrodes(electrodes)
    assert electrodes is not None
    needed = 8 * len(electrodes) * len(positions) * (3 if dipolar else 1)
    check_memory("This lead field", needed, "Use fewer sources at a time.")
    if isinstance(head, SphereModel):
        outline = SphereOutline(head)
        electrodes = place(outline, electrodes)[0]
        points, mean = reading_points(outline, electrodes)
        if dipolar:
            gain = (mean @ head.dipole_gain(points, positions).reshape(len(points), -1)).reshape(
                len(electrodes), -1, 3
            )
        else:
            gain = mean @ (
                head.monopole_gain(points, positions) + head._degree_zero(points, positions)
            )
        return LeadField(referenced(gain, electrodes), electrodes, positions)
    if not isinstance(head, ElectrodeFields):
        check_solve(head, order, source_model)
        locate_sources(head, positions)  # a source outside the brain is refused before the solve
        head = electrode_fields(head, electrodes, order=order, source_model=source_model)
    with step(f"Reading the gain of {len(positions):,} sources"):
        gain = referenced(head._fields.read(positions, dipolar), head.electrodes)
    return LeadField(gain if dipolar else gain[:, :, 0], head.electrodes, positions)
