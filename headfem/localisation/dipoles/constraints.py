"""Where fitted dipoles may lie."""

import numpy as np

from headfem.core.arrays import Floats
from headfem.geometry.filling import mean_radius
from headfem.geometry.surface import Surface

_MARGIN = 0.008  # of the cortex's radius: how far inside it a dipole and its probes stay


class InsideCortex:
    """Each dipole moves freely under the cortex."""

    def __init__(self, cortex: Surface) -> None:
        self.cortex = cortex
        self.radius = mean_radius(cortex)

    def confine(self, positions: Floats) -> Floats:
        """The nearest allowed places (dipoles, 3)."""
        cortex = self.cortex
        margin = _MARGIN * self.radius
        positions = positions.copy()
        for _ in range(4):  # in a corner, leaving one wall may mean nearing another
            foot = cortex.project(positions)
            corner_normals = cortex.normals[cortex.triangles[foot.triangles]]
            normals = np.einsum("pi,pix->px", foot.weights, corner_normals)
            outside = np.sum((foot.points - positions) * normals, axis=1) < 0.8 * margin
            if not outside.any():
                break
            positions[outside] = (foot.points - margin * normals)[outside]
        return positions

    def free_moves(self, positions: Floats) -> Floats:
        """Orthonormal columns (3 · dipoles, k) that span the allowed moves from these places."""
        return np.eye(positions.size)
