"""The best currents under limits, on plain matrices.

The unknowns are the currents that enter and those that leave, I = p - m with p, m ≥ 0, which makes
every limit linear: Σ p = Σ m ≤ total, and p, m ≤ each. They count in units of the total.
"""

import numpy as np
from scipy import optimize

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError

_NOTHING = 1e-7  # of the total: a current that is the solver's rounding
_MOST_STEPS = 2000  # many times what SLSQP takes for 256 electrodes


def strongest(gain: Floats, total: float, each: Floats) -> Floats:
    """The currents with the largest gain · I: a linear program."""
    balance, entering, bounds = _limits(total, each)
    worth = np.r_[gain, -gain] / np.abs(gain).max()
    found = optimize.linprog(-worth, [entering], [1], [balance], [0], bounds)
    return _currents(found, total)


def most_focal(gain: Floats, power: Floats, wanted: float, total: float, each: Floats) -> Floats:
    """The currents with the least Iᵀ power I, for which gain · I = wanted: a quadratic program.

    ``wanted`` is at most what ``strongest`` reaches.
    """
    start = strongest(gain, total, each)
    most = float(gain @ start)
    if wanted > most * (1 - 1e-9):
        return start
    # In units of the scaled strongest currents, the problem has one size whatever is wanted.
    unit = total * wanted / most
    start, (balance, entering, bounds) = start / total, _limits(unit, each)
    power = power / (start @ power @ start)
    hessian = np.block([[power, -power], [-power, power]])
    rows = np.array([balance, np.r_[gain, -gain] / (gain @ start)])
    found = optimize.minimize(
        lambda x: (x @ hessian @ x, 2 * hessian @ x),
        np.r_[start, -start].clip(0),
        method="SLSQP",
        jac=True,
        bounds=bounds,
        constraints=[
            optimize.LinearConstraint(rows, [0, 1], [0, 1]),
            optimize.LinearConstraint(entering, ub=total / unit),
        ],
        options={"maxiter": _MOST_STEPS, "ftol": 1e-10},
    )
    return _currents(found, unit)


def strongest_apart(gain: Floats, total: float, each: Floats, pairs: Ints) -> Floats:
    """As ``strongest``, but of each of the pairs (n, 2) of electrodes at most one is driven.

    A switch for each electrode makes this a mixed-integer program.
    """
    currents = strongest(gain, total, each)
    if not _any_pair_driven(currents, pairs):
        return currents
    count = len(gain)
    balance, entering, bounds = _limits(total, each)
    one, nothing = np.eye(count), np.zeros(count)
    switched = np.hstack([one, one, -np.diag(each / total)])
    either = np.hstack([np.zeros((len(pairs), 2 * count)), one[pairs[:, 0]] + one[pairs[:, 1]]])
    found = optimize.milp(
        np.r_[-gain, gain, nothing] / np.abs(gain).max(),
        integrality=np.r_[nothing, nothing, np.ones(count)],
        bounds=optimize.Bounds(0, np.r_[bounds[:, 1], np.ones(count)]),
        constraints=[
            optimize.LinearConstraint(np.r_[balance, nothing], 0, 0),
            optimize.LinearConstraint(np.r_[entering, nothing], ub=1),
            optimize.LinearConstraint(switched, ub=0),
            optimize.LinearConstraint(either, ub=1),
        ],
    )
    if not found.success or found.fun > -_NOTHING:
        raise HeadFemError("No two of the contacts keep apart. Give smaller radii, or more places.")
    return strongest(gain, total, each * (found.x[2 * count :] > 0.5))


def most_focal_apart(
    gain: Floats, power: Floats, wanted: float, total: float, each: Floats, pairs: Ints
) -> Floats:
    """As ``most_focal``, but of each of the pairs (n, 2) at most one is driven.

    The electrodes are chosen greedily, by the currents that they would have if they could overlap.
    """
    free = most_focal(gain, power, wanted, total, each)
    if not _any_pair_driven(free, pairs):
        return free
    candidates = []
    # Starting from the electrodes of the strongest field, the wanted one is sure to be reached.
    for first in (np.zeros(len(gain)), strongest_apart(gain, total, each, pairs)):
        allowed = each > 0
        for electrode in np.lexsort((-np.abs(free), first == 0)):
            if allowed[electrode]:
                allowed[pairs[(pairs == electrode).any(axis=1)]] = False
                allowed[electrode] = True
        limits = each * allowed
        if allowed.sum() > 1 and gain @ strongest(gain, total, limits) >= wanted * (1 - 1e-9):
            candidates.append(most_focal(gain, power, wanted, total, limits))
    return min(candidates, key=lambda currents: currents @ power @ currents)


def _any_pair_driven(currents: Floats, pairs: Ints) -> bool:
    return bool((currents[pairs] != 0).all(axis=1).any())


def _limits(unit: float, each: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows for Σ p - Σ m and for Σ p, and the bounds (unknowns, 2)."""
    ones = np.ones(len(each))
    return np.r_[ones, -ones], np.r_[ones, 0 * ones], np.outer(np.r_[each, each] / unit, [0, 1])


def _currents(found: optimize.OptimizeResult, unit: float) -> Floats:
    if not found.success:
        raise HeadFemError(
            f"The search for the currents did not converge ({found.message}). Ask for another "
            "strength, or drop electrodes that nearly coincide."
        )
    currents = np.subtract(*found.x.reshape(2, -1))
    currents[np.abs(currents) < _NOTHING] = 0
    # The heavier side gives way, so that the sum is zero and no limit is passed.
    entering, leaving = currents.clip(0), (-currents).clip(0)
    flow = min(entering.sum(), leaving.sum())
    return unit * flow * (entering / entering.sum() - leaving / leaving.sum())
