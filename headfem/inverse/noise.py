"""What the data say apart from their reference, and what is known of their noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.core.log import note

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


def baseline_covariance(baseline: Floats, groups: Ints) -> Floats:
    """The covariance of noise samples (electrodes, samples), shrunk towards white noise.

    The shrinkage is the oracle-approximating one of Chen, Wiesel, Eldar and Hero (2010). Filtered
    samples are not independent, so their number is reduced by their autocorrelation.
    """
    basis = contrasts(groups)
    x = basis @ (baseline - baseline.mean(axis=1, keepdims=True))
    size, count = x.shape
    sample = x @ x.T / (count - 1)
    trace, squares = np.trace(sample), np.sum(sample**2)
    if trace == 0:
        raise HeadFemError("The baseline is flat, so it shows no noise. Leave noise_cov out.")
    lag = np.sum(x[:, 1:] * x[:, :-1]) / np.sum(x**2)
    independent = count * (1 - lag**2) / (1 + lag**2)
    spread = max(squares - trace**2 / size, 1e-12 * squares)
    share = min((squares + trace**2) / ((independent + 1) * spread), 1.0)
    return np.asarray(
        basis.T @ ((1 - share) * sample + share * trace / size * np.eye(size)) @ basis
    )


class Moments(NamedTuple):
    """All that a kernel and its judgement need of the data y, however long they are."""

    scatter: Floats  # (electrodes, electrodes), the mean of y yᵀ
    strongest: Floats  # (electrodes,), the sample of the greatest global field power
    variance: float | None  # of the noise, where it is known
