"""The methods of current imaging. Each turns a measurement into a kernel and its uncertainty."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.memo import kept_with
from headfem.inverse.adaptive import Places, Smooth, adapt
from headfem.inverse.model_error import Misplacement
from headfem.inverse.parameter import check_parameter, choose_parameter
from headfem.inverse.priors import WEIGHTINGS, SourcePrior
from headfem.inverse.spectrum import Spectrum
from headfem.inverse.uncertainty import standard_deviation, unseen_variance
from headfem.recordings.measurement import Measurement


class Gains:
    """The gain of the measured sensors, and the priors and decompositions that were made of it."""

    def __init__(self, gain: Floats, positions: Floats, balanced: bool, whitener: Floats) -> None:
        self.gain = (gain - gain.mean(axis=0)).reshape(*gain.shape[:2], -1)
        self.flat, self.positions = self.gain.reshape(len(gain), -1), positions
        self.balanced, self._whitener = balanced, whitener

    def smooth(self, weighting: str) -> Smooth:
        def make() -> Smooth:
            prior = SourcePrior(self.positions, weighting, self.balanced)
            return Smooth(prior.spread(self.gain), prior.draws(self.gain))

        return kept_with(self, weighting, None, make)

    def decomposed(self, weighting: str) -> tuple[Spectrum, Floats]:
        """The spectrum under a prior, and the variance that even exact data leave."""

        def make() -> tuple[Spectrum, Floats]:
            spread, draws = self.smooth(weighting)
            spectrum = Spectrum.of(self.flat, spread, self._whitener)
            return spectrum, unseen_variance(spectrum, self.flat, draws)

        return kept_with(self, "spectrum", weighting, make)


class SourceTask(NamedTuple):
    """What a method is given."""

    gains: Gains
    measured: Measurement
    parameter: str | float
    truncate: bool
    misplacement: Misplacement


class Estimate(NamedTuple):
    """A kernel (sources × axes, sensors), and the variance of its image at the strongest sample."""

    kernel: Floats
    variance: Floats
    parameter: float
    settings: dict[str, Any]


def _minimum_norm(weighting: str, task: SourceTask) -> Estimate:
    (spectrum, unseen), data = task.gains.decomposed(weighting), task.measured.moments
    power = spectrum.power(data.scatter)
    choice = choose_parameter(spectrum, power, data.variance, task.parameter, task.truncate)
    kernel, peak = spectrum.kernel(choice.filters), (spectrum.rows @ data.strongest) ** 2
    settings = {
        "rule": task.parameter if isinstance(task.parameter, str) else "given",
        "truncate": task.truncate,
        "noise_std": float(np.sqrt(choice.variance)),
    }
    std = standard_deviation(spectrum, unseen, peak, choice.variance, kernel)
    return Estimate(kernel, std**2, choice.parameter, settings)


def _adaptive(task: SourceTask) -> Estimate:
    task.measured.check_signal()
    gains, data = task.gains, task.measured.moments
    _, count, axes = gains.gain.shape
    share = gains.balanced / count  # a balanced monopole's current returns through all the others

    def patterns(chosen: Ints) -> Floats:
        rows = (axes * chosen[:, None] + np.arange(axes)).ravel()
        columns = sparse.eye_array(count * axes, format="csc")[:, rows]
        return columns.toarray() - share if share else columns

    gain = gains.gain - share * gains.gain.sum(axis=1, keepdims=True)
    spectrum = gains.decomposed("wmn")[0]
    noise = choose_parameter(
        spectrum, spectrum.power(data.scatter), data.variance, "likelihood", False
    )
    whitener = task.misplacement.whitener(task.measured.noise.whitener, data, noise.variance)
    places = Places(gains.positions, gain, patterns)
    found = adapt(gains.flat, places, [gains.smooth("wmn")], whitener, data)
    settings = {"point_sources": found.sources, "noise_std": float(np.sqrt(found.noise))}
    return Estimate(found.kernel, found.variance, found.sources, settings)


SOURCE_METHODS: dict[str, Callable[[SourceTask], Estimate]] = {
    **{weighting: partial(_minimum_norm, weighting) for weighting in WEIGHTINGS},
    "adaptive": _adaptive,
}


def check_source_options(method: str, parameter: str | float, truncate: bool) -> None:
    """Refuse options that do not go together. It needs no head."""
    check_choice("method", method, SOURCE_METHODS)
    check_parameter(parameter, truncate)
    if method not in WEIGHTINGS and (truncate or parameter != "likelihood"):
        raise HeadFemError(f"The method {method} has no parameter or truncation. Leave them out.")
