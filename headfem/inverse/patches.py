"""Extended sources, as candidates for a sparse prior.

A patch is a Gaussian window w round a centre, times one moment q for all of it: x_i = w_i q. Such
sparse sets of patches are the priors of Friston and others (2008).
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.geometry.points import spacing

_REACH = 2.5  # standard deviations, past which a window is cut
_APART = 0.7  # of a standard deviation, between the centres of neighbours


def patch_windows(positions: Floats, width: float) -> tuple[Ints, sparse.csr_array]:
    """The centres among some positions (n, 3), and their windows (centres, n) of this deviation.

    A window's values sum to one. Where the positions are too far apart, each is a patch by itself.
    """
    count = len(positions)
    if count < 2 or _REACH * width <= spacing(positions):
        return np.arange(count), sparse.eye_array(count, format="csr")
    tree = KDTree(positions)
    centres = _thinned(tree, _APART * width)
    near = KDTree(positions[centres]).sparse_distance_matrix(
        tree, _REACH * width, output_type="ndarray"
    )
    values = np.exp(-((near["v"] / width) ** 2) / 2)
    # The brain's wall cuts a window, whose middle is then deeper than its peak. Fading all windows
    # towards the wall brings the two together again.
    values *= np.bincount(near["j"], values)[near["j"]]
    values /= np.bincount(near["i"], values)[near["i"]]
    return centres, sparse.csr_array((values, (near["i"], near["j"])), (len(centres), count))


def _thinned(tree: KDTree, distance: float) -> Ints:
    """Some of a tree's points, at least so far apart, with every other point that near to one."""
    free = np.ones(tree.n, bool)
    chosen = []
    for point in range(tree.n):
        if free[point]:
            chosen.append(point)
            free[tree.query_ball_point(tree.data[point], distance)] = False
    return np.array(chosen)
