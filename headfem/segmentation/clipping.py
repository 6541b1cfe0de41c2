"""The scalp beyond a side of the scan that cuts through it."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from headfem.core.arrays import Bools, Floats
from headfem.geometry.levels import Grid
from headfem.geometry.masks import bounding_box, solid

# Lengths in m.
_BACK = 0.004  # from the side, over which the head's taper is measured
_HIGHEST = 0.009  # of a cap: a head that tapers more slowly is a neck, or has lost too much


def with_caps(grid: Grid, head: Bools, seen: Bools, up: Floats) -> Bools:
    """The head with a smooth cap on each side that clips it, but for the side under the neck.

    Near its apex a smooth body is a paraboloid, whose sections shrink in area at a steady rate.
    That rate gives a cap's height. Its shape is that of a membrane under even pressure, which over
    an ellipse is the paraboloid itself.
    """
    capped = head.copy()
    for axis, span in enumerate(bounding_box(seen)):
        side = float(grid.spacing[axis])
        back = max(round(_BACK / side), 1)
        slices, new = np.moveaxis(head, axis, 0), np.moveaxis(capped, axis, 0)
        # The outermost slice is left out, as resampling has dimmed it.
        for last, outward in ((span.start + 1, -1), (span.stop - 2, 1)):
            if outward * grid.axes[:, axis] @ up < -0.7 * side:
                continue
            heights = _cap(solid(slices[last]), solid(slices[last - outward * back]), back)
            peak = float(np.max(heights, initial=1))
            heights *= min(1.0, _HIGHEST / side / peak)
            for above in range(1, int(heights.max()) + 1):
                new[last + outward * above] |= heights > above
    return capped


def _cap(section: Bools, earlier: Bools, back: int) -> Floats:
    """The heights in voxels over a section, given the one that lies ``back`` slices before it."""
    heights = np.zeros(section.shape)
    parts, count = ndimage.label(earlier | section)
    for part in range(1, count + 1):
        cut = section & (parts == part)
        if area := np.count_nonzero(cut):
            shrinking = max(int(np.count_nonzero(parts == part) - area), 1) / back
            membrane = _membrane(cut)
            heights[cut] = membrane / membrane.max() * area / shrinking
    return heights


def _membrane(region: Bools) -> Floats:
    """Solve -Δu = 1 on a region's pixels, with zero round it."""
    rows, columns = (
        sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        for n in region.shape
    )
    inside = np.flatnonzero(region)
    laplacian = sparse.kronsum(columns, rows, format="csr")[inside][:, inside]
    return np.atleast_1d(spsolve(laplacian, np.ones(len(inside))))
