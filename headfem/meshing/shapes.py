"""Nested level sets, turned into surfaces that do not touch."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from headfem.meshing.crossings import find_faults
from headfem.meshing.levels import LevelSet
from headfem.meshing.remesh import SizeLaw, remesh, triangulate
from headfem.meshing.sizing import Sizing, Spot
from headfem.model.errors import Floats, HeadFemError
from headfem.model.inspection import place
from headfem.model.progress import step
from headfem.model.surface import Surface

_FACE = 0.03  # in m: this far from the brain, edges start to grow, to twice the size


def nested_surfaces(shapes: Sequence[LevelSet], size: float, gap: float) -> list[Surface]:
    """Triangulate shapes listed from the inside out, more finely where two come within ``gap``."""
    with step("Triangulating the boundaries"):
        sizing = Sizing(size)
        surfaces = [triangulate(shapes[0], _law(sizing, None), size)]
        brain = KDTree(surfaces[0].points)
        surfaces += [triangulate(shape, _law(sizing, brain), size) for shape in shapes[1:]]
        for _ in range(6):
            faults = find_faults(surfaces, gap)
            if not len(faults.places):
                return surfaces
            smaller = max(0.5 * float(np.median(faults.sizes)), size / 8)
            sizing = sizing.with_spots(Spot(faults.places, smaller, 2 * smaller))
            for i in np.unique(faults.surfaces):
                surfaces[i] = remesh(surfaces[i], shapes[i], _law(sizing, brain if i else None))
    raise HeadFemError(
        f"The boundaries are too intricate near {place(faults.places[0])} for edges of "
        f"{1e3 * size:.2g} mm. Choose another resolution, or smooth the input there."
    )


def _law(sizing: Sizing, brain: KDTree | None) -> SizeLaw:
    def law(points: Floats) -> Floats:
        away = 0 if brain is None else brain.query(points, eps=0.1)[0]
        return np.minimum(np.clip(away / _FACE, 1, 2) * sizing.size, sizing.local(points))

    return law
