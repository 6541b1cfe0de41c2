"""A tissue's conductivity from the EEG itself.

A worse skull blurs a dipole's map in another way than depth does, so maps that are dipolar and
shallow tell the two apart. All dipoles and the one conductivity are fitted together.
"""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note, step
from headfem.forward.conductivity_range import conductivity_range
from headfem.forward.conductor import Conductor
from headfem.forward.fields import ElectrodeFields
from headfem.forward.gain_errors import GainErrors, is_template
from headfem.forward.joint import sensing
from headfem.head.head import Head
from headfem.head.scaling import outer_conductivity, with_scaled
from headfem.head.spheres import SphereModel
from headfem.inverse.model_error import Z95, ModelError
from headfem.localisation.dipoles.count import RULES
from headfem.localisation.dipoles.model import Solution, log_density
from headfem.localisation.dipoles.search import DipoleSearch, check_components
from headfem.recordings.measurement import Measurement
from headfem.recordings.observation import Observation
from headfem.sensors.coils import Coils
from headfem.sensors.electrodes import Electrodes


class _Settings(NamedTuple):
    """The calibration's constants."""

    reach: float = np.log(6)  # published skulls span less than this factor round any usual value
    solves: int = 5  # at Chebyshev's points of that range
    # Each map's noise is fitted too. On seed 1 of `benchmarks/adaptive.py skulls`, the errors were
    # this much larger than the linearised deviation.
    inflation: float = 1.2
    widest: float = 6.0  # between an interval's ends: past that, the literature says as much
    most_maps: int = 30  # an array with more columns is a recording
    most_peaks: int = 10
    alike: float = 0.9  # maps that correlate more come from one source, and share its errors
    eeg_size: float = 0.5  # its error beside the MEG's: published brains and scalps differ twofold


_SETTINGS = _Settings()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConductivityEstimate:
    """What the EEG tells of one tissue's conductivity. ``print`` gives a sentence.

    Attributes
    ----------
    value, interval
        In S/m, with a 95 % interval, or None where the data cannot tell. They hold for the head's
        own thickness of the tissue, and so make up for a wrong one. Of several bones, or of a
        tensor, it is the mean: all are scaled alike.
    reason
        Why there is no value, or else None.
    head
        The head with that conductivity, or the head as it was.
    tissue, maps
        The tissue's name, and how many maps were used.

    Examples
    --------
    >>> import headfem as hf, numpy as np
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> noise = np.random.default_rng(0).normal(0, 1e-6, 19)
    >>> cap = hf.Electrodes(list("ABCDEFGHIJKLMNOPQRS"), 0.095 * hf.spiral_points(19, 0))
    >>> print(hf.estimate_conductivity(model, cap, noise).value)
    None
    """

    value: float | None
    interval: tuple[float, float] | None
    reason: str | None
    head: Any
    tissue: str
    maps: int

    def __str__(self) -> str:
        if self.value is None or self.interval is None:
            return f"No conductivity of the {self.tissue}: {self.reason}"
        low, high = self.interval
        maps = f"{self.maps} dipolar maps" if self.maps > 1 else "one dipolar map"
        return (
            f"The {self.tissue} conducts {self.value:.3g} S/m ({low:.3g} to {high:.3g}), by {maps}."
        )

    def __repr__(self) -> str:
        return f"<ConductivityEstimate: {self}>"


def estimate_conductivity(
    head: Head | ElectrodeFields | SphereModel,
    electrodes: Electrodes | None,
    data: Any,
    tissue: str = "skull",
    *,
    window: tuple[float | None, float | None] | None = None,
    noise_cov: Any = None,
    placement: float = 0.003,
    meg: Coils | None = None,
) -> ConductivityEstimate:
    """Estimate a tissue's conductivity from maps of one dipole each. It costs five solves.

    Parameters
    ----------
    head, electrodes, window, noise_cov
        As in ``fit_dipoles``. The search spans a factor of 6 each way from the head's value.
    data
        Up to 30 maps (electrodes, k) of different sources in V, such as those of ICA. Or a
        recording, of which up to ten distinct peaks are taken. Only dipolar maps are used.
    tissue
        One that lies outside the cortex. "skull" stands for all bone.
    placement
        How far the electrodes may be off, as in ``ModelError``.
    meg
        As in ``fit_dipoles``. MEG fixes each source's place. The EEG's size beside the MEG's is
        left open, since it depends on every tissue, so the result holds for the head's other
        conductivities. The coils are solved five times too.

    Returns
    -------
    ConductivityEstimate

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> person = hf.SphereModel(model.radii, (0.33, 0.008, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> maps = 1e-8 * hf.lead_field(person, cap, [0.02, 0.03, 0.06]).gain[:, 0]
    >>> round(hf.estimate_conductivity(model, cap, maps, placement=0).value, 3)
    0.008
    """
    conductor = sensing(head, electrodes, meg)
    measured = Measurement(data, conductor.sensors, noise_cov=noise_cov, window=window)
    return conductivity_in(conductor, measured, tissue, placement)


