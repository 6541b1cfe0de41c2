"""Offsets and slow drift, which electrodes add to nearly all unfiltered EEG.

Each electrode has its own, so they are rough from one electrode to the next, and no potential of
the brain is. That tells them from a slow source, which must stay.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from headfem.core.arrays import Floats, Ints

type Reader = Callable[[slice], Floats]  # the values (channels, samples) of a run of samples

CHUNK = 2**22  # values read at once: 32 MB
_KNOTS = 2.0  # s apart: the spline follows what is slower than about 0.25 Hz, under the delta band
_TAPER = 0.5  # s at each end that count less, so that a rhythm that is cut off leaves no trend
# The share of power in the rougher half of the spatial modes: 0.5 for independent offsets, and
# under 0.1 for a dipole 20 mm under 19 electrodes.
_ROUGH = 0.15
_OVER_CHANCE = 10.0  # times what white noise of the same roughness would leave
_WORTH = 0.05  # of the rough power of the rest: less hardly changes an image
_LARGE = 30e-6  # V, root mean square: more than any slow potential of a healthy brain


class Drift:
    """A spline in time for each channel and each unbroken stretch, fitted by least squares.

    ``bounds`` are the samples between the stretches, from the first to the count. Without a rate
    in Hz, or in a stretch under a second, the spline is a straight line.
    """

    def __init__(self, read: Reader, bounds: Ints, rate: float | None) -> None:
        self._bounds, self._read, self._rate = bounds, read, rate
        self._step = CHUNK // len(read(slice(1))) + 1
        self._splines: list[BSpline] = []
        self._means: list[Floats] = []
        # Sums of y yᵀ over the samples: of the data, of the splines and of the means.
        self._scatters = np.sum([self._fit(*ends) for ends in pairwise(bounds)], axis=0)

    def __call__(self, part: slice, *, constant: bool = False) -> Floats:
        """The drift (channels, samples) in a run of samples, or its mean in each stretch."""
        samples = np.arange(*part.indices(self._bounds[-1]))
        stretch = np.searchsorted(self._bounds, samples, side="right") - 1
        if constant:
            return np.array(self._means).T[:, stretch]
        pieces = (self._splines[s](samples[stretch == s]) for s in np.unique(stretch))
        return np.vstack(list(pieces)).T

    def judge(self, to_potentials: Floats, positions: Floats) -> tuple[str | None, float]:
        """Whether the data have "drift", only "offsets" or neither, and their size in V."""
        data, slow, mean = to_potentials @ self._scatters @ to_potentials.T
        count, offsets = self._bounds[-1], len(self._means)
        trends = sum(len(spline.c) for spline in self._splines) - offsets
        fast = (data - slow) / max(count - trends - offsets, 1)
        size = float(np.sqrt(np.trace(slow) / len(slow) / count))
        shifted = are_artefacts(mean / count, offsets / count, fast, positions)
        # Where there are offsets, a rough trend is the electrodes' too, however small it is.
        rest = 1e-6 * fast if shifted else fast
        if trends and are_artefacts((slow - mean) / count, trends / count, rest, positions):
            return "drift", size
        return "offsets" if shifted else None, size

    def _fit(self, start: int, stop: int) -> Floats:
        count, rate = stop - start, self._rate or np.inf
        spans = int(count / rate / _KNOTS)
        degree = min(3, 1 + int(count / rate), count // 8) if rate > 4 else int(count > 8)
        inner = np.linspace(start - 0.5, stop - 0.5, (spans if degree == 3 else 1) + 1)
        knots, edge = np.pad(inner, degree, mode="edge"), min(_TAPER * rate, count / 2)
        parts = [slice(i, min(i + self._step, stop)) for i in range(start, stop, self._step)]
        normal, load = sparse.csr_array((len(knots) - degree - 1,) * 2), 0.0
        for part in parts:
            samples = np.arange(part.start, part.stop, dtype=float)
            inside = np.minimum(samples - inner[0], inner[-1] - samples) / edge
            basis = BSpline.design_matrix(samples, knots, degree)
            weighted = basis.T * np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2
            normal, load = normal + weighted @ basis, load + weighted @ self._read(part).T
        spline = BSpline(knots, splu(sparse.csc_array(normal)).solve(load), degree)
        self._splines.append(spline)
        self._means.append(mean := spline.integrate(inner[0], inner[-1]) / count)
        slow = rest = 0.0
        for part in parts:
            drift = spline(np.arange(part.start, part.stop)).T
            fast = self._read(part) - drift
            slow, rest = slow + drift @ drift.T, rest + fast @ fast.T
        return np.array([slow + rest, slow, count * np.outer(mean, mean)])


def are_artefacts(slow: Floats, chance: float, fast: Floats, positions: Floats) -> bool:
    """Whether a slow part of some potentials comes from the electrodes.

    ``slow`` and ``fast`` are the mean of y yᵀ of that part and of the rest. White noise would put
    the share ``chance`` of its power into the slow part. Data that never change are a map.
    """
    if not np.trace(fast) > 1e-14 * np.trace(slow):
        return False
    if np.trace(slow) > max(np.trace(fast), len(slow) * _LARGE**2):
        return True
    centring = np.eye(len(positions)) - 1 / len(positions)
    modes = np.linalg.eigh(-centring @ cdist(positions, positions) @ centring)[1]
    rough = modes[:, 1 : len(positions) // 2 + 1]  # the first is the constant
    seen, noise = (np.trace(rough.T @ scatter @ rough) for scatter in (slow, fast))
    return bool(seen > max(_ROUGH * np.trace(slow), max(_OVER_CHANCE * chance, _WORTH) * noise))
