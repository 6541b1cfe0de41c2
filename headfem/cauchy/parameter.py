"""Criteria that choose α = ε δ for the Cauchy problem, from its solutions along a ladder of α.

Solutions come as (``LADDER``, values), scaled so that a row's length is its norm on the cortex.
"""

import numpy as np

from headfem.core.arrays import Floats

PARAMETER_CRITERIA = ("auto", "balancing")
LADDER = 10.0 ** -np.arange(1.5, 6.3, 0.25)  # two decades and more on each side of MIDDLE
MIDDLE = 1e-4  # the α that is factored, from which the Lanczos path reaches the rest
# Steps of that path. The last give u(α) to a fraction of a percent within a factor of 100 in α,
# and the first within a factor of 30.
FEW_STEPS, ALL_STEPS = 12, 30
_NEAR = np.abs(np.log10(LADDER / MIDDLE)) < 1.6
_SLACK = 2.0  # two solutions that each hold the noise may differ by twice as much


def quasi_optimal(solutions: Floats, *, band_limited: bool = False) -> float:
    """Half a decade from the α at which the solution first changes least, ‖α du/dα‖ / ‖u‖.

    It needs no noise level, so it also sees the error of the mesh. For a whole field the bias
    falls more slowly than that error grows, which puts the least total at a smaller α. For a
    spline through electrodes it falls faster, which puts it at a larger one.
    """
    return _beside(LADDER[_least_change(solutions)[0]], band_limited)


def near_optimum(solutions: Floats) -> float | None:
    """The same for a spline, if it shows clearly in that part which ``FEW_STEPS`` reach."""
    least, risen = _least_change(solutions[_NEAR])
    return _beside(LADDER[_NEAR][least], True) if risen and least > 2 else None


def _beside(alpha: float, band_limited: bool) -> float:
    return float(alpha * 10 ** (0.5 if band_limited else -0.5))


def _least_change(solutions: Floats) -> tuple[int, bool]:
    """Which solution first changes least, and whether the change rises clearly after it."""
    sizes = np.maximum(np.linalg.norm(solutions[1:-1], axis=1), 1e-300)
    change = np.linalg.norm(solutions[2:] - solutions[:-2], axis=1) / sizes
    risen = np.flatnonzero(change > 1.2 * np.minimum.accumulate(change))
    return 1 + int(change[: risen[0] if len(risen) else None].argmin()), len(risen) > 0


def balanced(solutions: Floats, noise: Floats) -> float:
    """The balancing principle: the largest α whose solution agrees with that of every smaller α,
    to within what noise (``LADDER``,) does to the latter."""
    return next(
        float(alpha)
        for i, alpha in enumerate(LADDER)
        if np.all(np.linalg.norm(solutions[i:] - solutions[i], axis=1) <= _SLACK * noise[i:])
    )
