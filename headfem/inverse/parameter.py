"""Criteria that choose the regularisation parameter.

They need only the eigenvalues s and the data's mean power p in each component (see spectrum.py),
so one parameter serves all samples of a recording.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.inverse.spectrum import Spectrum

PARAMETER_CRITERIA = ("likelihood", "gcv", "lcurve", "discrepancy")
_STEP = 0.05  # of the search, in ln λ: 5 %, which no image shows


class Choice(NamedTuple):
    """A filter, with its λ or its number of components."""

    filters: Floats
    parameter: float
    variance: float  # of the noise in V², as given or as the likelihood estimates it


def check_parameter(
    value: str | float, truncate: bool, criteria: tuple[str, ...] = PARAMETER_CRITERIA
) -> None:
    """Refuse what is neither a criterion nor a fitting number."""
    if isinstance(value, str):
        check_choice("parameter", value, criteria)
    elif check_positive("parameter", value) % 1 and truncate:
        raise HeadFemError(f"parameter is {value}. Give a whole number of components to keep.")


def choose_parameter(
    spectrum: Spectrum,
    power: Floats,
    variance: float | None,
    criterion: str | float,
    truncate: bool,
) -> Choice:
    """Apply a criterion, or take a number, for Tikhonov or for a truncated SVD."""
    s = spectrum.values
    likely, scale = fit_prior(s, power, variance)
    level = likely * scale if variance is None else variance
    if not isinstance(criterion, str):
        parameter = criterion
    elif truncate and criterion in ("gcv", "discrepancy"):
        parameter = _count(power, level, criterion)
    else:
        parameter = likely if criterion == "likelihood" else _weight(s, power, level, criterion)
        if truncate:
            parameter = max(int(np.sum(s > parameter)), 1)
    if truncate:
        filters = spectrum.truncation(int(parameter))
        return Choice(filters, float(filters.sum()), level)
    return Choice(spectrum.tikhonov(parameter), float(parameter), level)


def fit_prior(s: Floats, power: Floats, variance: float | None) -> tuple[float, float]:
    """The most likely λ and θ, if the components have the variances θ (s + λ)."""
    weight = most_likely(s, power, variance)
    return weight, variance / weight if variance else signal_scale(s, power, weight)


def log_likelihood(s: Floats, power: Floats, variance: float | None) -> float:
    """The greatest marginal likelihood of one sample of this power, up to a constant."""
    weight, scale = fit_prior(s, power, variance)
    variances = scale * (s + weight)
    return float(-np.sum(np.log(variances) + power / variances) / 2) if scale else 0.0


def signal_scale(s: Floats, power: Floats, weight: float) -> float:
    """The most likely θ, if the components have the variances θ (s + λ)."""
    return float(np.mean(power / (s + weight)))


def most_likely(s: Floats, power: Floats, variance: float | None) -> float:
    """The λ of the greatest marginal likelihood. The noise's variance is θ λ, given or fitted."""

    def cost(weight: Floats) -> Floats:
        misfit = np.mean(power / (s + weight), axis=1)
        volume = np.mean(np.log(s + weight), axis=1)
        if variance is None:
            return np.asarray(np.log(misfit) + volume)
        scale = variance / weight[:, 0]
        return np.asarray(misfit / scale + np.log(scale) + volume)

    if variance == 0:
        return float(np.exp(_range(s)[0]))
    return _least(cost, *_range(s)) if power.any() else 1.0


def _weight(s: Floats, power: Floats, variance: float, criterion: str) -> float:
    if not power.any():
        return 1.0
    if criterion == "discrepancy":
        return _discrepancy(s, power, variance)
    if criterion == "gcv":
        return _least(lambda weight: _cross_validation(s, power, weight), *_range(s))
    return _least(lambda weight: -_curvature(s, power, weight), np.log(s[-1]), 0.0)


def _cross_validation(s: Floats, power: Floats, weight: Floats) -> Floats:
    """‖residual‖² / trace(1 - f)²."""
    left = weight / (s + weight)
    return np.asarray(left**2 @ power / left.sum(axis=1) ** 2)


def _curvature(s: Floats, power: Floats, weight: Floats) -> Floats:
    """Of the curve (ln ρ, ln η), for the squared residual ρ and the penalty η, with ρ' = -λ η'."""
    residual = (weight / (s + weight)) ** 2 @ power
    penalty = s / (s + weight) ** 2 @ power
    fall = 2 * s * weight / (s + weight) ** 3 @ power / penalty  # -d ln η / d ln λ
    ratio = weight[:, 0] * penalty / residual
    return np.asarray(ratio * (1 / fall - 1 - ratio) / (1 + ratio**2) ** 1.5)


def _discrepancy(s: Floats, power: Floats, variance: float) -> float:
    """The λ whose residual is as large as the noise."""

    def excess(log_weight: float) -> float:
        return float(np.mean(power / (1 + s / np.exp(log_weight)) ** 2) - variance)

    low, high = _range(s)
    if excess(low) >= 0 or excess(high) <= 0:
        return float(np.exp(low if excess(low) >= 0 else high))
    return float(np.exp(brentq(excess, low, high)))


def _count(power: Floats, variance: float, criterion: str) -> int:
    """How many components a truncated SVD keeps."""
    residuals = np.r_[np.cumsum(power[::-1])[::-1][1:], 0.0]  # after keeping 1, 2, ...
    if criterion == "discrepancy":
        return int(np.argmax(residuals <= len(power) * variance)) + 1
    # The last few residuals hold too few components to be judged.
    left = np.arange(len(power) - 1, len(power) // 10, -1)
    return int(np.argmin(residuals[: len(left)] / left**2)) + 1 if len(left) else 1


def _range(s: Floats) -> tuple[float, float]:
    """ln λ, from where it changes nothing to where it leaves nothing."""
    return float(np.log(1e-4 * s[-1])), float(np.log(1e3))


def _least(cost: Callable[[Floats], Floats], low: float, high: float) -> float:
    """The global minimum on a grid of ln λ, refined by a parabola."""
    grid = _STEP * np.arange(np.floor(low / _STEP), high / _STEP + 1)
    costs = cost(np.exp(grid)[:, None])
    best = int(costs.argmin())
    shift = 0.0
    if 0 < best < len(grid) - 1:
        before, here, after = costs[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - here + (after - here)))
    return float(np.exp(grid[best] + _STEP * shift))
