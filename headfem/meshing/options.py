"""The options that all meshing functions share: resolution, openings and refinement."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import as_points
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.meshing.details import Details
from headfem.meshing.openings import Opening
from headfem.meshing.sizing import Sizing, Spot

# Edges in m on an adult's spheres. Flat triangles and folded tissues take a share of that.
_SIZES = {"coarse": 0.012, "medium": 0.0075, "fine": 0.0045}
FOR_SURFACES, FOR_LABELS = 0.8, 0.6  # benchmarks/meshing.py shows the error that they give


def edge_size(resolution: str | float, factor: float) -> float:
    if isinstance(resolution, str):
        check_choice("resolution", resolution, _SIZES)
        return _SIZES[resolution] * factor
    return check_positive("resolution", resolution)


def checked_details(
    size: float, openings: Any, points: ArrayLike | None, small: float | None, radius: float | None
) -> Details:
    holes = list(openings) if np.iterable(openings) else [] if openings is None else [openings]
    if not all(isinstance(hole, Opening) for hole in holes):
        raise HeadFemError(f"openings is {openings!r}. Give a list of Opening(centre, radius).")
    if points is None:
        if small is not None or radius is not None:
            raise HeadFemError("A size or radius of refinement needs points. Give refine too.")
        return Details(Sizing(size), holes)
    small = size / 3 if small is None else check_positive("refine_size", small)
    radius = 2 * small if radius is None else check_positive("refine_radius", radius)
    if small > 3 * size:
        raise HeadFemError(
            f"refine_size is {small:g} m, so it would refine nothing. Check its unit."
        )
    return Details(Sizing(size, (Spot(as_points("refine", points), small, radius),)), holes)