def conductivity_in(
    conductor: Conductor, measured: Measurement, tissue: str, placement: float
) -> ConductivityEstimate:
    """One tissue's conductivity σ₀ e^ε, where ε is fitted together with a dipole for each map."""
    if conductor.sensors.electrodes is None:
        raise HeadFemError("MEG alone hardly depends on a conductivity. Give the electrodes too.")
    errors = GainErrors(conductor, ModelError(1.0, placement, 0.0))
    anatomy = conductor.anatomy
    start = outer_conductivity(anatomy, tissue)
    check_components(measured)
    if conductor.head is not None and is_template(conductor.head):
        note(
            "On the template, a calibration takes up the errors of its shape and of the cap, and "
            "its interval does not allow for them. It needs the person's own head."
        )
    nodes = _SETTINGS.reach * chebpts1(_SETTINGS.solves).round(12)
    skulls = conductivity_range(conductor, nodes.tolist(), tissue)
    search = DipoleSearch(errors, measured, skulls, _SETTINGS.reach)
    with step(f"Fitting the conductivity of the {tissue}"):
        found = _fit_dipolar_maps(search, _distinct_maps(search.observed))

    factor = np.exp(found.log_factor)
    margin = np.exp(_SETTINGS.inflation * Z95 * np.sqrt(found.covariance[-1, -1]))
    value = float(start * factor)
    interval = float(value / margin), float(value * margin)
    reason = _why_unsettled(found, value, interval)
    return ConductivityEstimate(
        value=None if reason else value,
        interval=None if reason else interval,
        reason=reason,
        head=anatomy if reason else with_scaled(anatomy, factor, tissue),
        tissue=tissue,
        maps=len(found.positions),
    )


def _why_unsettled(found: Solution, value: float, interval: tuple[float, float]) -> str | None:
    low, high = interval
    if not len(found.positions):
        return "no map is that of one dipole. Average more trials, or give the maps of ICA."
    if high > _SETTINGS.widest * low:
        return (
            f"the data allow anything from {low:.2g} to {high:.2g} S/m. It takes shallow sources, "
            "more maps or more electrodes."
        )
    if abs(found.log_factor) > 0.98 * _SETTINGS.reach:
        return (
            f"the fit ran to {value:.2g} S/m, the end of its range. Check the electrodes' "
            "positions, or start from a head with another conductivity."
        )
    return None


def _distinct_maps(observed: Observation) -> Floats:
    """The given maps, or a recording's strongest peaks of distinct shapes: (components, k)."""
    values = observed.measured.whole()
    values = values.reshape(len(values), -1)[:, observed.window]
    sizes = np.linalg.norm(values, axis=0)
    if observed.measured.times is None and len(sizes) <= _SETTINGS.most_maps:
        return values[:, sizes > 0]
    from scipy.signal import find_peaks  # slow to load, and every image loads this module

    peaks = find_peaks(np.pad(sizes, 1))[0] - 1
    chosen: list[int] = []
    for peak in peaks[np.argsort(-sizes[peaks])]:
        correlations = values[:, peak] @ values[:, chosen] / (sizes[peak] * sizes[chosen])
        if np.all(np.abs(correlations) <= _SETTINGS.alike):
            chosen.append(peak)
    return values[:, chosen[: _SETTINGS.most_peaks]]


def _fit_dipolar_maps(search: DipoleSearch, maps: Floats) -> Solution:
    """One dipole for each map that has one, with the conductivity that they share."""
    model = search.model(maps, one_each=True)
    found = search.one_each(model)
    noise_alone = model.noise_alone()
    dipolar = np.zeros(maps.shape[1], bool)
    for r, y in enumerate(maps.T):
        part = model.part_for(found, r)
        fitted = search.time_courses(part, y)[1][0]
        explained = 1 - np.sum((y - fitted) ** 2) / (y @ y)
        log_odds = part.evidence - log_density(model.maps[r].values, noise_alone.noises[r])
        dipolar[r] = explained > RULES.explained and log_odds > RULES.odds
    if not dipolar.any():
        return noise_alone
    if not dipolar.all():
        maps = maps[:, dipolar]
        noises = list(compress(found.noises, dipolar))
        start = Solution(found.positions[dipolar], found.log_factor, noises)
        found = search.model(maps, one_each=True).fit(start)
    if search.channels.sensors.coils is None:
        return found
    return _fit_with_open_eeg_size(search, maps, found)


def _fit_with_open_eeg_size(search: DipoleSearch, maps: Floats, found: Solution) -> Solution:
    """The fit again, with the size of the EEG beside the MEG as one more error of each map.

    MEG fixes the moments. The EEG's size would then blame every wrong conductivity on one tissue.
    """
    model = search.model(maps, one_each=True)
    basis = search.channels.basis
    electric = np.array(search.channels.sensors.amplifiers) == "electric"
    eeg_part = basis * electric @ basis.T
    for _ in range(2):  # the error has the fitted map's shape, which the first round corrects
        widened = []
        for r, one in enumerate(model.maps):
            fitted = search.time_courses(model.part_for(found, r), maps[:, r])[1][0]
            change = _SETTINGS.eeg_size * search.whitener @ eeg_part @ fitted
            widened.append(one._replace(errors=np.column_stack([one.errors, change])))
        found = replace(model, maps=widened).fit(found._replace(evidence=-np.inf))
    return found
