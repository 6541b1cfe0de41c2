"""The resolution of a linear image of the cortex."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.geometry.points import farthest_points
from headfem.geometry.surface import Surface

_PROBES = 300  # points whose spread is measured, about 15 mm apart on an adult's cortex


class PointSpread:
    """The width of the image of a point, measured at evenly spread probes and interpolated."""

    def __init__(self, cortex: Surface) -> None:
        self._areas = cortex.areas.astype(np.float32)
        self._probes = farthest_points(cortex.points, min(_PROBES, len(cortex.points)))
        distances, near = KDTree(cortex.points[self._probes]).query(cortex.points, k=[1, 2, 3, 4])
        weights = np.maximum(1 - distances / distances[:, -1:], 1e-9) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        self._between = sparse.csr_array(
            (weights.ravel(), near.ravel(), 4 * np.arange(len(near) + 1)),
            shape=(len(near), len(self._probes)),
        )

    def width(self, kernel: Floats, transfer: Floats) -> Floats:
        """The diameter (points,) of a disc as large as the area where a point's image is at
        least half as high as at the point itself."""
        images = transfer[:, self._probes].T.astype(np.float32) @ kernel.T.astype(np.float32)
        own = images[np.arange(len(images)), self._probes]
        floor = np.median(images[:, self._probes], axis=1)
        area = (images >= ((own + floor) / 2)[:, None]) @ self._areas
        return np.asarray(self._between @ (2 * np.sqrt(area.astype(float) / np.pi)))
