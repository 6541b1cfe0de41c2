"""Electrodes that read the mean over a disc."""

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.geometry.surface import Surface, spiral_points

_DISC_POINTS = 96  # about 1 mm apart on a disc of radius 5 mm, well under a cell


def disc_points(surface: Surface, centres: Floats, radii: Floats) -> tuple[Floats, Ints]:
    """Points of equal weight over each disc, in the surface's tangent plane, and whose they are."""
    if not radii.any():
        return centres, np.arange(len(centres))
    spiral = spiral_points(_DISC_POINTS, lowest=0)
    disc = spiral[:, :2] / np.sqrt(1 + spiral[:, 2:])  # the equal-area map of a half sphere
    normals = surface.sampler(centres) @ surface.normals
    tangents = np.linalg.svd(normals[:, None, :])[2][:, 1:]
    points = centres[:, None] + radii[:, None, None] * ((disc - disc.mean(axis=0)) @ tangents)
    return points.reshape(-1, 3), np.repeat(np.arange(len(centres)), _DISC_POINTS)
