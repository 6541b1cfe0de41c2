"""A tissue's conductivity from the EEG itself.

A worse skull blurs a dipole's map in another way than depth does, so maps that are dipolar and
shallow tell the two apart. All dipoles and the one conductivity are fitted together.
"""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.forward.conductivity_range import conductivity_range
from headfem.forward.fields import ElectrodeFields
from headfem.forward.joint import sensing
from headfem.head.head import Head
from headfem.head.scaling import outer_conductivity, with_scaled
from headfem.head.spheres import SphereModel
from headfem.inverse.model_error import Z95, ModelError
from headfem.localisation.dipoles.fit import time_courses
from headfem.localisation.dipoles.model import Solution, log_density
from headfem.localisation.dipoles.search import ODDS, DipoleSearch, check_components
from headfem.recordings.measurement import Measurement, measure
from headfem.sensors.coils import Coils
from headfem.sensors.electrodes import Electrodes, is_meg

_REACH = np.log(6)  # published skulls span less than this factor round any usual value
# Each map's noise is fitted too. On the tuning seed of benchmarks/adaptive.py, the errors were
# this much larger than the linearised deviation.
_WIDER = 1.2
_WIDEST = 6.0  # between an interval's ends: past that it says no more than the literature does
_MOST_MAPS = 30  # an array with more columns is a recording
_MOST_PEAKS = 10
_EEG_SIZE = 0.5  # its doubt beside the MEG's: published brains and scalps differ twofold
_ROUNDS = 2  # the error has the fitted map's shape, which the first round corrects
_ALIKE = 0.9  # maps that correlate more come from one source, and share its errors
_DIPOLAR = 0.9  # of a map's power: the customary least goodness of fit of one dipole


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
    if meg is not None and electrodes is None:
        raise HeadFemError("MEG alone hardly depends on a conductivity. Give the electrodes too.")
    doubt, conductor = ModelError(1.0, placement), sensing(head, electrodes, meg)
    anatomy = conductor.anatomy
    start = outer_conductivity(anatomy, tissue)
    measured = measure(data, conductor.electrodes, None, noise_cov, window, meg)
    check_components(measured)
    skulls = conductivity_range(conductor, (_REACH * chebpts1(5).round(12)).tolist(), tissue)
    search = DipoleSearch(skulls, measured, doubt, _REACH)
    with step(f"Fitting the conductivity of the {tissue}"):
        found = _dipolar_fit(search, _maps(search.measured))
    count, log_factor = len(found.positions), found.log_factor
    margin = _WIDER * Z95 * np.sqrt(found.covariance[-1, -1])
    low, value, high = start * np.exp(log_factor + margin * np.array([-1, 0, 1]))
    reason = None
    if not count:
        reason = "no map is that of one dipole. Average more trials, or give the maps of ICA."
    elif high > _WIDEST * low:
        reason = (
            f"the data allow anything from {low:.2g} to {high:.2g} S/m. It takes shallow sources, "
            "more maps or more electrodes."
        )
    elif abs(log_factor) > 0.98 * _REACH:
        reason = (
            f"the fit ran to {value:.2g} S/m, the end of its range. Check the electrodes' "
            "positions, or start from a head with another conductivity."
        )
    return ConductivityEstimate(
        value=None if reason else float(value),
        interval=None if reason else (float(low), float(high)),
        reason=reason,
        head=anatomy if reason else with_scaled(anatomy, np.exp(log_factor), tissue),
        tissue=tissue,
        maps=count,
    )


def _maps(measured: Measurement) -> Floats:
    """The given maps, or a recording's strongest peaks of distinct shapes: (electrodes, k)."""
    values, times = measured.whole()
    values = values.reshape(len(values), -1)[:, measured.window]
    power = np.linalg.norm(values, axis=0)
    if times is None and len(power) <= _MOST_MAPS:
        return values[:, power > 0]
    from scipy.signal import find_peaks  # slow to load, and every image loads this module

    peaks = find_peaks(np.pad(power, 1))[0] - 1
    chosen: list[int] = []
    for peak in peaks[np.argsort(-power[peaks])]:
        alike = np.abs(values[:, peak] @ values[:, chosen]) > _ALIKE * power[peak] * power[chosen]
        if not alike.any() and len(chosen) < _MOST_PEAKS:
            chosen.append(peak)
    return values[:, chosen]


def _dipolar_fit(search: DipoleSearch, maps: Floats) -> Solution:
    """One dipole for each map that has one, with the conductivity that they share."""
    model = search.model(maps, shared=False)
    found, nothing = search.one_each(model), model.nothing()
    good = np.zeros(maps.shape[1], bool)
    for r, one in enumerate(model.maps):
        alone = model.alone(found, r)
        fitted = time_courses(search, alone, maps[:, r])[1][0]
        dipolar = np.sum((maps[:, r] - fitted) ** 2) < (1 - _DIPOLAR) * np.sum(maps[:, r] ** 2)
        good[r] = dipolar and alone.evidence > log_density(one.values, nothing.noises[r]) + ODDS
    if not good.any():
        return nothing
    if not good.all():
        maps, noises = maps[:, good], list(compress(found.noises, good))
        model = search.model(maps, shared=False)
        found = model.refined(Solution(found.positions[good], found.log_factor, noises))
    return _of_any_size(search, maps, found) if is_meg(search.measured.electrodes).any() else found


def _of_any_size(search: DipoleSearch, maps: Floats, found: Solution) -> Solution:
    """The fit again, with the size of the EEG beside the MEG as one more error of each map.

    MEG fixes the moments. The EEG's size would then blame every wrong conductivity on one tissue.
    """
    plain, electric = search.model(maps, shared=False), ~is_meg(search.measured.electrodes)
    for _ in range(_ROUNDS):
        model = search.model(maps, shared=False)
        fitted = (
            time_courses(search, plain.alone(found, r), y)[1][0] for r, y in enumerate(maps.T)
        )
        changes = (search.whitener @ (_EEG_SIZE * electric * y) for y in fitted)
        model.maps = [
            one._replace(effects=np.column_stack([one.effects, change]))
            for one, change in zip(plain.maps, changes, strict=True)
        ]
        found = model.refined(found._replace(evidence=-np.inf))
    return found
