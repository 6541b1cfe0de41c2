"""Smoothing interpolation of a scalp potential, with its smoothness taken from the data.

The potential is a constant plus a Gaussian process with the kernel -√(r² + ℓ²). Like the field
of a buried source, its spectrum falls exponentially, so it has no kinks for the Cauchy problem to
amplify. Raising the kernel's eigenvalues to a power acts as another ℓ, so one set of modes serves
all data. The power and the noise level maximise the marginal likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from headfem.core.arrays import Floats
from headfem.geometry.points import farthest_points

_MOST_CENTRES = 1600  # enough for spherical harmonics to degree 40
_WIDTH = 1.25  # ℓ over the geometric mean of the centres' spacing and spread
_POWERS = np.geomspace(0.5, 2, 11)
_RATIOS = np.geomspace(1e-14, 1e2, 97)  # the noise's variance over that of the first mode


class Smoothing(NamedTuple):
    """How much of each mode to keep."""

    kept: Floats  # (modes,), between 0 and 1
    noise: float  # in V, the standard deviation of one value


class ScalpSpline:
    """Smooth modes, orthonormal and of zero mean over the places (n, 3) that have values."""

    def __init__(self, places: Floats) -> None:
        self._places = self._centres = places
        if len(places) > _MOST_CENTRES:
            self._centres = places[farthest_points(places, _MOST_CENTRES)]
        gaps = KDTree(self._centres).query(self._centres, k=[2, 3, 4, 5])[0]
        spacing = np.median(gaps[np.isfinite(gaps)])
        self._width = _WIDTH * np.sqrt(spacing * np.linalg.norm(self._centres.std(axis=0)))
        among = self._kernel(self._centres)
        among -= among.mean(axis=0)  # the kernel is positive definite on sums of zero
        values, vectors = _leading(among - among.mean(axis=1, keepdims=True))
        vectors -= vectors.mean(axis=0)
        features = self._kernel(places)
        self._mean = features.mean(axis=0)
        features = (features - self._mean) @ (whitening := vectors / np.sqrt(values))
        values, vectors = _leading(features.T @ features)
        vectors /= np.sqrt(values)
        self._spectrum, self._weights = values / values[0], whitening @ vectors
        self.modes: Floats = features @ vectors  # (n, modes)

    def at(self, points: Floats, coefficients: Floats) -> Floats:
        """The sums of modes with these coefficients (modes, k) at other points, (points, k)."""
        return (self._kernel(points) - self._mean) @ (self._weights @ coefficients)

    def fit(self, values: Floats, noise_std: float | None = None) -> Smoothing:
        """One smoothing for all columns of the values (n, k)."""
        centred = values - values.mean(axis=0)
        coefficients = self.modes.T @ centred
        power = np.mean(coefficients**2, axis=1)
        rest = np.sum((centred - self.modes @ coefficients) ** 2) / values.shape[1]
        freedom = len(values) - 1
        signal = self._spectrum ** _POWERS[:, None, None] / _RATIOS[:, None]
        misfit = np.sum(power / (1 + signal), axis=2) + rest + 1e-200
        variance = np.full_like(misfit, noise_std**2) if noise_std else misfit / freedom
        cost = misfit / variance + freedom * np.log(variance) + np.log1p(signal).sum(axis=2)
        if noise_std == 0:
            cost[:, 1:] = np.inf
        best = np.unravel_index(cost.argmin(), cost.shape)
        kept = signal[best] / (1 + signal[best])
        return Smoothing(kept, float(np.sqrt(variance[best])))

    def typical(self, count: int) -> Floats:
        """The coefficients (modes, count) of fields that the kernel itself finds usual."""
        return np.sqrt(self._spectrum)[:, None] * (self.modes.T @ white_noise(self._places, count))

    def _kernel(self, points: Floats) -> Floats:
        return -np.sqrt(1 + cdist(points, self._centres, "sqeuclidean") / self._width**2)


def white_noise(places: Floats, count: int) -> Floats:
    """Fixed normal draws (places, count), which do not depend on the order of the places."""
    ranks = np.argsort(np.argsort(places @ np.sqrt([1, 2, 3])))
    return np.random.default_rng(0).normal(size=(len(places), count))[ranks]


def _leading(matrix: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues that stand above rounding, largest first, and their vectors."""
    values, vectors = eigh(matrix, driver="evd")
    sound = np.flatnonzero(values > 1e-13 * values[-1])[::-1]
    return values[sound], vectors[:, sound]
