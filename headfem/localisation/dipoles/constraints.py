"""Where fitted dipoles may lie."""

from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Floats
from headfem.geometry.filling import mean_radius
from headfem.geometry.surface import Surface

_MARGIN = 0.008  # of the cortex's radius: how far inside it a dipole and its probes stay

type Pairs = tuple[int, ...]  # each j here says that dipole j + 1 is the mirror image of dipole j


class Midline(NamedTuple):
    """The plane between the hemispheres."""

    point: Floats  # (3,)
    normal: Floats  # (3,), of unit length

    @property
    def reflection(self) -> Floats:
        """The matrix (3, 3) that mirrors a direction."""
        return np.eye(3) - 2 * np.outer(self.normal, self.normal)

    def mirror(self, positions: Floats) -> Floats:
        """The mirror images of positions (..., 3)."""
        return np.asarray(self.point + (positions - self.point) @ self.reflection)


class InsideCortex:
    """Dipoles move freely under the cortex, but a symmetric pair moves as one."""

    def __init__(self, cortex: Surface, midline: Midline | None = None) -> None:
        self.cortex = cortex
        self.midline = midline
        self.radius = mean_radius(cortex)

    def confine(self, positions: Floats, pairs: Pairs = ()) -> Floats:
        """The nearest allowed places (dipoles, 3)."""
        positions = self._under_cortex(positions)
        if not pairs:
            return positions
        assert self.midline is not None
        first = np.array(pairs)
        positions[first + 1] = self.midline.mirror(positions[first])
        # No head is quite symmetric, so the image may have to give way, and its source with it.
        positions[first] = self.midline.mirror(self._under_cortex(positions)[first + 1])
        return self._under_cortex(positions)

    def free_moves(self, positions: Floats, pairs: Pairs = ()) -> Floats:
        """Orthonormal columns (3 · dipoles, k) that span the allowed moves from these places."""
        count = len(positions)
        moves = np.eye(3 * count).reshape(count, 3, count, 3)
        for j in pairs:
            assert self.midline is not None
            moves[j + 1, :, j] = self.midline.reflection
            moves[:, :, j] /= np.sqrt(2)
        moves = np.delete(moves, [j + 1 for j in pairs], axis=2)
        return moves.reshape(3 * count, 3 * (count - len(pairs)))

    def on_wall(self, positions: Floats) -> list[int]:
        """The dipoles that the cortex's surface holds back."""
        distances = self.cortex.project(positions).distances
        return np.flatnonzero(distances < 2.5 * _MARGIN * self.radius).tolist()

    def _under_cortex(self, positions: Floats) -> Floats:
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
