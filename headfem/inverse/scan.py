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
    places, axes, size = gain.shape
    gamma = variances[:, None]
    whitened = gain.reshape(-1, size) @ whitener.T.astype(gain.dtype)
    b = (whitened @ (whitener @ maps).astype(gain.dtype)).reshape(places, axes, -1).astype(float)
    whitened = whitened.reshape(places, axes, -1)
    if axes == 1:
        determinant = 1 + gamma * np.einsum("pdc,pdc->p", whitened, whitened)
        quadratic = np.einsum("pdm,pdm->p", b, b)
    else:
        determinant, quadratic = _cayley_hamilton(_gram(whitened), _gram(b), gamma)
    return np.asarray(gamma * quadratic / determinant - maps.shape[1] * np.log(determinant)) / 2


def _gram(rows: Floats) -> Floats:
    """X Xᵀ for each X of (places, 3, n), as its entries xx, yy, zz, xy, xz, yz: (6, places)."""
    return np.array([np.einsum("pc,pc->p", rows[:, i], rows[:, j]) for i, j in _PAIRS], float)


def _cayley_hamilton(s: Floats, outer: Floats, gamma: Floats) -> tuple[Floats, Floats]:
    """det(I + γ S) and bᵀ adj(I + γ S) b for all γ at once, from the entries of S and of b bᵀ.

    det(I + γ S) = 1 + γ tr S + γ² tr adj S + γ³ det S,
    adj(I + γ S) = I + γ (I tr S - S) + γ² adj S.
    """
    xx, yy, zz, xy, xz, yz = s
    diagonal = [yy * zz - yz**2, xx * zz - xz**2, xx * yy - xy**2]
    adjugate = np.array([*diagonal, xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz])
    trace = xx + yy + zz
    det = np.maximum(xx * adjugate[0] + xy * adjugate[3] + xz * adjugate[4], 0)
    determinant = 1 + gamma * (trace + gamma * (adjugate[:3].sum(axis=0) + gamma * det))

    weights = outer * np.array([1, 1, 1, 2, 2, 2])[:, None]  # entries off the diagonal stand twice
    constant = outer[:3].sum(axis=0)
    linear = trace * constant - np.sum(s * weights, axis=0)
    square = np.sum(adjugate * weights, axis=0)
    return determinant, constant + gamma * (linear + gamma * square)


def main_maps(second_moment: Floats, most: int, noise_edge: float = 0.0) -> Floats:
    """Maps (components, k) that stand for a recording with this mean of y yᵀ, in white noise.

    They are its principal components that stand out, scaled so that their own mean of y yᵀ is
    that part of the recording's. Neighbouring samples repeat each other, and these do not.
    ``noise_edge`` is the largest power that noise is known to reach in one component.
    """
    powers, axes = np.linalg.eigh(second_moment)
    powers = powers[::-1]
    axes = axes[:, ::-1]
    # White noise of any length has no eigenvalue over 4 / 0.65 times its median (Marchenko-Pastur).
    clear = powers > max(6.2 * np.median(powers), 1e-3 * powers[0], noise_edge)
    count = int(np.clip(clear.sum(), 1, most))
    return np.asarray(axes[:, :count] * np.sqrt(count * np.maximum(powers[:count], 0)))


def coarsest_components(whitener: Floats, smooth: Floats) -> Floats:
    """The whitener, cut down to the components in which a smooth covariance is largest."""
    if len(whitener) <= _MOST_COMPONENTS:
        return whitener
    return np.asarray(
        np.linalg.eigh(whitener @ smooth @ whitener.T)[1][:, -_MOST_COMPONENTS:].T @ whitener
    )
