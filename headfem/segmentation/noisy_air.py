"""The bright noise that stands for air in an MP2RAGE."""

import numpy as np
from scipy import ndimage

from headfem.geometry.images import Image


def without_noisy_air(scan: Image) -> Image | None:
    """The scan with zero where it is pure noise, or None if its air is dark already.

    MP2RAGE divides one image by another, so air and bone take any value at random (Marques et al.
    2010). Tissue, even at an edge, is smooth along at least one axis, and such noise along none.
    """
    values = scan.values
    edge = max(min(values.shape) // 12, 2)
    ends = np.r_[:edge, -edge:0]
    corners = np.ix_(ends, ends, ends)
    if np.percentile(values[corners], 60) < 0.25 * np.percentile(values[::2, ::2, ::2], 95):
        return None
    roughness = np.full(values.shape, np.inf, np.float32)
    for axis in range(3):
        bends = np.abs(ndimage.correlate1d(values, [1, -2, 1], axis))
        np.minimum(roughness, ndimage.uniform_filter(bends, 3), out=roughness)
    noise = ndimage.uniform_filter(roughness, 3) > 0.55 * np.median(roughness[corners])
    return Image(scan.grid, np.where(noise, 0, values))
