"""From scalp EEG to current sources in the brain, after He, Yao, Lian and Wu (2002)."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.errors import (
    Floats,
    HeadFemError,
    as_floats,
    as_points,
    check_choice,
    check_positive,
)
from headfem.core.limits import check_memory
from headfem.core.parallel import on_root
from headfem.drawing.save import PICTURES, is_picture, save_picture
from headfem.files.atomic import PathLike, staged_file
from headfem.forward.fields import ElectrodeFields
from headfem.forward.lead_field import LeadField, lead_field
from headfem.geometry.peaks import extremes
from headfem.head.head import HeadMesh
from headfem.head.series import SphereModel
from headfem.imaging.cortex.image import CurrentMap
from headfem.imaging.currents.export import source_estimate, write_nifti
from headfem.imaging.store import read_image, write_image
from headfem.inverse.parameter import check_parameter, choose
from headfem.inverse.priors import WEIGHTINGS, SourcePrior
from headfem.inverse.spectrum import Spectrum
from headfem.recordings.measurement import Measurement, check_cap
from headfem.sensors.electrodes import Electrodes
from headfem.sources.kinds import Dipoles, Monopoles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".npz", ".nii", ".nii.gz", ".stc", *PICTURES)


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


class CurrentImager:
    """Turns data of one cap into sources at fixed positions. ``current_imager`` makes it."""

    def __init__(
        self, field: LeadField, prior: SourcePrior, parameter: str | float, truncate: bool
    ) -> None:
        self._field, self._prior = field, prior
        self._parameter, self._truncate = parameter, truncate
        self._spectra: dict[tuple[bytes, bytes], Spectrum] = {}

    def __repr__(self) -> str:
        return f"<CurrentImager: {self._prior.weighting}, {self._field!r}>"

    @property
    def lead_field(self) -> LeadField:
        """The gain that is inverted, with its electrodes and positions."""
        return self._field

    def apply(
        self,
        data: Any,
        *,
        noise_std: float | None = None,
        noise_cov: Any = None,
        parameter: str | float | None = None,
    ) -> CurrentImage:
        """Image all samples with one parameter. The arguments are ``CorticalImager.apply``'s."""
        rule = self._parameter if parameter is None else parameter
        check_parameter(rule, self._truncate)
        measured = Measurement(data, self._field.electrodes, noise_std, noise_cov)
        shape = self._field.gain.shape
        needed = 8 * self._field.gain[0].size * measured.count
        check_memory("This image", needed, "Crop or decimate the recording, or use fewer sources.")
        spectrum = self._spectrum(measured)
        power = spectrum.power(measured.moments.scatter)
        choice = choose(spectrum, power, measured.noise.variance, rule, self._truncate)
        kernel, (values, times) = spectrum.kernel(choice.filters), measured.whole()
        gain = self._field.gain.reshape(shape[0], -1)[measured.index]
        measured.note_if_ignored(gain, kernel)
        return CurrentImage(
            positions=self._field.positions,
            amplitude=(kernel @ values).reshape(shape[1:] + values.shape[1:]),
            source="dipole" if len(shape) == 3 else "monopole",
            times=times,
            electrodes=measured.electrodes,
            data=measured.leveller(gain, kernel)(values),
            method=self._prior.weighting,
            parameter=choice.parameter,
            settings={
                "rule": rule if isinstance(rule, str) else "given",
                "truncate": self._truncate,
                "noise_std": float(np.sqrt(choice.variance)),
                "noise": measured.noise_source,
            },
        )

    def _spectrum(self, measured: Measurement) -> Spectrum:
        key = measured.index.tobytes(), measured.noise.whitener.tobytes()
        if key not in self._spectra:
            gain = self._field.gain[measured.index]
            gain = (gain - gain.mean(axis=0)).reshape(*gain.shape[:2], -1)
            flat, spread = gain.reshape(len(gain), -1), self._prior.spread(gain)
            self._spectra = {key: Spectrum.of(flat, spread, measured.noise.whitener)}
        return self._spectra[key]


def current_imager(
    head: HeadMesh | ElectrodeFields | SphereModel | None,
    electrodes: Electrodes,
    positions: ArrayLike,
    method: str = "lwmn",
    source: str = "monopole",
    *,
    parameter: str | float = "likelihood",
    truncate: bool = False,
    balanced: bool = True,
    gain: ArrayLike | None = None,
) -> CurrentImager:
    """Prepare to estimate sources at positions (sources, 3), in m, inside the cortex.

    Args:
        head: a head; its stored fields; spheres, for the exact series; or None, with ``gain``.
        electrodes: in the head's frame.
        method: minimum norm ("mn"), weighted by each source's gain ("wmn"), or weighted and
            smoothed by the Laplacian of the positions ("lwmn").
        source: "monopole" or "dipole".
        parameter: as in ``cortical_imager``.
        truncate: use a truncated SVD instead of Tikhonov's filter. The paper does, with
            ``parameter="discrepancy"``.
        balanced: make monopoles sum to zero, as the brain's currents do. The paper does not, and
            then the rest leaves evenly through the scalp.
        gain: (electrodes, sources) for monopoles or (electrodes, sources, 3) for dipoles, on any
            reference, to use instead of solving.
    """
    check_choice("method", method, WEIGHTINGS)
    check_choice("source", source, ("monopole", "dipole"))
    check_parameter(parameter, truncate)
    check_cap(electrodes)
    positions = as_points("positions", positions)
    prior = SourcePrior(positions, method, balanced and source == "monopole" and len(positions) > 1)
    if gain is None:
        field = lead_field(head, electrodes, positions, source=source)  # type: ignore[arg-type]
    else:
        matrix = as_floats("gain", gain)
        shape = (len(electrodes), len(positions), 3)[: 3 if source == "dipole" else 2]
        if matrix.shape != shape or not np.isfinite(matrix).all():
            raise HeadFemError(
                f"gain has shape {matrix.shape}. Give finite {source} gains of shape {shape}."
            )
        field = LeadField(matrix, electrodes, positions).pick(electrodes.names)
    return CurrentImager(field, prior, parameter, bool(truncate))
