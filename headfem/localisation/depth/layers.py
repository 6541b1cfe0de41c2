"""Layers at given depths under the scalp of any head. Depth is the distance to the scalp."""

from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Bools, Floats, Ints
from headfem.geometry.surface import Surface, sphere_triangles, spiral_points
from headfem.geometry.tetrahedra import PRISM, cell_volumes
from headfem.head.head import Head
from headfem.head.tissues import Tissue

_RAY_STEPS = 24  # of an eighth of the depth at most: enough to reach the scalp


def middle(head: Head) -> tuple[Floats, float]:
    """The middle of the brain, and its depth."""
    centre = head.cortex.areas @ head.cortex.points / head.cortex.areas.sum()
    return centre, float(head.scalp.project(centre[None]).distances[0])


class Sunk(NamedTuple):
    """Points that were moved to given depths."""

    points: Floats  # (n, 3)
    inward: Floats  # (n, 3), the unit normal of each point's layer
    valid: Bools  # (n,), whether the point reached its depth and lies inside the cortex


def sink(head: Head, points: Floats, depths: Floats) -> Sunk:
    """Move points (n, 3) along the line from the nearest place on the scalp, to these depths."""
    points, inward = points.copy(), np.empty_like(points)
    left = np.arange(len(points))
    for _ in range(5):  # on the way down, another part of the scalp may become the nearest
        foot = head.scalp.project(points[left])
        inward[left] = (points[left] - foot.points) / np.maximum(foot.distances, 1e-300)[:, None]
        points[left] = foot.points + depths[left, None] * inward[left]
        left = left[foot.distances < 0.995 * depths[left]]
        if not len(left):
            break
    valid = head.contains(points)
    valid[left] = False
    return Sunk(points, inward, valid)


def surfaces_at(head: Head, depths: Floats, count: int) -> list[Surface]:
    """Closed surfaces at these depths, with their points on ``count`` rays from the middle."""
    (centre, size) = middle(head)
    rays = spiral_points(count)
    radii = np.zeros((_RAY_STEPS, count))
    found = np.full((_RAY_STEPS, count), size)
    for i in range(1, _RAY_STEPS):  # a step no longer than the depth cannot cross the scalp
        radii[i] = radii[i - 1] + np.minimum(found[i - 1], size / 8)
        distances = head.scalp.project(centre + radii[i, :, None] * rays).distances
        found[i] = np.minimum(distances, found[i - 1])
    radii = np.vstack([radii, radii[-1] + found[-1]])
    found = np.vstack([found, np.zeros(count)])
    along = [np.interp(-depths, -f, r) for f, r in zip(found.T, radii.T, strict=True)]
    triangles = sphere_triangles(rays)
    return [Surface(centre + r[:, None] * rays, triangles) for r in np.transpose(along)]


class Stack(NamedTuple):
    """A homogeneous mesh of layers under a part of the scalp."""

    mesh: Head
    layer: Ints  # (cells,), from 1 for the cells just under the scalp
    level: Ints  # (nodes,), from 0 for the nodes on the scalp
    rim: Bools  # (nodes,), on the side wall


def stack(surfaces: list[Surface], chosen: Bools) -> Stack:
    """Fill the space between nested surfaces, under the chosen points of the first."""
    triangles = surfaces[0].triangles
    whole = chosen[triangles].all(axis=1)
    used, corners = np.unique(triangles[whole], return_inverse=True)
    corners = np.sort(corners.reshape(-1, 3), axis=1)
    first = np.hstack([corners, corners + len(used)])[:, PRISM].reshape(-1, 4)
    layer = np.repeat(np.arange(1, len(surfaces)), len(first))
    cells = np.tile(first, (len(surfaces) - 1, 1)) + len(used) * (layer[:, None] - 1)
    points = np.vstack([surface.points[used] for surface in surfaces])
    inverted = cell_volumes(points, cells) < 0
    cells[inverted] = cells[inverted][:, [1, 0, 2, 3]]
    mesh = Head(points, cells, 0 * layer, (Tissue("layers", 1.0),), layer < 0)
    level = np.repeat(np.arange(len(surfaces)), len(used))
    return Stack(mesh, layer, level, np.tile(np.isin(used, triangles[~whole]), len(surfaces)))
