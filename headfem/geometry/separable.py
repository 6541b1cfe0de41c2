"""Linear filters that act on each axis of a volume in turn.

A filter along one axis is a banded matrix. BLAS multiplies by it several times faster than SciPy's
filters run, since those copy each line out and back.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from headfem.core.arrays import Floats
from headfem.core.parallel import lots_of

_ROWS_AT_ONCE = 16  # of a band, which then holds few zeros
_VOXELS_AT_ONCE = 2**17  # which stay in the processor's cache while the band passes over them


def filtered(values: NDArray[Any], matrices: Sequence[Floats | None]) -> NDArray[Any]:
    """A finite volume after a matrix (new, old) on each axis. None leaves an axis as it is."""
    if values.flags.f_contiguous and not values.flags.c_contiguous:  # as NIfTI stores it
        return np.ascontiguousarray(filtered(values.T, matrices[::-1]).T)
    steps = [(axis, matrix) for axis, matrix in enumerate(matrices) if matrix is not None]
    values = np.ascontiguousarray(values, np.result_type(values, np.float32))
    # What shrinks the volume goes first, and what grows it last.
    for axis, matrix in sorted(steps, key=lambda step: step[1].shape[0] / step[1].shape[1]):
        values = _along(values, axis, matrix.astype(values.dtype))
    return values


def _along(values: NDArray[Any], axis: int, matrix: NDArray[Any]) -> NDArray[Any]:
    before = values.shape[:axis]
    after = values.shape[axis + 1 :]
    lines = values.reshape(int(np.prod(before)), values.shape[axis], -1)
    found = np.empty((len(lines), len(matrix), lines.shape[2]), values.dtype)
    bands = [(rows, _columns(matrix[rows])) for rows in lots_of(len(matrix), _ROWS_AT_ONCE)]
    for lot in lots_of(len(lines), max(_VOXELS_AT_ONCE // lines[0].size, 1)):
        for rows, columns in bands:
            band = matrix[rows, columns]
            if after:
                np.matmul(band, lines[lot, columns], out=found[lot, rows])
            else:
                np.matmul(lines[lot, columns, 0], band.T, out=found[lot, rows, 0])
    return found.reshape(*before, len(matrix), *after)


def _columns(rows: NDArray[Any]) -> slice:
    """The span of columns outside which some rows are zero."""
    used = np.flatnonzero(rows.any(axis=0))
    return slice(used[0], used[-1] + 1) if len(used) else slice(1)


def blurred(values: NDArray[Any], sigmas: Floats) -> NDArray[Any]:
    """A volume after a Gaussian with these standard deviations (3,) in voxels, cut off at three."""
    matrices = [
        ndimage.gaussian_filter(np.eye(count), (sigma, 0), truncate=3)
        for count, sigma in zip(values.shape, sigmas, strict=True)
    ]
    return filtered(values, matrices)


def linear_weights(old: int, indices: Floats) -> Floats:
    """The matrix (new, old) that reads at fractional indices. Beyond the grid it falls to zero."""
    return np.maximum(1 - np.abs(indices[:, None] - np.arange(old)), 0)


def cubic_weights(old: int, new: int) -> Floats:
    """Catmull-Rom weights (new, old), widened where voxels grow so that nothing aliases."""
    ratio = old / new
    t = np.abs((np.arange(new)[:, None] + 0.5) * ratio - 0.5 - np.arange(old)) / max(ratio, 1)
    weights = np.select([t < 1, t < 2], [(1.5 * t - 2.5) * t**2 + 1, -0.5 * (t - 1) * (t - 2) ** 2])
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
