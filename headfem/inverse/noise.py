"""The model of a recording's noise, on the components that its channels measure.

Noise is that of the sensors, which is white, plus the brain's background, which is smooth on the
scalp. The background's covariance is near B = L Lᵀ, for the gain L of dipoles all over the brain
(de Munck, Vijn and Lopes da Silva, 1992).
"""

from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import softmax

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.inverse.response import independent_share
from headfem.inverse.scan import whitening

_BACKGROUND_RATIOS = np.geomspace(1e-2, 1e8, 81)  # of the white power: from none to all
_CHANNEL_PRIOR = 10.0  # the weight of the common level in a channel's own, in independent samples
_QUIETEST = 1e-4  # of the power: no gain of a real head is better than 1 %


class NoiseKind(Enum):
    """Where a noise model comes from. The values are the words that results show."""

    WHITE_ESTIMATED = "white, estimated"
    WHITE_GIVEN = "white, given"
    WHITE_BY_AMPLIFIER = "white for each kind of channel, estimated"
    COVARIANCE_GIVEN = "covariance, given"
    COVARIANCE_OF_BASELINE = "covariance of the baseline"
    MIXTURE_OF_BASELINE = "sensor noise and background, from the baseline"
    MIXTURE_FITTED = "sensor noise and background, fitted"
    MIXTURE_EQUAL = "sensor noise and background, in equal parts"


class NoiseModel(NamedTuple):
    """The noise of ``whitener @ y`` is white, with this variance."""

    kind: NoiseKind
    whitener: Floats  # (components, components)
    variance: float | None  # in V², or None where a method must find it in the data
    sensors: Floats | None = None  # the covariance of its part that is not the brain's, if known

    @classmethod
    def of(cls, kind: NoiseKind, covariance: Floats, *, level_known: bool = True) -> "NoiseModel":
        """The model of a positive definite covariance (components, components)."""
        variances, axes = np.linalg.eigh(covariance)
        mean = float(variances.mean())
        whitener = (axes * np.sqrt(mean / variances)).T
        return cls(kind, whitener, mean if level_known else None)

    @property
    def is_white(self) -> bool:
        """Whether all channels have the same noise, each its own."""
        return self.kind in (NoiseKind.WHITE_ESTIMATED, NoiseKind.WHITE_GIVEN)

    @property
    def from_baseline(self) -> bool:
        """Whether it was learnt from samples that hold no response."""
        return self.kind in (NoiseKind.COVARIANCE_OF_BASELINE, NoiseKind.MIXTURE_OF_BASELINE)


class Moments(NamedTuple):
    """All that a filter and its error bars need of the data y, however long they are."""

    second: Floats  # (components, components), the mean of y yᵀ
    strongest: Floats  # (components,), the sample of the greatest global field power


class Background:
    """B = L Lᵀ for the gain L (sensors, dipoles, d) of dipoles all over the brain, in any unit.

    ``depths`` (dipoles,) are shares of the cortex's radius. Where only a gain is known, its own
    sources make the background.
    """

    def __init__(self, gain: Floats, depths: Floats | None = None) -> None:
        self.gain = gain
        self._depths = depths

    def covariance(self, matrix: Floats, under: float = 0.0) -> Floats:
        """M B Mᵀ with a mean variance of one, for the dipoles under a depth."""
        gain = self.gain if self._depths is None else self.gain[:, self._depths > under]
        columns = matrix @ gain.reshape(len(gain), -1)
        return np.asarray(columns @ columns.T / np.mean(np.sum(columns**2, axis=1)))


def contrasts(groups: Ints) -> Floats:
    """Orthonormal rows that span the differences between sensors of the same group."""
    return np.asarray(null_space(1.0 * (np.unique(groups)[:, None] == groups)).T)


def power_along(axes: Floats, second_moment: Floats) -> Floats:
    """The mean square (k,) along each of some columns (components, k), from the mean of y yᵀ."""
    return np.maximum(np.sum(axes * (second_moment @ axes), axis=0), 0)


class NoiseMixture(NamedTuple):
    """Noise with the covariance white · I + background · B."""

    white: float
    background: float

    @classmethod
    def fit(
        cls, eigenvalues: Floats, power: Floats, least: float = 0.0, white_odds: float = 0.0
    ) -> "NoiseMixture":
        """From B's eigenvalues and the noise's power along their axes, with at least so much white.

        The ratio of the two is the mean of its posterior in the logarithm, because the likeliest
        value is often none, which one map can never prove. ``white_odds`` are those that there is
        no background at all, beforehand.
        """
        ratios = _BACKGROUND_RATIOS / np.mean(np.abs(eigenvalues))
        shapes = 1 + np.outer(ratios, np.maximum(eigenvalues, 0))
        misfits = np.mean(power / shapes, axis=1)
        levels = np.maximum(misfits, max(least, 1e-200))
        deviances = len(power) * (misfits / levels + np.log(levels)) + np.log(shapes).sum(axis=1)
        deviances[0] -= 2 * np.log1p(white_odds * len(ratios))
        posterior = softmax(-deviances / 2)
        white = np.exp(posterior @ np.log(levels))
        ratio = np.exp(posterior @ np.log(ratios))
        return cls(float(white), float(white * ratio))

    def variances(self, eigenvalues: Floats) -> Floats:
        """The noise's variances along the axes of B with these eigenvalues."""
        return self.white + self.background * np.maximum(eigenvalues, 0)


