"""Measures of the difference between two potentials."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError


class Errors(NamedTuple):
    """Differences of u from the truth v, as fractions, one for each column."""

    relative: Floats  # ‖u - v‖ / ‖v‖, which Rubio and Troparevsky call RDM
    rdm: Floats  # ‖u / ‖u‖ - v / ‖v‖‖: their RDM*, and the RDM of DUNEuro and OpenMEEG
    magnitude: Floats  # ‖u‖ / ‖v‖ - 1


def compare(potential: ArrayLike, truth: ArrayLike) -> Errors:
    """Compare two potentials or gains (points, ...), after giving both the average reference.

    Parameters
    ----------
    potential, truth
        Arrays of one shape, with the points or electrodes along the first axis.

    Returns
    -------
    Errors
        ``relative``, ``rdm`` and ``magnitude``, as fractions, with one for each column.

    Examples
    --------
    >>> import headfem as hf
    >>> print(hf.compare([2, -2], [1, -1]).magnitude)
    1.0
    """
    u, v = np.asarray(potential, dtype=float), np.asarray(truth, dtype=float)
    if u.shape != v.shape or u.ndim == 0:
        raise HeadFemError(f"Cannot compare shapes {u.shape} and {v.shape}. Use the same points.")
    u, v = u - u.mean(axis=0), v - v.mean(axis=0)
    size_u, size_v = np.linalg.norm(u, axis=0), np.linalg.norm(v, axis=0)
    return Errors(
        np.linalg.norm(u - v, axis=0) / size_v,
        np.linalg.norm(u / size_u - v / size_v, axis=0),
        size_u / size_v - 1,
    )
