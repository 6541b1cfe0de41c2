"""Criteria that choose α = ε δ for the Cauchy problem, from its solutions along a ladder of α.

Solutions come as (``LADDER``, values), scaled so that a row's length is its norm on the cortex.
"""

import numpy as np

from headfem.core.arrays import Floats

PARAMETER_CRITERIA = ("auto", "balancing")
LADDER = 10.0 ** -np.arange(1.5, 6.3, 0.25)  # two decades and more on each side of MIDDLE
MIDDLE = 1e-4  # the α that is factored, from which the Lanczos path reaches the rest
_SLACK = 2.0  # two solutions that each hold the noise may differ by twice as much


def quasi_optimal(solutions: Floats, *, band_limited: bool = False) -> float:
    """Half a decade from the α at which the solution first changes least, ‖α du/dα‖ / ‖u‖.

    It needs no noise level, so it also sees the error of the mesh. For a whole field the bias
    falls more slowly than that error grows, which puts the least total at a smaller α. For a
    spline through electrodes it falls faster, which puts it at a larger one.
    """
    sizes = np.maximum(np.linalg.norm(solutions[1:-1], axis=1), 1e-300)
    change = np.linalg.norm(solutions[2:] - solutions[:-2], axis=1) / sizes
    risen = np.flatnonzero(change > 1.2 * np.minimum.accumulate(change))
    least = change[: risen[0] if len(risen) else None].argmin()
    return float(LADDER[1 + least] * 10 ** (0.5 if band_limited else -0.5))


def balanced(solutions: Floats, noise: Floats) -> float:
    """The balancing principle: the largest α whose solution agrees with that of every smaller α,
    to within what noise (``LADDER``,) does to the latter."""
    return next(
        float(alpha)
        for i, alpha in enumerate(LADDER)
        if np.all(np.linalg.norm(solutions[i:] - solutions[i], axis=1) <= _SLACK * noise[i:])
    )
