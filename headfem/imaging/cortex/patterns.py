"""The potentials that dipoles under a cortex make on it, in closed form.

They are those of an insulated sphere (Frank, 1952), taken on the cortex's own points. They serve
as a prior alone: what the scalp reads of them comes from the head's exact transfer matrix.
"""

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.core.memo import derived
from headfem.core.parallel import in_threads
from headfem.forward.conductor import ElectricConductor
from headfem.geometry.filling import graded_points, mean_radius
from headfem.geometry.levels import Values
from headfem.geometry.surface import Surface

# As shares of the cortex's radius and of the distance to an electrode. About 6000 places result.
_SHALLOWEST, _SPACING = 0.05, 0.2
_SEEN_BY_SEVERAL = 0.65  # a depth in electrode spacings, at which a peak spans two of them
_DEEPEST = 0.3  # of the radius: the most that is kept clear
_AT_ONCE = 8  # places, whose potentials then fit the cache


def dipole_patterns(cortex: Surface, positions: Floats) -> Floats:
    """(points, places · 3), in an arbitrary unit, for unit moments along x, y and z.

    With d from the dipole to a point and n the radial direction there, the potential is
    2 d / |d|³ + (n + d / |d|) / R (|d| + n · d).
    """
    centre, radius, points, outward = derived(cortex, _scaled)
    places = np.asarray((positions - centre) / radius, np.float32)
    d = points - places[:, :, None]
    distances = np.sqrt(np.einsum("kxp,kxp->kp", d, d))
    weights = 1 / np.maximum(distances + np.einsum("kxp,xp->kp", d, outward), distances / 2)
    d *= ((2 / distances**2 + weights) / distances)[:, None]
    d += weights[:, None] * outward
    return np.asarray(d.reshape(-1, len(cortex.points)).T)


def _scaled(cortex: Surface) -> tuple[Floats, float, Values, Values]:
    """A cortex's centre and radius, its points (3, n) in that unit, and their radial directions."""
    centre = np.average(cortex.points, 0, cortex.areas)
    radius = mean_radius(cortex)
    points = np.ascontiguousarray((cortex.points - centre).T / radius, np.float32)
    return centre, radius, points, points / np.linalg.norm(points, axis=0)


class ThroughCortex(ElectricConductor):
    """A conductor whose dipoles reach the scalp through those potentials and its transfer matrix.

    It spares an image of the cortex the solve for the electrodes' fields.
    """

    def __init__(self, conductor: ElectricConductor) -> None:
        self.cortex = conductor.cortex
        self.electrodes = conductor.electrodes
        self.transfer = conductor.transfer

    def gain(self, positions: Floats, dipolar: bool = True) -> Floats:
        """(electrodes, places, 3), in an arbitrary unit."""
        rows = self.transfer.astype(np.float32)
        chunks = np.array_split(positions, len(positions) // _AT_ONCE + 1)
        gains = in_threads(lambda chunk: rows @ dipole_patterns(self.cortex, chunk), chunks)
        return np.hstack(gains).reshape(len(rows), -1, 3).astype(float)


def source_places(cortex: Surface, electrodes: Floats) -> Floats:
    """Places (n, 3) for the sparse part of the adaptive prior.

    Under a sparse cap they keep deeper. One electrode alone would see a shallow source, and any
    error of that channel would become a spike on the cortex.
    """
    radius, apart = mean_radius(cortex), KDTree(electrodes).query(electrodes, 2)[0][:, 1]
    margin = np.median(_SEEN_BY_SEVERAL * apart - cortex.project(electrodes).distances)
    margin = np.clip(margin, _SHALLOWEST * radius, _DEEPEST * radius)
    points = graded_points(cortex, electrodes, _SPACING, _SHALLOWEST * radius)
    return np.asarray(points[KDTree(cortex.points).query(points, eps=0.1)[0] > margin])
