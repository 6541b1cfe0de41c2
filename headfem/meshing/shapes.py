"""Nested level sets, turned into surfaces that do not touch."""

from collections.abc import Sequence

import numpy as np

from headfem.meshing.bisection import subdivide
from headfem.meshing.cleaning import place
from headfem.meshing.crossings import find_faults
from headfem.meshing.levels import LevelSet
from headfem.meshing.remesh import SizeLaw, remesh, triangulate
from headfem.meshing.sizing import Sizing, Spot
from headfem.model.errors import Floats, HeadFemError
from headfem.model.progress import step
from headfem.model.surface import Surface

_FACE = 0.03  # in m: this far from the brain, edges start to grow, to twice the size


def nested_surfaces(
    shapes: Sequence[LevelSet | Surface], sizing: Sizing, gap: float, brain: LevelSet | None = None
) -> list[Surface]:
    """Triangulate the level sets among the shapes, more finely wherever two come within ``gap``.

    Given the ``brain``, the face and the neck get larger triangles.
    """
    with step("Triangulating the boundaries"):
        law = _law(sizing, brain)
        surfaces = [s if isinstance(s, Surface) else triangulate(s, law, sizing.size) for s in shapes]
        for _ in range(5):
            faults = find_faults(surfaces, gap)
            if not len(faults.places):
                return surfaces
            size = max(0.5 * float(np.median(faults.sizes)), sizing.size / 8)
            sizing = sizing.with_spots(Spot(faults.places, size, 2 * size))
            for i in np.unique(faults.surfaces):
                if isinstance(shape := shapes[i], LevelSet):
                    surfaces[i] = remesh(surfaces[i], shape, _law(sizing, brain))
    raise HeadFemError(
        f"The boundaries are too intricate near {place(faults.places[0])} for edges of "
        f"{1e3 * sizing.size:.2g} mm. Choose another resolution, or smooth the input there."
    )


def refined(surfaces: Sequence[Surface], sizing: Sizing) -> list[Surface]:
    """The same polyhedra, with smaller triangles near the spots."""
    if not sizing.spots:
        return list(surfaces)
    return [subdivide(surface, lambda points: 1.4 * sizing.local(points)) for surface in surfaces]


def _law(sizing: Sizing, brain: LevelSet | None) -> SizeLaw:
    def law(points: Floats) -> Floats:
        growth = 1.0 if brain is None else np.clip(brain(points) / _FACE, 1, 2)
        return np.minimum(growth * sizing.size, sizing.local(points))

    return law
