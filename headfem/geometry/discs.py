"""Electrodes that read the mean over a disc."""

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.geometry.surface import Surface, spiral_points

DISC_POINTS = 96  # about 1 mm apart on a disc of radius 5 mm, well under a cell
_FLAT = 0.01  # a disc that the surface shrinks by less than this share is left as it falls


def disc_points(
    surface: Surface, centres: Floats, radii: Floats, counts: Ints | None = None
) -> tuple[Floats, Ints]:
    """Points of equal weight over each disc, to be projected onto the surface, and whose they are.

    A disc is the part of the surface within its radius of its centre. On a sphere that part has
    the area of the flat disc.
    """
    if not radii.any():
        return centres, np.arange(len(centres))
    counts = np.full(len(centres), DISC_POINTS) if counts is None else counts
    owner = np.repeat(np.arange(len(centres)), counts)
    normals = surface.sampler(centres) @ surface.normals
    tangents = np.linalg.svd(normals[:, None, :])[2][:, 1:]
    flat = [r * _unit_disc(n) @ axes for r, n, axes in zip(radii, counts, tangents, strict=True)]
    offsets = np.vstack(flat)
    wanted, rims = (
        np.linalg.norm(offsets, axis=1),
        centres + radii[:, None] * tangents.swapaxes(0, 1),
    )
    reached = [np.linalg.norm(surface.project(rim).points - centres, axis=1) for rim in rims]
    bent = ((np.min(reached, axis=0) < (1 - _FLAT) * radii) & (radii > 0))[owner]
    points, middles = centres[owner] + offsets, centres[owner[bent]]
    for _ in range(3 if bent.any() else 0):  # a wide pad is wrapped round the surface
        chords = surface.project(points[bent]).points - middles
        lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
        points[bent] = middles + chords * (wanted[bent] / lengths)[:, None]
    return points, owner


def _unit_disc(count: int) -> Floats:
    spiral = spiral_points(count, lowest=0)
    disc = spiral[:, :2] / np.sqrt(1 + spiral[:, 2:])  # the equal-area map of a half sphere
    return np.asarray(disc - disc.mean(axis=0))
