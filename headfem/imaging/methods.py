"""The inverse methods. Each turns a problem and its data into a kernel.

A method is written once, on components and unknowns, and so serves the cortex and sources, EEG and
MEG. ``learning.py`` adds what all share: error bars, suspect channels and streaming.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from headfem.cauchy import parameter as cauchy_parameter
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.log import note
from headfem.forward.gain_errors import is_anatomical
from headfem.imaging.cortex.space import CortexSpace
from headfem.imaging.problem import Problem
from headfem.imaging.space import CORTEX, SOURCES
from headfem.inverse.adaptive import AGREEMENT, KnownNoise, adaptive_filter
from headfem.inverse.parameter import PARAMETER_CRITERIA, check_parameter, choose_parameter
from headfem.inverse.priors import PENALTIES
from headfem.recordings.observation import Observation

# In a recording of a real head, neither the gain nor the noise is quite what the model says. This
# power of the likelihood was chosen on `benchmarks/real.py regions halves`.
_TEMPERING = 0.4


@dataclass(frozen=True)
class Options:
    """A method's name, and its options as the user gave them."""

    method: str
    penalty: str | None = None
    parameter: str | float | None = None
    truncate: bool = False


class Estimate(NamedTuple):
    """What a method found. Whatever it leaves as None follows from the space's smooth prior."""

    kernel: Floats  # (unknowns, components)
    parameter: float
    settings: Mapping[str, Any]  # what it chose, as plain values
    variance: Floats | None = None  # (unknowns,), of its image at the strongest sample
    noise_variance: float | None = None
    precision: Floats | None = None  # (components, components), for errors of left-out channels


class Method(NamedTuple):
    """A method, and the options that it takes."""

    solve: Callable[[Problem[Any], Observation, Options], Estimate]
    images: tuple[str, ...] = (CORTEX, SOURCES)
    criteria: tuple[str, ...] = ()  # that may choose its parameter; without any, it has none
    takes_penalty: bool = False
    truncates: bool = False  # whether its parameter always counts components
    fits_mixture: bool = False  # whether it tells background from sensor noise by itself


def _regularise(problem: Problem[Any], observed: Observation, options: Options) -> Estimate:
    """Tikhonov's filter or a truncated SVD, under the penalty of the options."""
    assert options.penalty is not None
    data = observed.moments
    spectrum = problem.spectrum(options.penalty)
    # The likelihood of white noise on the cortex takes any noise for signal.
    criterion = options.parameter or ("discrepancy" if options.penalty == "norm" else "likelihood")
    variance = observed.noise.variance
    if variance is None and criterion == "discrepancy":
        variance = problem.fit_noise(data)[0]
    power = spectrum.power(data.second)
    choice = choose_parameter(spectrum, power, variance, criterion, options.truncate)
    settings = {"rule": criterion if isinstance(criterion, str) else "given"}
    kernel = spectrum.kernel(choice.filters)
    return Estimate(
        kernel, choice.parameter, settings, precision=spectrum.precision(choice.filters)
    )


def _tikhonov(problem: Problem[Any], observed: Observation, options: Options) -> Estimate:
    penalty = options.penalty
    if penalty is None and (options.parameter is None or isinstance(options.parameter, str)):
        penalty = problem.likely_penalty(observed.moments, observed.noise.variance)
    penalty = penalty or "laplacian"
    found = _regularise(problem, observed, replace(options, penalty=penalty))
    return found._replace(settings={"penalty": penalty, **found.settings})


def _truncated_svd(problem: Problem[Any], observed: Observation, options: Options) -> Estimate:
    penalty = options.penalty or "norm"
    found = _regularise(problem, observed, replace(options, penalty=penalty, truncate=True))
    return found._replace(settings={"penalty": penalty, **found.settings})


def _pseudoinverse(problem: Problem[Any], observed: Observation, options: Options) -> Estimate:
    """The generalized inverse of Shimoliunas (1994)."""
    found = _truncated_svd(problem, observed, replace(options, parameter=len(problem.channels)))
    return found._replace(settings={**found.settings, "rule": "none"})


def _minimum_norm(problem: Problem[Any], observed: Observation, options: Options) -> Estimate:
    """The estimates of He, Yao, Lian and Wu (2002). Each method's name is its penalty."""
    found = _regularise(problem, observed, replace(options, penalty=options.method))
    return found._replace(settings={**found.settings, "truncate": options.truncate})


