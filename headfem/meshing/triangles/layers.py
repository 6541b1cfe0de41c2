"""From the surfaces in users' files to nested layers at the wanted resolution."""

from itertools import pairwise

import numpy as np

from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.geometry.levels import Grid, LevelSet
from headfem.geometry.surface import Surface
from headfem.meshing.triangles.bisection import subdivide
from headfem.meshing.triangles.cleaning import closed_surfaces
from headfem.meshing.triangles.crossings import winding_numbers
from headfem.meshing.triangles.repair import repaired
from headfem.meshing.triangles.shapes import nested_surfaces

type Named = list[tuple[str, Surface]]

_DENSE, _SPARSE = 0.7, 1.6  # of the size: surfaces whose edges lie between are kept as they are


def closed_layers(found: Named) -> tuple[Named, list[str]]:
    """The closed surfaces from the inside out, and notes on what was dropped."""
    layers, notes = [], []
    for name, surface in found:
        pieces, dropped = closed_surfaces(name, surface)
        notes += dropped
        for number, piece in enumerate(pieces, 1):
            layers.append((name if len(pieces) == 1 else f"{name} (piece {number})", piece))
    layers.sort(key=lambda layer: layer[1].volume)
    for (name, inner), (other, outer) in pairwise(layers):
        if outer.volume - inner.volume < 1e-5 * outer.volume:
            raise HeadFemError(f"{name} and {other} enclose the same volume. Give each layer once.")
        some = inner.points[:: len(inner.points) // 8 + 1]
        if (winding_numbers(outer, some) < 0.5).all():
            raise HeadFemError(
                f"{name} does not lie inside {other}. Give nested surfaces in one frame and unit, "
                "and one surface round both hemispheres."
            )
    return layers, notes


def fitted_layers(layers: Named, size: float) -> tuple[list[Surface], list[str]]:
    """Surfaces with edges of about ``size`` that do not cross, and notes on what was changed."""
    surfaces, notes = [], []
    for name, surface in layers:
        own = min(size, np.ptp(surface.points, axis=0).max() / 4)  # a small one must not vanish
        if edge_length(surface) < _DENSE * own:
            dense, surface = surface, _reduced(surface, own)
            change = surface.volume / dense.volume - 1
            text = (
                f"{name} was reduced from {len(dense.points):,} to {len(surface.points):,} "
                f"points, which changed its volume by {change:+.1%}."
            )
            notes.append(note(text))
        surfaces.append(surface)
    surfaces, repairs = repaired([name for name, _ in layers], surfaces)
    for i, surface in enumerate(surfaces):
        if edge_length(surface) > _SPARSE * size:
            surfaces[i] = subdivide(surface, _SPARSE * size)
    return surfaces, notes + repairs


def edge_length(surface: Surface) -> float:
    """The side of equilateral triangles that would cover the surface in the same number."""
    return float(np.sqrt(surface.areas.sum() / len(surface.triangles) / 0.433))


def _reduced(surface: Surface, size: float) -> Surface:
    """Fewer triangles, with their corners on the surface wherever it is smooth at that size."""
    voxel = max(size / 4, np.ptp(surface.points, axis=0).max() / 250)
    grid = Grid.around([surface], voxel)
    shape = LevelSet.smoothed(grid, grid.signed_distance(grid.inside(surface), 4 * voxel), voxel)
    (fewer,) = nested_surfaces([shape], size, 0.0)
    found = surface.project(fewer.points)
    near = found.distances[:, None] < 0.3 * voxel
    return Surface(np.where(near, found.points, fewer.points), fewer.triangles)
