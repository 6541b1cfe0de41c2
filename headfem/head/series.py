"""The Legendre series for point sources in any number of concentric shells.

A unit current at x₀ gives, at x,

    u = Σ_{n≥1} (2n + 1) / 4π · g_n(r, r₀) · P_n(cos γ),    g_n = f_n(r<) h_n(r>) / W_n,

where f_n is the radial solution that is finite at the centre, h_n the one with no current through
the scalp, and W_n = σ r² (f' h - f h') is constant. Each is held as a power of r times a bounded
factor, so no degree overflows. A dipole's potential is the gradient of u in x₀, together with that
of the degree-0 term, which is zero at points farther out than the source.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.legendre import legval

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.geometry.surface import Surface

if TYPE_CHECKING:
    from headfem.head.spheres import SphereModel

_TAIL = 1e-14  # the size of the first term left out, relative to the first term
_MOST_TERMS = 200_000  # enough for a point and a source 0.03 % of the radius apart in depth


def _radial_factors(radii: Floats, sigma: Floats, n: Floats) -> tuple[Floats, ...]:
    """Coefficients (degrees, shells) of the radial solutions in a shell from a to b:

        f = F rⁿ (1 + α (a/r)^(2n+1)),    h = H r^-(n+1) (1 + β (r/b)^(2n+1)).

    They follow from the continuity of u and of σ ∂u/∂r. Returns α, β, F and H / W · (2n + 1).
    """
    shape = len(n), len(radii)
    alpha, beta, f, h = np.zeros(shape), np.zeros(shape), np.ones(shape), np.ones(shape)
    across = (np.r_[0, radii[:-1]] / radii) ** (2 * n[:, None] + 1)
    for k in range(1, len(radii)):
        t = alpha[:, k - 1] * across[:, k - 1]
        slope = sigma[k - 1] / sigma[k] * (n - (n + 1) * t) / (1 + t)
        alpha[:, k] = (n - slope) / (n + 1 + slope)
        f[:, k] = f[:, k - 1] * (1 + t) / (1 + alpha[:, k])
    beta[:, -1] = (n + 1) / n
    for k in range(len(radii) - 2, -1, -1):
        t = beta[:, k + 1] * across[:, k + 1]
        slope = sigma[k + 1] / sigma[k] * (n * t - n - 1) / (1 + t)
        beta[:, k] = (n + 1 + slope) / (n - slope)
        h[:, k] = h[:, k + 1] * (1 + t) / (1 + beta[:, k])
    return alpha, beta, f, h / (sigma[0] * h[:, :1])


def _polar(x: Floats, radii: Floats) -> tuple[Floats, Floats, Ints]:
    """Radius, direction and shell. The centre takes a tiny radius and any direction."""
    r = np.linalg.norm(x, axis=1)
    centre = r < 1e-30
    r = np.where(centre, 1e-30, r)
    direction = np.where(centre[:, None], [0.0, 0.0, 1.0], x / r[:, None])
    r = np.minimum(r, 1)
    return r, direction, np.searchsorted(radii * (1 + 1e-12), r).astype(np.int64)


def sum_series(radii: Floats, sigma: Floats, x: Floats, x0: Floats, dipole: bool) -> Floats:
    """The gain (points x, sources x₀, 3 or 1) in shells whose outer radius is 1."""
    (r, e, shell), (r0, e0, shell0) = _polar(x, radii), _polar(x0, radii)
    a, b = np.r_[0, radii[:-1]], radii
    cosine = np.clip(e @ e0.T, -1, 1)
    deeper = r0 <= r[:, None]  # whether the source is the inner one of the pair
    deeper = np.where(shell0 == shell[:, None], deeper, shell0 < shell[:, None])
    outer = np.maximum(r[:, None], r0)
    ratio = np.minimum(r[:, None], r0) / outer
    # Within one shell, the source's own field 1 / 4πσ|x - x₀| is summed in closed form. What is
    # left falls off as the source's images in the shell's two walls do.
    same = shell0 == shell[:, None]
    product = r[:, None] * r0
    decay = np.where(same, np.maximum(product / b[shell0] ** 2, a[shell0] ** 2 / product), ratio)
    degrees = np.arange(1.0, _terms(decay.max()) + 1)
    alpha, beta, f, h = _radial_factors(radii, sigma, degrees)
    own = same / sigma[shell0]

    radial, angular = np.zeros_like(cosine), np.zeros_like(cosine)
    p_before, p, dp = np.ones_like(cosine), cosine.copy(), np.ones_like(cosine)
    power = 1 / outer
    mixed = not deeper.all()
    for i, n in enumerate(degrees):
        power = power * ratio
        inward, outward = (a[shell] / r) ** (2 * n + 1), (r / b[shell]) ** (2 * n + 1)
        t0 = alpha[i, shell0] * (a[shell0] / r0) ** (2 * n + 1)
        h_point = (h[i, shell] * (1 + beta[i, shell] * outward))[:, None]
        g = h_point * (f[i, shell0] * (1 + t0)) - own
        dg = h_point * (f[i, shell0] * (n - (n + 1) * t0)) - n * own  # r₀ ∂g/∂r₀
        if mixed:
            s0 = beta[i, shell0] * (r0 / b[shell0]) ** (2 * n + 1)
            f_point = (f[i, shell] * (1 + alpha[i, shell] * inward))[:, None]
            g = np.where(deeper, g, f_point * (h[i, shell0] * (1 + s0)) - own)
            dg = np.where(deeper, dg, f_point * (h[i, shell0] * (n * s0 - n - 1)) + (n + 1) * own)
        if dipole:
            radial += power * dg * p
            angular += power * g * dp
            dp = (n + 1) * p + cosine * dp
        else:
            radial += power * g * p
        p_before, p = p, ((2 * n + 1) * cosine * p - n * p_before) / (n + 1)

    offset = x[:, None] - x0
    distance = np.linalg.norm(offset, axis=2)
    if np.any(distance < 1e-12):
        raise HeadFemError("A point lies on a source, where the potential is infinite. Move it.")
    if not dipole:
        return (radial + own * (1 / distance - 1 / outer))[:, :, None] / (4 * np.pi)
    radial -= np.where(deeper | same, 0, 1 / (sigma[shell0] * r0))  # the degree-0 term
    tangent = e[:, None] - cosine[:, :, None] * e0
    series = (radial[:, :, None] * e0 + angular[:, :, None] * tangent) / r0[:, None]
    return (series + (own / distance**3)[:, :, None] * offset) / (4 * np.pi)


def _terms(decay: float) -> int:
    """How many degrees bring n² · decayⁿ below ``_TAIL``."""
    rate = max(-np.log(max(decay, 1e-30)), 1e-12)
    count = -np.log(_TAIL) / rate
    count += 2 * np.log(count + 1) / rate + 2
    if count > _MOST_TERMS:
        raise HeadFemError(
            "The series does not converge: a source and a point both lie on one interface, or "
            "within 0.03 % of it. Move the source off the interface."
        )
    return int(count)


def sphere_transfer(model: "SphereModel", cortex: Surface, positions: Floats) -> Floats:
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
    from scipy.interpolate import CubicSpline  # slow to load, and every job loads this module

    angles = np.linspace(0, np.pi, 4000)
    values = legval(np.cos(angles), np.r_[1, (2 * n + 1) * shares])
    a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (positions, cortex.points))
    density = CubicSpline(angles, values, bc_type="clamped")(np.arccos(np.clip(a @ b.T, -1, 1)))
    transfer = density * cortex.areas
    return np.asarray(transfer / transfer.sum(axis=1, keepdims=True))


def degree_zero(model: "SphereModel", points: Floats, positions: Floats) -> Floats:
    """What ``monopole_gain`` leaves out, if the current returns evenly through the scalp."""
    outer = np.maximum.outer(*(np.linalg.norm(x, axis=1) for x in (points, positions)))
    shells = zip((0, *model.radii), model.radii, model.conductivities, strict=False)
    resistances = [(1 / np.clip(outer, a, b) - 1 / b) / sigma for a, b, sigma in shells]
    return np.sum(resistances, axis=0) / (4 * np.pi)
