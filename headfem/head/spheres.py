"""Concentric shells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.errors import HeadFemError, as_floats, check_positive


@dataclass(frozen=True, init=False)
class Shells:
    """Outer radii in m and conductivities in S/m, from the inside out, around the origin."""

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
