"""Local extremes of values on a cloud of points."""

import numpy as np
from scipy.spatial import KDTree

from headfem.core.errors import Floats, Ints
from headfem.geometry.points import spacing


def extremes(positions: Floats, values: Floats) -> Ints:
    """The positive maxima and the negative minima, strongest first.

    Each exceeds all points within 1.8 spacings: on a cubic grid, its 26 neighbours.
    """
    a, b = KDTree(positions).query_pairs(1.8 * spacing(positions), output_type="ndarray").T
    signs = np.sign(values)
    beaten = signs == 0
    beaten[a[signs[a] * (values[b] - values[a]) > 0]] = True
    beaten[b[signs[b] * (values[a] - values[b]) >= 0]] = True
    found = np.flatnonzero(~beaten)
    return found[np.argsort(-np.abs(values[found]), kind="stable")]
