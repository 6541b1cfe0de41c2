"""Directions that a recording has lost to ICA, PCA, interpolation or Maxwell filtering."""

from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError

# A variance this far under the mean is rounding: FIF files hold single precision.
_EMPTY = 1e-7
# Filters also leave weak directions, but those fade by degrees. Lost ones lie under a cliff.
_CLIFF = 1e3
_SPARE_SAMPLES = 3  # a baseline, a trend and a reference in time each cost the data one direction


def lost_in_data(samples: Floats, least: int) -> Floats:
    """The directions (components, k) in which samples (components, times) hold only rounding.

    Under a rank of ``least`` the samples are taken for a simulation of a few sources without
    noise, whose empty directions say that nothing is there.
    """
    count, length = samples.shape
    varying = samples - samples.mean(axis=1, keepdims=True)
    if length <= least or not varying.any():
        return np.empty((count, 0))
    variances, axes = np.linalg.eigh(varying @ varying.T)
    empty = int(np.sum(variances <= _EMPTY * variances.mean()))
    floor = np.finfo(float).eps * variances[-1]
    steps = variances[1 : empty + 1] / np.maximum(variances[:empty], floor)
    cliffs = np.flatnonzero(steps[: max(count - least, 0)] > _CLIFF)
    lost = int(cliffs[-1]) + 1 if len(cliffs) else 0
    if count - lost + _SPARE_SAMPLES >= length:  # too few samples to fill more directions
        lost = 0
    return axes[:, :lost]


def lost_in_covariance(covariance: Floats) -> Floats:
    """The directions (components, k) in which a noise covariance holds no noise."""
    variances, axes = np.linalg.eigh(covariance)
    mean = float(variances.mean())
    empty = variances <= _EMPTY * abs(mean)
    if mean <= 0 or variances[0] < -1e-3 * mean or np.sum(~empty) < 2:
        raise HeadFemError(
            "The noise covariance is zero or has negative variances. Estimate it again, or "
            "leave it out."
        )
    return axes[:, empty]


def maxwell_rank(info: Any) -> int | None:
    """How many multipoles Maxwell filtering (Taulu and Kajola, 2005) kept, if it was applied."""
    records = (step.get("max_info", {}).get("sss_info") for step in info.get("proc_history", ()))
    record = next((record for record in records if record), None)
    if record is None:
        return None
    inner = (record["in_order"] + 1) ** 2 - 1
    return int(np.sum(record["components"][:inner])) if "components" in record else int(inner)


def weakest_directions(covariance: Floats, rank: int) -> Floats:
    """All but the strongest ``rank`` eigenvectors (channels, k) of a covariance.

    Rounding, or runs with other head positions, give the rest a little noise and no true field.
    A diagonal covariance was assumed and not measured, so it shows none.
    """
    if not np.triu(covariance, 1).any():
        return np.empty((len(covariance), 0))
    return np.linalg.eigh(covariance)[1][:, : max(len(covariance) - rank, 0)]
