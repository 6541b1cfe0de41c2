"""Three smooth nested surfaces, from an inner skull and a scalp."""

import numpy as np

from headfem.geometry.levels import Grid, LevelSet
from headfem.geometry.surface import Surface
from headfem.meshing.triangles.shapes import nested_surfaces

_VOXEL = 0.002  # the same at every resolution, so that all meshes share one anatomy
_BLUR = 0.003  # irons out the crumpled base of fsaverage's inner skull
_THICKEST = 0.006


def template_surfaces(inner_skull: Surface, scalp: Surface, size: float) -> list[Surface]:
    """The inner skull, an outer skull half way to the scalp but within 6 mm, and the scalp."""
    grid = Grid.around([scalp], _VOXEL)
    inner, skin = (grid.signed_distance(grid.inside(s), 0.025) for s in (inner_skull, scalp))
    outer = np.maximum((inner + skin) / 2, inner - _THICKEST)
    shapes = [LevelSet.smoothed(grid, values, _BLUR) for values in (inner, outer, skin)]
    return nested_surfaces(shapes, size, 0.001)
