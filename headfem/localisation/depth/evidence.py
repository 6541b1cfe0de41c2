"""Criteria for the depth of a source, on plain matrices.

Data y (n,) and gains (n, sources, 3) come whitened and free of any reference. An evidence is the
logarithm of a model's marginal likelihood over that of white noise alone. The unit of the data
drops out of it.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp

from headfem.core.arrays import Floats

_NOISE_SHARES = np.geomspace(1e-9, 1e2, 111)[:, None]  # of the layer's strongest component
_DIPOLE_FREEDOM = 5  # three moments, and two coordinates within the layer


def layer_evidence(covariance: Floats, y: Floats) -> float:
    """For independent dipoles all over a layer: y ~ N(0, θ (C + λ I)), with C = G Gᵀ."""
    values, vectors = np.linalg.eigh(covariance)
    variances = np.maximum(values / values[-1], 0) + _NOISE_SHARES
    misfit = (1 / variances) @ (vectors.T @ y) ** 2 / (y @ y)
    each = -(len(y) * np.log(misfit) + np.log(variances).sum(axis=1)) / 2
    return float(logsumexp(each) - np.log(len(each)))


def dipole_residuals(gain: Floats, y: Floats) -> Floats:
    """What the best dipole at each position leaves of the data, (sources, n)."""
    fields = gain.swapaxes(0, 1)
    normal = fields.swapaxes(1, 2) @ fields
    normal += 1e-12 * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    return np.asarray(y - (fields @ np.linalg.solve(normal, (y @ fields)[:, :, None]))[:, :, 0])


def dipole_evidence(unexplained: Floats, count: int) -> Floats:
    """For one dipole that leaves this share of the power of ``count`` components.

    Its five coordinates have Zellner's prior, with the most likely strength 1 + g.
    """
    left = np.clip(unexplained, 1e-12, 1)
    strength = np.maximum((1 - left) / left * (count / _DIPOLE_FREEDOM - 1), 1)
    misfit = left + (1 - left) / strength
    return np.asarray(-(count * np.log(misfit) + _DIPOLE_FREEDOM * np.log(strength)) / 2)


class Posterior(NamedTuple):
    """What a curve of evidence says, if all depths in its range are alike beforehand."""

    depth: float  # the median
    interval: tuple[float, float]  # holds 95 %
    evidence: float  # of the model, over all depths


def posterior(depths: Floats, evidence: Floats) -> Posterior:
    """Integrate a curve of evidence over rising depths."""
    fine = np.linspace(depths[0], depths[-1], 2001)
    curve = PchipInterpolator(depths, evidence)(fine)
    total = logsumexp(curve)
    low, median, high = fine[np.searchsorted(np.exp(curve - total).cumsum(), [0.025, 0.5, 0.975])]
    return Posterior(float(median), (float(low), float(high)), float(total - np.log(len(fine))))


def first_jump(depths: Floats, curve: Floats) -> float | None:
    """Koshev's Algorithm 1: the middle of the first layer where a curve rises by over its mean."""
    jumps = np.flatnonzero(np.diff(curve) > curve.mean())
    return float(depths[jumps[0] : jumps[0] + 2].mean()) if len(jumps) else None


def past_the_peak(depths: Floats, curve: Floats) -> float | None:
    """The middle of the layer under a curve's maximum, unless the curve rises to its end."""
    top = int(curve.argmax())
    return float(depths[top : top + 2].mean()) if top + 1 < len(curve) else None
