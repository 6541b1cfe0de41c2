"""CSF, grey and white matter as a mixture of Gaussians, under a smooth bias field."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.geometry.images import Image, coordinates, part_of
from headfem.geometry.levels import Grid, Values

_DEGREE = 4  # of the bias field's logarithm: it follows a coil's profile, and no gyrus
_POWERS = np.array([p for p in product(range(_DEGREE + 1), repeat=3) if sum(p) <= _DEGREE])
_ROUNDS = 25


@dataclass(frozen=True, eq=False)
class Bias:
    """A smooth field by which a scan is too bright."""

    weights: Floats  # of the monomials in its logarithm
    places: Floats  # (n, 3) in m: the voxels that it was fitted to

    def on(self, grid: Grid) -> Values:
        """The field on a grid. Beyond the brain it is carried outwards, as polynomials run off."""
        coarse = part_of(grid, (slice(None, None, max(round(0.008 / grid.spacing.max()), 1)),) * 3)
        coarse = Grid(coarse.origin, coarse.axes, tuple(n + 1 for n in coarse.shape))
        points = np.stack(coordinates(coarse, np.eye(4)), axis=-1).reshape(-1, 3)
        nearest = KDTree(self.places).query(points, eps=0.2)[1]
        logs = (_monomials(self.places) @ self.weights)[nearest].reshape(coarse.shape)
        return np.exp(Image(coarse, logs).blurred(0.005).on(grid).values)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Brightness, once the bias field is divided out. White matter has 1."""

    means: Floats  # of CSF, grey and white
    deviations: Floats
    bias: Bias


def fit_bias(places: Floats, values: Floats) -> Bias:
    """The field through voxels (n,) of one tissue."""
    logs = np.log(np.maximum(values, 0.1 * np.median(values)))
    return Bias(np.linalg.lstsq(_monomials(places), logs)[0], places)


def _monomials(places: Floats) -> Floats:
    scaled = (places - places.mean(axis=0)) / (2 * places.std(axis=0))
    x, y, z = (np.vander(axis, _DEGREE + 1, increasing=True) for axis in scaled.T)
    return x[:, _POWERS[:, 0]] * y[:, _POWERS[:, 1]] * z[:, _POWERS[:, 2]]


def fit_mixture(places: Floats, values: Floats, priors: Floats) -> Mixture:
    """Expectation-maximisation on voxels (n,) of the brain with priors (n, 3).

    The bias field is the weighted least-squares fit to the logarithm of what grey and white matter
    leave unexplained (Van Leemput et al. 1999).
    """
    basis = np.ascontiguousarray(_monomials(places).T)
    values = np.maximum(values, 1e-3 * np.median(values))
    logs = np.log(values)
    shares = priors = np.ascontiguousarray(priors.T)
    weights = np.zeros(len(_POWERS))
    for _ in range(_ROUNDS):
        even = values / np.exp(weights @ basis)
        counts = shares.sum(axis=1)
        means = shares @ even / counts
        squares = (even - means[:, None]) ** 2
        deviations = np.maximum(np.sqrt(np.vecdot(shares, squares) / counts), 0.02 * means[2])
        fits = priors * np.exp(squares / (-2 * deviations[:, None] ** 2)) / deviations[:, None]
        # The constant stands for vessels and fat, which belong to no class.
        shares = fits / (fits.sum(axis=0) + 0.02 / means[2])
        precisions = (means[1:] / deviations[1:]) ** 2
        total = precisions @ shares[1:]
        wanted = total * logs - (precisions * np.log(means[1:])) @ shares[1:]
        weighted = basis * np.sqrt(total)
        weights = np.linalg.solve(weighted @ weighted.T, basis @ wanted)
    weights[0] += np.log(means[2])
    return Mixture(means / means[2], deviations / means[2], Bias(weights, places))