def _cauchy(problem: Problem[Any], observed: Observation, options: Options) -> Estimate:
    """Quasi-reversibility, after Koshev, Yavich, Malovichko, Skidchenko and Fedorov (2020)."""
    assert isinstance(problem.space, CortexSpace)
    if observed.channels.groups.any() or not observed.noise.is_white:
        raise HeadFemError(
            "The Cauchy method takes white noise and channels that share one reference. "
            "Use method='tikhonov' for a noise covariance or separate bipolar chains."
        )
    variance = observed.noise.variance
    noise_std = None if variance is None else float(np.sqrt(variance))
    powers, axes = np.linalg.eigh(observed.moments.second)
    maps = axes * np.sqrt(len(powers) * np.maximum(powers, 0))  # they have the data's moment
    fit = problem.space.cauchy_fit(observed.channels, maps, options.parameter, noise_std)
    return Estimate(fit.kernel, fit.parameter, fit.settings)


def _adaptive(problem: Problem[Any], observed: Observation, options: Options) -> Estimate:
    observed.measured.check_signal()
    space = problem.space
    channels = observed.channels
    data = observed.moments
    noise = observed.noise
    misplacement = space.errors.misplacement(channels)
    level = noise.variance or problem.fit_noise(data)[0]
    whitener = misplacement.whitener(noise.whitener, data.second, level)
    priors = space.smooth_priors(channels, whitener)
    candidates = space.candidates(channels)
    known = KnownNoise(whitener, noise.variance)
    if observed.measured.baseline is not None and is_anatomical(space.errors.conductor.head):
        known = known._replace(tempering=_TEMPERING)
    if space.holds_background and noise.sensors is not None:
        outside = noise.sensors + misplacement.covariance(data.second)
        known = known._replace(outside=outside, edge=observed.noise_edge)
    found = adaptive_filter(problem.gain, candidates, priors, known, data)
    variance = found.variance + (space.candidate_error * found.kernel @ data.strongest) ** 2
    if found.agreement < AGREEMENT:
        note(
            f"The sampler's chains agree by only {found.agreement:.0%}, since the data allow "
            "several images. Read this one with its error bars, and narrow the window if you can."
        )
    settings = {"point_sources": found.sources, "chain_agreement": found.agreement}
    return Estimate(found.kernel, found.sources, settings, variance, found.noise)


METHODS = {
    "adaptive": Method(_adaptive, fits_mixture=True),
    "tikhonov": Method(_tikhonov, (CORTEX,), PARAMETER_CRITERIA, takes_penalty=True),
    "tsvd": Method(
        _truncated_svd, (CORTEX,), PARAMETER_CRITERIA, takes_penalty=True, truncates=True
    ),
    "pinv": Method(_pseudoinverse, (CORTEX,), takes_penalty=True),
    "cauchy": Method(_cauchy, (CORTEX,), cauchy_parameter.PARAMETER_CRITERIA),
    "lwmn": Method(_minimum_norm, (SOURCES,), PARAMETER_CRITERIA),
    "wmn": Method(_minimum_norm, (SOURCES,), PARAMETER_CRITERIA),
    "mn": Method(_minimum_norm, (SOURCES,), PARAMETER_CRITERIA),
}


def methods_for(image: str) -> list[str]:
    """The names of the methods that image the ``CORTEX``, or ``SOURCES``."""
    return [name for name, method in METHODS.items() if image in method.images]


def check_options(image: str, options: Options) -> None:
    """Refuse options that do not go together. It needs no head."""
    name = options.method
    check_choice("method", name, methods_for(image))
    method = METHODS[name]
    if options.penalty is not None:
        check_choice("penalty", options.penalty, PENALTIES)
        if not method.takes_penalty:
            raise HeadFemError(f"The method {name} has its own penalty. Leave the penalty out.")
    if method.criteria:
        if options.parameter is not None:
            truncates = method.truncates or options.truncate
            check_parameter(options.parameter, truncates, method.criteria)
    elif image == CORTEX:
        if options.parameter is not None:
            raise HeadFemError(f"The method {name} has no parameter. Use 'tsvd' or 'tikhonov'.")
    elif options.truncate or options.parameter not in (None, "likelihood"):  # the verb's default
        raise HeadFemError(f"The method {name} has no parameter or truncation. Leave them out.")
