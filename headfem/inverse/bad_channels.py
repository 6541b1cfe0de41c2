"""Channels that the others predict badly.

Under a prior, the data have a precision matrix P. The others miss channel i by (P y)ᵢ / Pᵢᵢ, and
that error has a variance in proportion to 1 / Pᵢᵢ (Rasmussen and Williams, 2006, section 5.4.2).
"""

from collections.abc import Callable

import numpy as np

from headfem.core.arrays import Floats

_FEWEST = 8  # channels, under which the others say too little
_OUTLIER = 3.5  # times the median error, for many maps; twice that for one, whose errors vary more
_LARGE = 0.5  # of the data's root mean square: a smaller error does no harm
_ALONE = 3.0  # times the error of the four neighbours, once it is removed


def left_out_error(precision: Floats, second_moment: Floats) -> Floats:
    """Each channel's root mean square error when the others predict it, given the mean of y yᵀ."""
    squares = np.maximum(np.sum(precision @ second_moment * precision, axis=1), 0)
    with np.errstate(invalid="ignore"):  # a channel that says nothing gets NaN
        return np.asarray(np.sqrt(squares) / np.diag(precision))


def suspects(precision: Floats, second_moment: Floats, sources: Callable[[], Floats]) -> list[int]:
    """The channels whose left-out error is large, and which no source under them explains.

    A smooth prior also predicts badly over a shallow source. But there the other channels show the
    source. ``sources`` gives the gain (channels, places, d) of candidates, and is seldom called.
    """
    found = _outliers(precision, second_moment)
    if not found:
        return found
    others = _ignoring(precision, np.eye(len(precision))[:, found])
    gain = sources().swapaxes(0, 1)
    weighted = others @ gain
    normal = np.linalg.pinv(gain.mT @ weighted, hermitian=True, rtol=1e-9)
    explained = np.einsum("pde,ped->p", normal, weighted.mT @ (second_moment @ weighted))
    remaining = _outliers(_ignoring(precision, gain[explained.argmax()]), second_moment)
    return [channel for channel in found if channel in remaining]


def _outliers(precision: Floats, second_moment: Floats) -> list[int]:
    """The channels whose error is large for their place and for the data, and stands alone.

    A faulty channel spoils its neighbours' predictions, and they recover once it is removed.
    """
    count = len(second_moment)
    power = np.trace(second_moment)
    if count < _FEWEST or power == 0:
        return []
    independent_maps = power**2 / np.sum(second_moment**2)
    limit = _OUTLIER * (1 + 1 / independent_maps**2)
    found: list[int] = []
    tried = np.zeros(count, bool)
    scores = _scores(precision, second_moment)
    for _ in range(count // 5):
        worst = int(np.nanargmax(np.where(tried, 0, scores)))
        tried[worst] = True
        error = scores[worst] / np.sqrt(precision[worst, worst])
        if scores[worst] < limit * np.nanmedian(scores) or error < _LARGE * np.sqrt(power / count):
            break
        without = _ignoring(precision, np.eye(count)[:, [worst]])
        after = _scores(without, second_moment)
        neighbours = np.argsort(precision[:, worst])[:4]
        if np.median(np.nan_to_num(after[neighbours])) < scores[worst] / _ALONE:
            found.append(worst)
            precision = without
            scores = after
    return found


def _ignoring(precision: Floats, patterns: Floats) -> Floats:
    """The precision once some patterns (channels, k) may have any strength."""
    weighted = precision @ patterns
    normal = np.linalg.pinv(patterns.T @ weighted, hermitian=True, rtol=1e-9)
    rest = precision - weighted @ normal @ weighted.T
    gone = np.diag(rest) < 1e-9 * np.diag(precision)
    rest[gone] = 0
    rest[:, gone] = 0
    return np.asarray(rest)


def _scores(precision: Floats, second_moment: Floats) -> Floats:
    """Left-out errors over their expected sizes, up to a factor. Removed channels get NaN."""
    return np.asarray(left_out_error(precision, second_moment) * np.sqrt(np.diag(precision)))
