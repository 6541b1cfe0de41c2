"""The evidence for one more source at each of many places.

Whitened data y ~ N(0, I) gain a source with whitened gain G (components, d) and moment
q ~ N(0, γ I). With S = Gᵀ G and b = Gᵀ y, the logarithm of the Bayes factor is

    ½ γ bᵀ (I + γ S)⁻¹ b - ½ ln det(I + γ S).
"""

import numpy as np
from scipy.linalg import lapack

from headfem.core.arrays import Floats

_MOST_COMPONENTS = 128  # the scalp shows no finer detail, and the work grows with their square
_PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)


def whitening(covariance: Floats) -> Floats:
    """The lower triangular Z with Z C Zᵀ = I."""
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0])


def normalised(gain: Floats) -> tuple[Floats, Floats]:
    """A gain (components, places, d) as (places, d, components), each place with a norm of one.

    Also returns the norms (places,). The result is in single precision, which halves a scan's time.
    """
    norms = np.sqrt(np.einsum("cpd,cpd->p", gain, gain))
    norms = np.maximum(norms, 1e-6 * norms.max())
    return np.ascontiguousarray((gain / norms[:, None]).transpose(1, 2, 0), np.float32), norms


def log_bayes_factors(gain: Floats, whitener: Floats, maps: Floats, variances: Floats) -> Floats:
    """(variances γ, places), for a gain (places, d, components) and maps (components, count).

    The maps are independent, and share γ. d is 1 or 3.
    """
    (places, axes, size), gamma = gain.shape, variances[:, None]
    fields = gain.reshape(-1, size) @ whitener.T.astype(gain.dtype)
    seen = (fields @ (whitener @ maps).astype(gain.dtype)).reshape(places, axes, -1).astype(float)
    fields = fields.reshape(places, axes, -1)
    if axes == 1:
        volume = 1 + gamma * np.einsum("pdc,pdc->p", fields, fields)
        fit = np.einsum("pdm,pdm->p", seen, seen)
    else:
        s, q = (
            np.array([np.einsum("pc,pc->p", x[:, i], x[:, j]) for i, j in _PAIRS], float)
            for x in (fields, seen)
        )
        q[3:] *= 2
        # det(I + γ S) and the adjugate of I + γ S are polynomials in γ.
        adjugate = s[[1, 0, 0, 4, 3, 3]] * s[[2, 2, 1, 5, 5, 4]]
        adjugate -= s[[5, 4, 3, 3, 4, 0]] * s[[5, 4, 3, 2, 1, 5]]
        trace, power = s[:3].sum(axis=0), q[:3].sum(axis=0)
        determinant = np.maximum(np.sum(s[[0, 3, 4]] * adjugate[[0, 3, 4]], axis=0), 0)
        volume = 1 + gamma * (trace + gamma * (adjugate[:3].sum(axis=0) + gamma * determinant))
        linear, square = trace * power - np.sum(s * q, axis=0), np.sum(adjugate * q, axis=0)
        fit = power + gamma * (linear + gamma * square)
    return np.asarray(gamma * fit / volume - maps.shape[1] * np.log(volume)) / 2


def main_maps(scatter: Floats, most: int) -> Floats:
    """Maps (components, k) that stand for a recording with this mean of y yᵀ, in white noise.

    They are its principal components that stand out, scaled so that their own mean of y yᵀ is
    that part of the recording's. Neighbouring samples repeat each other, and these do not.
    """
    powers, axes = np.linalg.eigh(scatter)
    powers, axes = powers[::-1], axes[:, ::-1]
    # White noise of any length has no eigenvalue over 4 / 0.65 times its median (Marchenko-Pastur).
    clear = powers > max(6.2 * np.median(powers), 1e-3 * powers[0])
    count = int(np.clip(clear.sum(), 1, most))
    return np.asarray(axes[:, :count] * np.sqrt(count * np.maximum(powers[:count], 0)))


def coarsest_components(whitener: Floats, smooth: Floats) -> Floats:
    """The whitener, cut down to the components in which a smooth covariance is largest."""
    if len(whitener) <= _MOST_COMPONENTS:
        return whitener
    return np.asarray(
        np.linalg.eigh(whitener @ smooth @ whitener.T)[1][:, -_MOST_COMPONENTS:].T @ whitener
    )
