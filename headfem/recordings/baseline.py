"""Which samples of a recording hold noise alone."""

from typing import Any

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError

FEWEST = 5  # samples that count as a baseline
_ONSET = 4.0  # times the baseline's usual field power, which real noise hardly reaches
_QUIET = 1.5  # times that power, from where the response is taken to rise


def baseline_samples(data: Any, times: Floats | None, count: int, given: Any = None) -> slice:
    """The stated baseline, else the Evoked's own, else all before time zero. It may be empty.

    Its end is not a part of it, so that a response may start there.
    """
    if given is not None:
        return _given(given, times, count)
    if times is None:
        return slice(0, 0)
    own = getattr(data, "baseline", None)
    if own is not None and (own[0] > times[0] or own[1] < times[-1]):  # else it is only a mean
        return _between(times, *own)
    return slice(0, int(np.searchsorted(times, 0)))


def _given(span: Any, times: Floats | None, count: int) -> slice:
    axis = np.arange(count, dtype=float) if times is None else times
    unit = "samples" if times is None else "s"
    try:
        first, last = span
        start = axis[0] if first is None else float(first)
        end = np.inf if last is None else float(last)
    except (TypeError, ValueError):
        raise HeadFemError(f"baseline is {span!r}. Give a start and an end, in {unit}.") from None
    found = _between(axis, start, end)
    if not start <= end or found.stop - found.start < FEWEST:
        raise HeadFemError(
            f"The baseline from {start:g} to {end:g} holds fewer than five samples. Give a start "
            f"and a later end between {axis[0]:.4g} and {axis[-1]:.4g} {unit}."
        )
    return found


def _between(axis: Floats, start: float, end: float) -> slice:
    slack = 1e-2 * np.ptp(axis) / max(len(axis) - 1, 1)  # files round times to single precision
    first, last = np.searchsorted(axis, [start - slack, end - slack])
    return slice(int(first), int(last))


def outside(samples: Ints, window: slice | None) -> Ints:
    """Those of some samples that are none of the window's."""
    if window is None:
        return samples
    return samples[(samples < window.start) | (samples >= window.stop)]


def before_onset(values: Floats) -> int:
    """How many samples (components, n) come before a response that has begun by their end.

    A spike that is marked at its peak, or a movement, does begin before time zero.
    """
    sizes = np.linalg.norm(values - np.median(values, axis=1, keepdims=True), axis=0)
    usual = np.median(sizes)
    onset = int(np.flatnonzero(sizes <= _QUIET * usual)[-1]) + 1
    has_begun = onset < len(sizes) and sizes[onset:].max() > _ONSET * usual
    return onset if has_begun and onset >= FEWEST else len(sizes)
