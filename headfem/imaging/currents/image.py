"""Estimated sources, with their files and their picture."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, check_positive
from headfem.drawing.save import save_as
from headfem.files.atomic import PathLike
from headfem.geometry.points import extremes
from headfem.imaging.currents.export import source_estimate, write_nifti, write_stc
from headfem.imaging.store import write_image
from headfem.recordings.times import sample_at
from headfem.sensors.electrodes import Electrodes
from headfem.sensors.sensors import in_common_unit
from headfem.sources.kinds import Dipoles, Monopoles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAIR = " For the pair of files on FreeSurfer's surfaces, call to_mne().save(name)."


class Peaks(NamedTuple):
    """Local extremes, strongest first."""

    positions: Floats  # (peaks, 3) in m
    strengths: Floats  # (peaks,) in A, negative for sinks, or in A·m


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CurrentImage:
    """Estimated sources.

    Attributes
    ----------
    positions
        (sources, 3) in m, in the head's frame.
    amplitude
        (sources,) in A for monopoles, or (sources, 3) in A·m for dipoles, with a last axis of
        times where the data had one.
    std
        (sources,) or (sources, 3): the standard deviation of the amplitude at the strongest sample.
    source
        "monopole" or "dipole".
    times
        (times,) in s, where the data had them.
    electrodes
        Those that were used.
    data
        (electrodes,) or (electrodes, times) in V, as measured, with the average reference.
        Any MEG channels follow, in T or T/m, less the mean of their kind.
    method
        The name of the method.
    parameter
        The regularisation parameter that was used.
    settings
        How the image was made, as plain values.
    normals
        (sources, 3), if the sources lie on a cortical sheet.
    vertices, subject
        If that sheet is FreeSurfer's: each source's hemisphere (0 is left) and vertex, as
        (sources, 2), and the name of the subject.
    left_out_error, suspects
        As in ``CorticalImage``.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> eeg = hf.lead_field(model, cap, [0, 0, 0.06]).apply([0, 0, 1e-8])
    >>> image = hf.current_imager(model, cap, 0.06 * hf.spiral_points(200)).apply(eeg)
    >>> positions, strengths = image.peaks(1)
    """

    positions: Floats
    amplitude: Floats
    source: str
    times: Floats | None
    electrodes: Electrodes
    data: Floats
    method: str
    parameter: float
    settings: Mapping[str, Any]
    std: Floats | None = None
    normals: Floats | None = None
    vertices: Ints | None = None
    subject: str | None = None
    left_out_error: Floats | None = None
    suspects: tuple[str, ...] = ()

    @property
    def strength(self) -> Floats:
        """(sources,) or (sources, times): a monopole's current, or the length of a moment."""
        dipoles = self.source == "dipole"
        return np.asarray(np.linalg.norm(self.amplitude, axis=1)) if dipoles else self.amplitude

    def __repr__(self) -> str:
        samples = f", {self.data.shape[1]:,} samples" if self.data.ndim == 2 else ""
        return (
            f"<CurrentImage: {len(self.positions):,} {self.source}s{samples}, from "
            f"{len(self.electrodes)} electrodes by {self.method}, parameter {self.parameter:.3g}>"
        )

    @property
    def sources(self) -> Monopoles | Dipoles:
        """The estimate as sources. ``potential_field(head, sources).cortex`` is their ECoG."""
        return (Dipoles if self.source == "dipole" else Monopoles)(self.positions, self.amplitude)

    def peaks(self, count: int = 5, *, time: float | None = None) -> Peaks:
        """Up to ``count`` local extremes at a time in s, or at the greatest global field power."""
        values = strength_at(self, time)[0]
        found = extremes(self.positions, values)[: int(check_positive("count", count))]
        return Peaks(self.positions[found], values[found])

    def plot(self, time: float | None = None) -> "Figure":
        """Draw horizontal slices at a time in s, or at the greatest global field power."""
        from headfem.imaging.currents.plot import plot_slices

        return plot_slices(self, time)

    def to_mne(self, src: Any = None, *, vector: bool = False) -> Any:
        """MNE's source estimate of the strengths, or with ``vector`` of the dipoles' moments.

        ``src`` is the mne.SourceSpaces whose points were imaged, and sets the kind of estimate.
        Without it, sources on FreeSurfer's sheet give a SourceEstimate on their vertices, and any
        others a VolSourceEstimate that numbers the positions from zero. With a fixed orientation
        the values have a sign, which is positive for currents out of the cortex.
        """
        if vector and self.source != "dipole":
            raise HeadFemError("Monopoles have no direction. Leave vector out, or image dipoles.")
        return source_estimate(self, src, vector)

    def save(self, path: PathLike) -> None:
        """Write what the suffix says.

        .npz holds everything, for ``load`` and ``numpy.load``. .nii and .nii.gz are volumes of the
        strengths, and -vl.stc is MNE's file of them. .png, .pdf and .svg are pictures.
        """
        if str(path).lower().endswith(".stc") and not str(path).endswith("-vl.stc"):
            raise HeadFemError(
                f"MNE could not read {path}. Let the name end in -vl.stc."
                + _PAIR * (self.vertices is not None)
            )
        writers = dict.fromkeys((".nii", ".nii.gz"), write_nifti) | {".npz": write_image}
        save_as(path, self, writers | {".stc": write_stc})


def strength_at(image: CurrentImage, time: float | None) -> tuple[Floats, int]:
    """Every source's strength at one sample, and that sample."""
    sample = sample_at(in_common_unit(image.data, image.electrodes), image.times, time)
    values = image.amplitude[..., sample] if image.data.ndim == 2 else image.amplitude
    return np.linalg.norm(values, axis=1) if image.source == "dipole" else values, sample
