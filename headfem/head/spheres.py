"""Concentric shells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_floats, as_points
from headfem.core.errors import HeadFemError, check_positive, listing
from headfem.head.series import sum_series

_ON_SPHERE = 1e-6  # points this share of the radius outside the scalp count as on it


@dataclass(frozen=True, init=False)
class SphereModel:
    """Concentric shells around the origin, with exact potentials.

    Points and sources lie in any shell. A source on an interface belongs to the shell inside it.
    The mean of the potential is zero over every concentric sphere around the source.

    Parameters
    ----------
    radii, conductivities
        From the inside out, in m (or any other scale) and S/m.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.SphereModel([0.09], [0.33]).dipole_gain([0, 0, 0.09], [0, 0, 0]).round().tolist()
    [[[0.0, 0.0, 89.0]]]
    """

    radii: tuple[float, ...]
    conductivities: tuple[float, ...]

    def __init__(self, radii: ArrayLike, conductivities: ArrayLike) -> None:
        r = np.atleast_1d(as_floats("radii", radii))
        sigma = np.atleast_1d(as_floats("conductivities", conductivities))
        if r.ndim != 1 or r.shape != sigma.shape or len(r) == 0:
            raise HeadFemError(
                f"There are {r.size} radii and {sigma.size} conductivities. Give one each a shell."
            )
        object.__setattr__(self, "radii", tuple(check_positive("A radius", x) for x in r.tolist()))
        values = tuple(check_positive("A conductivity", x) for x in sigma.tolist())
        object.__setattr__(self, "conductivities", values)
        if np.any(np.diff(r) <= 0):
            raise HeadFemError(
                f"The radii {self.radii} do not grow. List them from the inside out."
            )

    def dipole_gain(self, points: ArrayLike, positions: ArrayLike) -> Floats:
        """The potential of unit dipoles along x, y and z: (points, sources, 3) in V/(A·m)."""
        return self._gain(points, positions, dipole=True)

    def monopole_gain(self, points: ArrayLike, positions: ArrayLike) -> Floats:
        """The potential of unit currents, without the degree-0 term: (points, sources) in V/A."""
        return self._gain(points, positions, dipole=False)[:, :, 0]

    def _gain(self, points: ArrayLike, positions: ArrayLike, dipole: bool) -> Floats:
        scale = self.radii[-1]
        x, x0 = as_points("points", points) / scale, as_points("positions", positions) / scale
        for name, where in (("points", x), ("positions", x0)):
            outside = np.flatnonzero(np.linalg.norm(where, axis=1) > 1 + _ON_SPHERE)
            if len(outside):
                raise HeadFemError(
                    f"The {name} {listing(outside)} lie outside the outer radius {scale:g}. "
                    "Give them in the unit of the radii."
                )
        radii, sigma = np.array(self.radii) / scale, np.array(self.conductivities)
        gain = np.empty((len(x), len(x0), 3 if dipole else 1))
        # Sources of like depth need a like number of terms, and small blocks stay in the cache.
        order = np.argsort(np.linalg.norm(x0, axis=1))
        size = max(1, 20_000 // len(x))
        for start in range(0, len(x0), size):
            block = order[start : start + size]
            gain[:, block] = sum_series(radii, sigma, x, x0[block], dipole)
        return gain / scale ** (2 if dipole else 1)
