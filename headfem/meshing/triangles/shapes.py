"""Nested level sets, turned into surfaces that do not touch."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.core.parallel import in_threads
from headfem.geometry.levels import LevelSet
from headfem.geometry.surface import Surface
from headfem.head.inspect import in_mm
from headfem.meshing.sizing import Sizing, Spot
from headfem.meshing.triangles.crossings import find_faults
from headfem.meshing.triangles.remesh import SizeLaw, remesh, triangulate

_FACE = 0.03  # in m: this far from the brain, edges start to grow, to twice the size
_SWELLING = np.array([0.25, 0.8])  # its height and width, as shares of the size
_ROUNDS = 10  # a bound on the work


def nested_surfaces(given: Sequence[LevelSet], size: float, gap: float) -> list[Surface]:
    """Triangulate shapes listed from the inside out, so that no two come within ``gap``."""
    with step("Triangulating the boundaries"):
        shapes, sizing = list(given), Sizing(size)
        surfaces = [triangulate(shapes[0], _law(sizing, None), size)]
        brains = [None, *[KDTree(surfaces[0].points[::8])] * (len(shapes) - 1)]
        outer = partial(triangulate, law=_law(sizing, brains[-1]), size=size)
        surfaces += in_threads(outer, shapes[:0:-1])[::-1]  # the largest first
        for turn in range(_ROUNDS):
            faults = find_faults(surfaces, gap)
            if not len(faults.places):
                return surfaces
            # Two surfaces cross where their triangles are too large for the gap between them.
            if (apart := faults.surfaces[:, 0] != faults.surfaces[:, 1]).any():
                smaller = max(0.5 * float(np.median(faults.sizes[apart])), size / 8)
                sizing = sizing.with_spots(Spot(faults.places[apart], smaller, 2 * smaller))
            for i, brain in enumerate(brains):
                # One crosses itself at a neck or a tunnel too thin for any triangle. Swelling
                # thickens the first and closes the second. The shapes outside make room.
                if len(tangles := faults.between(i, i)):
                    height, width = _SWELLING * size * (1 + turn / 2)
                    shapes[i:] = [shape.swollen(tangles, height, width) for shape in shapes[i:]]
                    surfaces[i] = triangulate(shapes[i], _law(sizing, brain), size)
                elif i in faults.surfaces:
                    surfaces[i] = remesh(surfaces[i], shapes[i], _law(sizing, brain))
    raise HeadFemError(
        f"The boundaries are too intricate near {in_mm(faults.places[0])} for edges of "
        f"{1e3 * size:.2g} mm. Choose another resolution, or smooth the input there."
    )


def _law(sizing: Sizing, brain: KDTree | None) -> SizeLaw:
    def law(points: Floats) -> Floats:
        away = 0 if brain is None else brain.query(points, eps=0.1)[0]
        return np.minimum(np.clip(away / _FACE, 1, 2) * sizing.size, sizing.local(points))

    return law
