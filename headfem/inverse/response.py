"""Is a window stronger than the noise of its baseline?

Real noise is correlated in time, drifts away from the baseline, and has bursts. So a test that
counts samples calls far too many windows significant. This one takes the plain ratio of two root
mean squares, with each channel scaled by its own noise, and a limit from real averages.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from headfem.core.arrays import Floats


class _Limits(NamedTuple):
    """They were set on seeds 1 and 2 of `benchmarks/real.py nulls`."""

    ratio: float = 2.4  # which about one in twenty real averages without a response exceeds
    deviations: float = 8.0  # noise that is known better has this lower limit, in its own spread
    burst: float = 4.3  # the ratio for the loudest short stretch of a window
    burst_deviations: float = 7.0  # fewer, since a short stretch holds little drift
    stretches: int = 5  # of that length in the baseline: 40 ms of the customary 200


_LIMITS = _Limits()
CLEAR = _LIMITS.ratio


class Response(NamedTuple):
    """A window beside its baseline."""

    ratio: float  # of their root mean squares
    stands_out: bool  # whether it, or its loudest short stretch, is more than noise


def response_in(window: Floats, baseline: Floats) -> Response:
    """Compare samples (channels, n) of a window and of a baseline that is not flat."""
    mean = baseline.mean(axis=1, keepdims=True)
    deviations = baseline.std(axis=1, keepdims=True)
    # A channel at the reference of the others has no noise of its own to go by.
    deviations = np.maximum(deviations, 0.1 * np.median(deviations))
    quiet = (baseline - mean) / deviations
    power = ((window - mean) / deviations) ** 2
    if len(power) > 2:  # one loose electrode is no response
        power = np.delete(power, power.mean(axis=1).argmax(), axis=0)
    course = power.mean(axis=0)
    stretch = min(max(baseline.shape[1] // _LIMITS.stretches, 1), len(course))
    ratio = float(np.sqrt(course.mean()))
    loudest = float(np.sqrt(uniform_filter1d(course, stretch).max()))
    limit = min(_LIMITS.ratio, np.exp(_LIMITS.deviations * _log_ratio_std(quiet, len(course))))
    burst = min(_LIMITS.burst, np.exp(_LIMITS.burst_deviations * _log_ratio_std(quiet, stretch)))
    return Response(ratio, bool(ratio > limit or loudest > burst))


def independent_share(samples: Floats) -> float:
    """The share of samples (channels, n) of zero mean that count as independent for a variance.

    It is Bartlett's (1946) 1 / Σ ρ², for the autocorrelation ρ over all lags.
    """
    count = samples.shape[1]
    spectrum = np.sum(np.abs(np.fft.rfft(samples, 2 * count)) ** 2, axis=0)
    autocovariance = np.fft.irfft(spectrum)[: count // 2 + 1]
    autocorrelation = autocovariance[1:] / autocovariance[0]
    return float(1 / (1 + 2 * np.sum(autocorrelation**2)))


def _log_ratio_std(quiet: Floats, length: int) -> float:
    """The standard deviation of the ratio's logarithm, if the noise were stationary and normal."""
    covariance = quiet @ quiet.T
    channels = np.trace(covariance) ** 2 / np.sum(covariance**2)
    share = independent_share(quiet)
    freedoms = channels * np.maximum(share * np.array([length, quiet.shape[1]]), 1)
    return float(np.sqrt(np.sum(0.5 / freedoms)))
