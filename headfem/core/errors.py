"""The one error that users can fix, and the checks that raise it."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np


class HeadFemError(Exception):
    """A fault that the user can fix. The message names the cause and the next step.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.load("absent.head")
    Traceback (most recent call last):
    headfem.core.errors.HeadFemError: absent.head does not exist. Check the path.
    """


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
