"""The expected error and the resolution of a linear image of the cortex."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.geometry.points import farthest_points
from headfem.geometry.surface import Surface
from headfem.inverse.parameter import fit_prior
from headfem.inverse.spectrum import Spectrum

_PROBES = 300  # points whose spread is measured, about 15 mm apart on an adult's cortex


def unseen_variance(spectrum: Spectrum, transfer: Floats, draws: Floats) -> Floats:
    """The prior's variance (points,) that even exact data leave, from draws (points, n) of it."""
    data = transfer @ draws
    missed = draws - data.mean(axis=0) - spectrum.kernel(spectrum.tikhonov(0)) @ data
    return np.asarray(np.mean(missed**2, axis=1) / spectrum.scale)


def standard_deviation(
    spectrum: Spectrum, unseen: Floats, power: Floats, variance: float | None, kernel: Floats
) -> Floats:
    """The expected error (points,) of any linear image, under the prior that the data favour.

    It is the posterior variance, plus the kernel's expected distance from the posterior mean.
    """
    s = spectrum.values
    weight, scale = fit_prior(s, power, variance)
    patterns = spectrum.patterns
    total = unseen + np.einsum("pc,pc,c->p", patterns, patterns, weight / (s * (s + weight)))
    apart = kernel @ spectrum.columns - patterns / (s + weight)
    total += apart**2 @ (s + weight)
    return np.asarray(np.sqrt(scale * total))


class PointSpread:
    """The width of the image of a point, measured at evenly spread probes and interpolated."""

    def __init__(self, cortex: Surface) -> None:
        self._areas = cortex.areas.astype(np.float32)
        self._probes = farthest_points(cortex.points, min(_PROBES, len(cortex.points)))
        distances, near = KDTree(cortex.points[self._probes]).query(cortex.points, k=[1, 2, 3, 4])
        weights = np.maximum(1 - distances / distances[:, -1:], 1e-9) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        self._between = sparse.csr_array(
            (weights.ravel(), near.ravel(), 4 * np.arange(len(near) + 1)),
            shape=(len(near), len(self._probes)),
        )

    def width(self, kernel: Floats, transfer: Floats) -> Floats:
        """The diameter (points,) of a disc as large as the area where a point's image is at
        least half as high as at the point itself."""
        images = transfer[:, self._probes].T.astype(np.float32) @ kernel.T.astype(np.float32)
        own = images[np.arange(len(images)), self._probes]
        floor = np.median(images[:, self._probes], axis=1)
        area = (images >= ((own + floor) / 2)[:, None]) @ self._areas
        return np.asarray(self._between @ (2 * np.sqrt(area.astype(float) / np.pi)))
