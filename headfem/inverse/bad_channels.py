"""Electrodes that the others predict badly."""

import numpy as np

from headfem.core.arrays import Floats


def left_out_error(precision: Floats, second_moment: Floats) -> Floats:
    """Each electrode's root mean square error when the others predict it, given mean y yᵀ."""
    squares = np.maximum(np.sum(precision @ second_moment * precision, axis=1), 0)
    with np.errstate(invalid="ignore"):  # an electrode that says nothing gets NaN
        return np.asarray(np.sqrt(squares) / np.diag(precision))


def suspects(precision: Floats, second_moment: Floats) -> list[int]:
    """The electrodes whose left-out error is large, for their place and for the data, and alone.

    A faulty electrode spoils its neighbours' predictions, and they recover once it is removed.
    Over a sharp source they do not.
    """
    count, power = len(second_moment), np.trace(second_moment)
    if count < 8 or power == 0:
        return []
    maps = power**2 / np.sum(second_moment**2)  # how many independent ones the data hold
    limit = 3.5 + 3.5 / maps**2  # one sample's errors second_moment more than a mean square does
    found: list[int] = []
    tried, scores = np.zeros(count, bool), _scores(precision, second_moment)
    for _ in range(count // 5):
        worst = int(np.nanargmax(np.where(tried, 0, scores)))
        tried[worst], column = True, precision[:, worst]
        error = scores[worst] / np.sqrt(column[worst])
        if scores[worst] < limit * np.nanmedian(scores) or error < 0.5 * np.sqrt(power / count):
            break
        without = precision - np.outer(column, column) / column[worst]
        gone = np.diag(without) < 1e-9 * np.diag(precision)
        without[gone], without[:, gone] = 0, 0
        after, neighbours = _scores(without, second_moment), np.argsort(column)[:4]
        if np.median(np.nan_to_num(after[neighbours])) < scores[worst] / 3:
            found.append(worst)
            precision, scores = without, after
    return found


def _scores(precision: Floats, second_moment: Floats) -> Floats:
    """Left-out errors over their expected sizes, up to a factor. Removed electrodes get NaN."""
    with np.errstate(invalid="ignore"):
        return np.asarray(left_out_error(precision, second_moment) * np.sqrt(np.diag(precision)))
