"""What the data say apart from their reference, and what is known of their noise.

Noise is that of the sensors, which is white, plus the brain's background, which is smooth on the
scalp. The background's covariance is near B = L Lᵀ, for the gain L of dipoles all over the brain.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import softmax

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.core.log import note

_BACKGROUND_SHARES = np.geomspace(1e-2, 1e8, 81)  # of the white power: from none to all
_QUIETEST = 1e-4  # of the power: no gain of a real head is better than 1 %
_EMPTY = 1e-7  # a variance this far under the mean is rounding: FIF files hold single precision


class Noise(NamedTuple):
    """``whitener @ y`` holds no reference, and its noise is white."""

    whitener: Floats  # (components, electrodes)
    variance: float | None  # of each component, in V², where it is known


def contrasts(groups: Ints) -> Floats:
    """Orthonormal rows that span the differences between electrodes of the same group."""
    return np.asarray(null_space(1.0 * (np.unique(groups)[:, None] == groups)).T)


def whiten(groups: Ints, covariance: Floats) -> Noise:
    """The noise model of a covariance (electrodes, electrodes) in V², on any reference."""
    basis = contrasts(groups)
    variances, axes = np.linalg.eigh(basis @ covariance @ basis.T)
    mean = float(variances.mean())
    kept = variances > _EMPTY * abs(mean)
    if mean <= 0 or variances[0] < -1e-3 * mean or kept.sum() < 2:
        raise HeadFemError(
            "The noise covariance is zero or has negative variances. Estimate it again, or "
            "leave it out."
        )
    if not kept.all():
        note(
            f"The noise covariance has rank {kept.sum()} of {len(kept)}, as after ICA or a "
            "projector. The directions without noise were left out of the data."
        )
    return Noise((axes[:, kept] * np.sqrt(mean / variances[kept])).T @ basis, mean)


def background_covariance(gain: Floats) -> Floats:
    """B, with a mean variance of one, for a gain (electrodes, ...) of evenly spread sources."""
    flat = (gain - gain.mean(axis=0)).reshape(len(gain), -1)
    return np.asarray(flat @ flat.T / np.mean(np.sum(flat**2, axis=1)))


class Mixture(NamedTuple):
    """Noise with the covariance white · I + background · B."""

    white: float
    background: float

    @classmethod
    def fitted(cls, values: Floats, power: Floats, least: float = 0.0) -> "Mixture":
        """From B's eigenvalues and the noise's power along their axes, with at least so much white.

        The ratio of the two is the mean of its posterior in the logarithm, because the likeliest
        value is often none, which one map can never prove.
        """
        ratios = _BACKGROUND_SHARES / np.mean(np.abs(values))
        shapes = 1 + np.outer(ratios, np.maximum(values, 0))
        misfits = np.mean(power / shapes, axis=1)
        levels = np.maximum(misfits, max(least, 1e-200))
        costs = len(values) * (misfits / levels + np.log(levels)) + np.log(shapes).sum(axis=1)
        ratio, level = np.exp(np.log([ratios, levels]) @ softmax(-costs / 2))
        return cls(float(level), float(level * ratio))

    def variances(self, values: Floats) -> Floats:
        """Along the axes of B with these eigenvalues."""
        return self.white + self.background * np.maximum(values, 0)


def sensor_levels(scatter: Floats, background: Floats, groups: Ints, kinds: Ints) -> Floats:
    """The deviation (sensors,) of each kind of sensor's white noise, from the mean of y yᵀ.

    It shows in the fine patterns, which no source in the brain makes.
    """
    levels = np.empty(len(kinds))
    for kind in np.unique(kinds):
        own = np.ix_(kinds == kind, kinds == kind)
        basis = contrasts(groups[kinds == kind])
        values, axes = np.linalg.eigh(basis @ background[own] @ basis.T)
        power = np.sum(axes.T @ basis @ scatter[own] * (axes.T @ basis), axis=1)
        if not (len(power) and power.mean() > 0):
            raise HeadFemError("One kind of channel is flat, or has one channel. Leave it out.")
        least = _QUIETEST * power.mean()
        levels[kinds == kind] = np.sqrt(Mixture.fitted(values, power.clip(0), least).white)
    return levels


def baseline_covariance(baseline: Floats, groups: Ints, background: Floats | None = None) -> Floats:
    """The covariance of noise samples (electrodes, samples), shrunk towards a model of it.

    The model is white noise, plus as much of any ``background`` as the samples show. The shrinkage
    is the oracle-approximating one of Chen, Wiesel, Eldar and Hero (2010). Filtered samples are
    not independent, so their number is reduced by their autocorrelation.
    """
    basis = contrasts(groups)
    x, colour = basis @ (baseline - baseline.mean(axis=1, keepdims=True)), np.eye(len(basis))
    if not x.any():
        raise HeadFemError("The baseline is flat, so it shows no noise. Leave noise_cov out.")
    if background is not None:
        values, axes = np.linalg.eigh(basis @ background @ basis.T)
        variances = Mixture.fitted(values, np.mean((axes.T @ x) ** 2, axis=1)).variances(values)
        x, colour = axes.T @ x / np.sqrt(variances)[:, None], axes * np.sqrt(variances)
    size, count = x.shape
    sample = x @ x.T / (count - 1)
    trace, squares = np.trace(sample), np.sum(sample**2)
    lag = np.sum(x[:, 1:] * x[:, :-1]) / np.sum(x**2)
    independent = count * (1 - lag**2) / (1 + lag**2)
    spread = max(squares - trace**2 / size, 1e-12 * squares)
    share = min((squares + trace**2) / ((independent + 1) * spread), 1.0)
    shrunk = (1 - share) * sample + share * trace / size * np.eye(size)
    return np.asarray(basis.T @ colour @ shrunk @ colour.T @ basis)


class Moments(NamedTuple):
    """All that a kernel and its judgement need of the data y, however long they are."""

    scatter: Floats  # (electrodes, electrodes), the mean of y yᵀ
    strongest: Floats  # (electrodes,), the sample of the greatest global field power
    variance: float | None  # of the noise, where it is known
