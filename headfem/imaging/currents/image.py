"""Estimated sources, with their files and their picture."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.core.parallel import on_root
from headfem.drawing.save import PICTURES, is_picture, save_picture
from headfem.files.atomic import PathLike, staged_file
from headfem.geometry.points import extremes
from headfem.imaging.currents.export import source_estimate, write_nifti
from headfem.imaging.store import read_image, write_image
from headfem.recordings.times import sample_at
from headfem.sensors.electrodes import Electrodes
from headfem.sources.kinds import Dipoles, Monopoles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_SUFFIXES = (".npz", ".nii", ".nii.gz", ".stc", *PICTURES)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CurrentMap:
    """Estimated sources.

    Attributes:
        positions: (sources, 3) in m, in the head's frame.
        amplitude: (sources,) in A for monopoles, or (sources, 3) in A·m for dipoles, with a last
            axis of times where the data had one.
        source: "monopole" or "dipole".
        times: (times,) in s, where the data had them.
        electrodes: those that were used.
        data: (electrodes,) or (electrodes, times) in V, as measured, with the average reference.
        method: the name of the method.
        parameter: the regularisation parameter that was used.
        settings: how the image was made, as plain values.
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

    @property
    def strength(self) -> Floats:
        """(sources,) or (sources, times): a monopole's current, or the length of a moment."""
        dipoles = self.source == "dipole"
        return np.asarray(np.linalg.norm(self.amplitude, axis=1)) if dipoles else self.amplitude

    def _strength_at(self, time: float | None) -> tuple[Floats, int]:
        """Every source's strength at one sample, and that sample."""
        sample = sample_at(self.data, self.times, time)
        values = self.amplitude[..., sample] if self.data.ndim == 2 else self.amplitude
        return np.linalg.norm(values, axis=1) if self.source == "dipole" else values, sample


class Peaks(NamedTuple):
    """Local extremes, strongest first."""

    positions: Floats  # (peaks, 3) in m
    strengths: Floats  # (peaks,) in A, negative for sinks, or in A·m


class CurrentImage(CurrentMap):
    """Estimated sources.

    Attributes:
        positions: (sources, 3) in m, in the head's frame.
        amplitude: (sources,) in A for monopoles, or (sources, 3) in A·m for dipoles, with a last
            axis of times where the data had one.
        times: (times,) in s, or None if the data had none.
        electrodes, data: those that were used, and their values in V with the average reference.
        source, method, parameter, settings: how the image was made.
    """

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
        values = self._strength_at(time)[0]
        found = extremes(self.positions, values)[: int(check_positive("count", count))]
        return Peaks(self.positions[found], values[found])

    def plot(self, time: float | None = None) -> "Figure":
        """Draw horizontal slices at a time in s, or at the greatest global field power."""
        from headfem.imaging.currents.plot import plot_slices

        return plot_slices(self, time)

    def to_mne(self, src: Any = None, *, vector: bool = False) -> Any:
        """MNE's source estimate of the strengths, or with ``vector`` of the dipoles' moments.

        ``src`` is the mne.SourceSpaces whose points were imaged, and sets the kind of estimate.
        Without it the result is a VolSourceEstimate that numbers the positions from zero.
        """
        if vector and self.source != "dipole":
            raise HeadFemError("Monopoles have no direction. Leave vector out, or image dipoles.")
        return source_estimate(self, src, vector)

    def save(self, path: PathLike) -> None:
        """Write what the suffix says.

        .npz holds everything, for ``load`` and ``numpy.load``. .nii and .nii.gz are volumes of the
        strengths, and -vl.stc is MNE's file of them. .png, .pdf and .svg are pictures.
        """
        name = Path(path).name.lower()
        suffix = ".nii.gz" if name.endswith(".nii.gz") else Path(name).suffix
        check_choice(f"The suffix of {path}", suffix, _SUFFIXES)
        if suffix == ".stc" and not Path(path).name.endswith("-vl.stc"):
            raise HeadFemError(f"MNE could not read {path}. Let the name end in -vl.stc.")
        if is_picture(path):
            return save_picture(self.plot, path)
        on_root(lambda: self._write(path, suffix))

    def _write(self, path: PathLike, suffix: str) -> None:
        if suffix == ".npz":
            return write_image(path, "sources", self)
        with staged_file(path) as temporary:
            if suffix in (".nii", ".nii.gz"):
                write_nifti(temporary, self)
            else:
                self.to_mne().save(temporary, verbose="error")

    @classmethod
    def _load(cls, path: PathLike) -> Self:
        return read_image(path, "sources", cls)
