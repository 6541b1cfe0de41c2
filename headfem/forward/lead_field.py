"""The matrices of the forward problem: the lead field, and the transfer from cortex to scalp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_points
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.limits import check_memory
from headfem.core.log import step
from headfem.drawing.save import save_as
from headfem.files.archive import open_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.forward.conductor import MeshedConductor, conductor_of
from headfem.forward.fields import ElectrodeFields
from headfem.head.head import Head, check_head
from headfem.head.spheres import SphereModel
from headfem.sensors.electrodes import (
    Electrodes,
    index_of,
    pack_electrodes,
    referenced,
    unpack_electrodes,
)
from headfem.sources.kinds import Dipoles, Monopoles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class LeadField:
    """What each electrode reads of a unit source at each position.

    Attributes
    ----------
    gain
        (electrodes, sources, 3) in V/(A·m) for dipoles along x, y and z, or (electrodes,
        sources) in V/A for monopoles. The reference is the average of the scalp electrodes, or
        the mean over the whole scalp if there are none.
    electrodes
        As placed on the head.
    positions
        (sources, 3) in m, in the head's frame.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> field = hf.lead_field(model, hf.read_electrodes("biosemi32"), [0, 0, 0.06])
    >>> field.apply([0, 0, 1e-8]).shape
    (32,)
    """

    gain: Floats
    electrodes: Electrodes
    positions: Floats

    def __repr__(self) -> str:
        kind = "dipoles" if self.gain.ndim == 3 else "monopoles"
        return f"<LeadField: {len(self.electrodes)} electrodes, {len(self.positions):,} {kind}>"

    def pick(self, names: Sequence[str]) -> Self:
        """The lead field of these electrodes, in this order and against their own average."""
        electrodes, gain = self.electrodes.pick(names), self.gain[index_of(self.electrodes, names)]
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
        if str(path).lower().endswith((".fif", ".fif.gz")):
            raise HeadFemError(
                f"MNE could not read {path}. For its file, give the result of "
                "make_forward_solution to mne.write_forward_solution."
            )
        save_as(path, self, {"": _write})


def _write(path: Path, field: LeadField) -> None:
    header = {"electrodes": pack_electrodes(field.electrodes)}
    write_archive(path, "lead field", header, {"gain": field.gain, "positions": field.positions})


def load_lead_field(path: PathLike) -> LeadField:
    """What ``LeadField.save`` stored."""
    with open_archive(path, "lead field") as (header, arrays):
        electrodes = unpack_electrodes(header["electrodes"])
        return LeadField(arrays["gain"], electrodes, arrays["positions"])


def lead_field(
    head: Head | ElectrodeFields | SphereModel,
    electrodes: Electrodes | None,
    positions: ArrayLike,
    *,
    source: str = "dipole",
    order: int = 2,
    source_model: str = "harmonic",
) -> LeadField:
    """The gain of sources at positions (sources, 3), in m, inside the cortex.

    Parameters
    ----------
    head
        A head, which costs one solve per electrode; its ``ElectrodeFields``, which cost none
        and keep their own order and source model; or spheres, for the exact series.
    electrodes
        In the head's frame. With fields: some of theirs, or None for all.
    source
        "dipole" or "monopole".
    order, source_model
        As in ``electrode_fields``.

    Returns
    -------
    LeadField

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> hf.lead_field(model, hf.read_electrodes("biosemi32"), [0, 0, 0.06]).gain.shape
    (32, 1, 3)
    """
    check_choice("source", source, ("dipole", "monopole"))
    positions, dipolar = as_points("positions", positions), source == "dipole"
    conductor = conductor_of(head, electrodes, order, source_model)
    needed = 8 * len(conductor.electrodes) * len(positions) * (3 if dipolar else 1)
    check_memory("This lead field", needed, "Use fewer sources at a time.")
    with step(f"Computing the gain of {len(positions):,} sources"):
        gain = referenced(conductor.gain(positions, dipolar), conductor.electrodes)
    return LeadField(gain if dipolar else gain[:, :, 0], conductor.electrodes, positions)


def electrode_fields(
    head: Head, electrodes: Electrodes, *, order: int = 2, source_model: str = "harmonic"
) -> ElectrodeFields:
    """Solve the forward problem once for each electrode.

    Parameters
    ----------
    head
        The volume conductor.
    electrodes
        In the head's frame. Those close to the scalp or cortex are moved onto it.
    order
        1 or 2, the degree of the elements.
    source_model
        "harmonic" reads a source's gain from a local fit of harmonic polynomials. "partial
        integration" reads it from the source's own cell, and is there for comparison.

    Returns
    -------
    ElectrodeFields

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    >>> fields = hf.electrode_fields(head, hf.read_electrodes("biosemi32"))
    >>> field = hf.lead_field(fields, None, head.source_space(spacing=0.03))
    """
    conductor = conductor_of(check_head(head), electrodes, order, source_model)
    assert isinstance(conductor, MeshedConductor)
    return ElectrodeFields(conductor.fields)


def transfer_matrix(head: Head, electrodes: Electrodes, *, order: int = 2) -> Floats:
    """The matrix from the potential on ``head.cortex`` to that at scalp electrodes.

    Parameters
    ----------
    head, electrodes, order
        As in ``electrode_fields``.

    Returns
    -------
    array (electrodes, cortex points)
        T. Over a potential u, the scalp reads T @ u. Rows sum to one, which keeps the reference.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    >>> transfer = hf.transfer_matrix(head, hf.read_electrodes("biosemi32"))
    """
    conductor = conductor_of(check_head(head), electrodes, order)
    if set(electrodes.kinds) != {"scalp"}:
        raise HeadFemError("The transfer matrix is for scalp electrodes. Pick those alone.")
    return conductor.transfer
