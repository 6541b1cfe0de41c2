"""Arrays made small enough for one HTML file. assets/data.js reads them."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats
from headfem.drawing.figures import peak

_STEPS = 1000  # from zero to a map's peak: eight times finer than its colours
_BUDGET = 4_000_000  # characters for one map over time, so that a report stays under 15 MB


def packed(values: ArrayLike, step: float) -> dict[str, Any]:
    """Values as multiples of the step, below 2²³ of it. Small multiples take few bits."""
    whole = np.rint(np.ravel(values) / step).astype(np.int32)
    codes = ((whole << 1) ^ (whole >> 31)).astype("<u4")  # 0, -1, 1, -2 become 0, 1, 2, 3
    planes = codes.view(np.uint8).reshape(-1, 4).T[:3]
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    deflated = deflater.compress(planes.tobytes()) + deflater.flush()
    return {"bytes": base64.b64encode(deflated).decode(), "step": step}


def packed_series(values: Floats, rank: int) -> dict[str, Any]:
    """Values (points, samples) as patterns times orthonormal time courses.

    The values hold at most ``rank`` independent courses: an image has one for each electrode.
    Rounding the patterns changes a value by no more than rounding the value would, on average.
    """
    step = peak(values) / _STEPS
    mixtures = np.random.default_rng(0).standard_normal((min(rank, values.shape[1]), len(values)))
    basis = np.linalg.qr((mixtures @ values).T)[0]
    patterns = basis.T @ values.T
    principal = np.linalg.eigh(patterns @ patterns.T)[1].T  # most patterns become small
    patterns, courses = principal @ patterns, principal @ basis.T
    for coarseness in (1, 2, 4, 8):  # at the last, a step is one colour
        needed = np.abs(patterns).max(axis=1) > coarseness * step / 2
        small = packed(patterns[needed], coarseness * step)
        if len(small["bytes"]) <= _BUDGET:
            break
    return {
        "patterns": small,
        "courses": packed(courses[needed], 1e-6),
        "points": values.shape[0],
        "samples": values.shape[1],
    }
