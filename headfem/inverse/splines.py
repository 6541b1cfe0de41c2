"""Interpolation over any surface, after Oostendorp, van Oosterom and Huiskamp (1989)."""

import numpy as np
from scipy.spatial.distance import cdist

from headfem.core.arrays import Floats
from headfem.geometry.surface import Surface
from headfem.inverse.noise import contrasts
from headfem.inverse.priors import SurfacePrior
from headfem.inverse.spectrum import Spectrum

_RIDGE = 1e-12  # keeps the matrix bounded where electrodes lie closer than the surface's points
_LINEAR = 1e2  # the variance of linear maps, beside that of the rest


def smooth_to_surface(surface: Surface, positions: Floats, penalty: str = "laplacian") -> Floats:
    """The matrix (points, electrodes) that spreads values at positions over a surface.

    The result has the least ∫ (Δu)² of all that take these values. With the penalty "gradient"
    it has the least ∫ |∇u|², and so Δu = 0 between the positions. Each row sums to one.
    """
    if len(positions) == 1:
        return np.ones((len(surface.points), 1))
    sampler = surface.sampler(positions).toarray()
    differences = contrasts(np.zeros(len(positions), np.int64))
    spectrum = Spectrum.of(sampler, SurfacePrior(surface).spread(sampler, penalty), differences)
    kernel = spectrum.kernel(spectrum.tikhonov(_RIDGE))
    return np.asarray(kernel - sampler.mean(axis=0) @ kernel + 1 / len(positions))


def completion(positions: Floats, basis: Floats) -> Floats:
    """The matrix (electrodes, components) that gives whole maps from their components.

    The rows of ``basis`` (components, electrodes) are orthonormal and sum to zero. What they miss,
    as after a projector, is filled in so that the map is smoothest: that of the cubic spline r³.
    """
    if len(basis) >= len(positions) - 1:
        return basis.T
    distances = cdist(positions, positions)
    distances /= distances.max()
    # r³ is a covariance apart from linear maps, which the second term leaves almost free.
    covariance = distances**3 - _LINEAR * distances**2
    cross_covariance = covariance @ basis.T
    whole = cross_covariance @ np.linalg.pinv(basis @ cross_covariance, hermitian=True)
    return np.asarray(whole - whole.mean(axis=0))
