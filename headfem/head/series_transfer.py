"""The exact transfer from the innermost sphere to the scalp."""

import numpy as np
from numpy.polynomial.legendre import legval
from scipy.interpolate import CubicSpline

from headfem.core.errors import Floats, HeadFemError
from headfem.geometry.surface import Surface
from headfem.head.series import _radial_factors, _terms
from headfem.head.spheres import Shells


def sphere_transfer(model: Shells, cortex: Surface, positions: Floats) -> Floats:
    """T (electrodes, points): each point's area times Σ (2n + 1) cₙ Pₙ(cos γ), with unit row sums.

    cₙ = hₙ(scalp) / hₙ(cortex) is the share of degree n that reaches the scalp.
    """
    if len(model.radii) < 2:
        raise HeadFemError(
            "A single sphere has no cortex under its scalp. Give two shells or more."
        )
    radii = np.array(model.radii) / model.radii[-1]
    n = np.arange(1.0, _terms(radii[0]) + 1)
    _, beta, _, h = _radial_factors(radii, np.array(model.conductivities), n)
    shares = radii[0] ** (n + 1) * h[:, -1] * (1 + beta[:, -1]) / (h[:, 0] * (1 + beta[:, 0]))
    angles = np.linspace(0, np.pi, 4000)
    values = legval(np.cos(angles), np.r_[1, (2 * n + 1) * shares])
    a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (positions, cortex.points))
    density = CubicSpline(angles, values, bc_type="clamped")(np.arccos(np.clip(a @ b.T, -1, 1)))
    transfer = density * cortex.areas
    return np.asarray(transfer / transfer.sum(axis=1, keepdims=True))
