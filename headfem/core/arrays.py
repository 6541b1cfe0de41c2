"""The types of arrays, and the checks that make them from what users give."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from headfem.core.errors import HeadFemError, listing

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def as_floats(name: str, value: ArrayLike) -> Floats:
    """Return a read-only copy in double precision."""
    try:
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise HeadFemError(f"{name} must be an array of numbers ({error}).") from error
    array.flags.writeable = False
    return array


def as_points(name: str, value: ArrayLike) -> Floats:
    """Return finite points as a read-only (n, 3) array. One point may come as (3,)."""
    points = np.atleast_2d(as_floats(name, value))
    if points.ndim != 2 or points.shape[1] != 3 or len(points) == 0:
        raise HeadFemError(f"{name} has shape {points.shape}. Give one row of x, y, z per point.")
    bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(bad):
        raise HeadFemError(f"{name} is not finite in rows {listing(bad)}. Correct or drop them.")
    return points
