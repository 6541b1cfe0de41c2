"""The one error that users can fix, and the checks that raise it."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


class HeadFemError(Exception):
    """A fault that the user can fix. The message names the cause and the next step."""


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Join the first few items for a message, and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not any(np.isscalar(value) and value == choice for choice in choices):
        raise HeadFemError(f"{name} cannot be {value!r}. Use one of: {listing(choices, 30)}.")


def check_positive(name: str, value: Any) -> float:
    """Return the value as a float, if it is finite and above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not (np.isfinite(number) and number > 0):
        raise HeadFemError(f"{name} is {value!r}. Give a finite number above zero.")
    return number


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
        raise HeadFemError(f"{name} is not finite in rows {listing(bad)}. Mend or drop them.")
    return points
