"""From scalp EEG to current sources in the brain, after He, Yao, Lian and Wu (2002)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import as_floats, as_points
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.limits import check_memory
from headfem.forward.fields import ElectrodeFields
from headfem.forward.lead_field import LeadField, lead_field
from headfem.head.head import Head
from headfem.head.spheres import SphereModel
from headfem.imaging.currents.image import CurrentImage
from headfem.inverse.parameter import check_parameter, choose_parameter
from headfem.inverse.priors import WEIGHTINGS, SourcePrior
from headfem.inverse.spectrum import Spectrum
from headfem.recordings.measurement import Measurement, check_cap, measure
from headfem.sensors.electrodes import Electrodes


class CurrentImager:
    """Turns data of one cap into sources at fixed positions. ``current_imager`` makes it.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> hf.current_imager(model, cap, 0.06 * hf.spiral_points(200)).lead_field.gain.shape
    (32, 200)
    """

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
        criterion = self._parameter if parameter is None else parameter
        check_parameter(criterion, self._truncate)
        measured = measure(data, self._field.electrodes, noise_std, noise_cov)
        shape = self._field.gain.shape
        needed = 8 * self._field.gain[0].size * measured.count
        check_memory("This image", needed, "Crop or decimate the recording, or use fewer sources.")
        spectrum = self._spectrum(measured)
        power = spectrum.power(measured.moments.scatter)
        choice = choose_parameter(
            spectrum, power, measured.noise.variance, criterion, self._truncate
        )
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
                "rule": criterion if isinstance(criterion, str) else "given",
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
    head: Head | ElectrodeFields | SphereModel | None,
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

    Parameters
    ----------
    head
        A head; its stored fields; spheres, for the exact series; or None, with ``gain``.
    electrodes
        In the head's frame.
    method
        Minimum norm ("mn"), weighted by each source's gain ("wmn"), or weighted and smoothed by
        the Laplacian of the positions ("lwmn").
    source
        "monopole" or "dipole".
    parameter
        As in ``cortical_imager``.
    truncate
        Use a truncated SVD instead of Tikhonov's filter. The paper does, with
        ``parameter="discrepancy"``.
    balanced
        Make monopoles sum to zero, as the brain's currents do. The paper does not, and then the
        rest leaves evenly through the scalp.
    gain
        (electrodes, sources) for monopoles or (electrodes, sources, 3) for dipoles, on any
        reference, to use instead of solving.

    Returns
    -------
    CurrentImager
        Its ``apply`` images any data from these electrodes.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> eeg = hf.lead_field(model, cap, [0, 0, 0.06]).apply([0, 0, 1e-8])
    >>> image = hf.current_imager(model, cap, 0.06 * hf.spiral_points(200)).apply(eeg)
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