def white_level(second_moment: Floats, background: Floats, basis: Floats, chosen: Bools) -> float:
    """The variance of the white noise of some chosen sensors, given a basis (components, sensors).

    It shows in their fine patterns, which no source in the brain makes.
    """
    own = null_space(basis[:, ~chosen].T, rcond=1e-8) if not chosen.all() else np.eye(len(basis))
    eigenvalues, axes = np.linalg.eigh(own.T @ background @ own)
    power = power_along(own @ axes, second_moment)
    if not (len(power) and power.mean() > 0):
        raise HeadFemError("One kind of channel is flat, or has one channel. Leave it out.")
    return NoiseMixture.fit(eigenvalues, power, _QUIETEST * power.mean()).white


def baseline_covariance(baseline: Floats) -> Floats:
    """The covariance of noise samples (components, samples), shrunk towards white noise."""
    return shrunk_covariance(_centred(baseline))


def baseline_mixture(baseline: Floats, background: Floats, sensors: Floats) -> NoiseModel:
    """The covariance of noise samples (components, samples), shrunk towards a model of it.

    The model is as much of the ``background`` as the samples show, plus each sensor's own noise.
    ``sensors`` (components, sensors) holds the pattern of each, in proportion to its usual size.
    """
    samples = _centred(baseline)
    of_sensors, of_brain = _sensors_and_background(samples, sensors, background)
    whitener = whitening(of_sensors + of_brain)
    colouring = np.linalg.inv(whitener)
    covariance = colouring @ shrunk_covariance(whitener @ samples) @ colouring.T
    return NoiseModel.of(NoiseKind.MIXTURE_OF_BASELINE, covariance)._replace(sensors=of_sensors)


def _centred(baseline: Floats) -> Floats:
    samples = baseline - baseline.mean(axis=1, keepdims=True)
    if not samples.any():
        raise HeadFemError("The baseline is flat, so it shows no noise. Leave noise_cov out.")
    return np.asarray(samples)


def _sensors_and_background(
    samples: Floats, sensors: Floats, background: Floats
) -> tuple[Floats, Floats]:
    """Σ_i d_i s_i s_iᵀ and b B for samples (components, n), where s_i is the pattern of sensor i.

    Muscles and poor contacts make the d_i differ. They start at one common level, and move by
    MacKay's (1992) fixed point as far as the number of independent samples allows.
    """
    whitener = whitening(sensors @ sensors.T)
    eigenvalues, axes = np.linalg.eigh(whitener @ background @ whitener.T)
    mixture = NoiseMixture.fit(eigenvalues, np.mean((axes.T @ whitener @ samples) ** 2, axis=1))
    second_moment = samples @ samples.T / samples.shape[1]
    count = samples.shape[1] * independent_share(whitener @ samples)
    variances = np.full(sensors.shape[1], mixture.white)
    level = mixture.background
    for _ in range(10):
        precision = np.linalg.inv(sensors * variances @ sensors.T + level * background)
        weighted = precision @ second_moment @ precision
        observed = count * variances**2 * power_along(sensors, weighted)
        freedom = count * variances * power_along(sensors, precision)
        common = np.median(variances)
        variances = (observed + _CHANNEL_PRIOR * common) / (freedom + _CHANNEL_PRIOR)
        level *= np.sum(background * weighted) / np.sum(background * precision)
    return sensors * variances @ sensors.T, level * background


def shrunk_covariance(samples: Floats) -> Floats:
    """The covariance of samples (components, count) of zero mean, shrunk towards white noise.

    The shrinkage is the oracle-approximating one of Chen, Wiesel, Eldar and Hero (2010). Filtered
    samples are not independent, so their number is reduced by their autocorrelation.
    """
    size, count = samples.shape
    covariance = samples @ samples.T / (count - 1)
    trace = np.trace(covariance)
    squares = np.sum(covariance**2)
    independent = count * independent_share(samples)
    from_white = max(squares - trace**2 / size, 1e-12 * squares)
    shrinkage = min((squares + trace**2) / ((independent + 1) * from_white), 1.0)
    return np.asarray((1 - shrinkage) * covariance + shrinkage * trace / size * np.eye(size))
