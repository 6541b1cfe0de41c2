"""Evenly spread points inside a closed surface, at a spacing that may vary."""

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.geometry.surface import Surface

# The three-dimensional golden ratio: its multiples fill a cube evenly, however many are taken.
_STEPS = 1.2207440846057595 ** -np.arange(1.0, 4.0)


def mean_radius(surface: Surface) -> float:
    """The radius of a sphere with the surface's area."""
    return float(np.sqrt(surface.areas.sum() / (4 * np.pi)))


def even_points(surface: Surface, count: int, margin: float) -> Floats:
    """About so many points (n, 3), at least ``margin`` inside the surface."""
    spacing = np.cbrt(abs(surface.volume) / count)
    return _inside(surface, _sequence(surface, spacing), margin)


def graded_points(surface: Surface, sensors: Floats, share: float, margin: float) -> Floats:
    """Points whose spacing is this share of their distance from the nearest sensor.

    That is how the detail that sensors can see falls off. None is closer than the margin.
    """
    points = _sequence(surface, margin)
    spacings = share * KDTree(sensors).query(points, eps=0.1)[0]
    wanted = np.arange(len(points)) * spacings**3 < len(points) * margin**3
    return _inside(surface, points[wanted], margin)


def _sequence(surface: Surface, spacing: float) -> Floats:
    low, sides = surface.points.min(axis=0), np.ptp(surface.points, axis=0)
    return low + sides * (np.arange(1, sides.prod() / spacing**3 + 1)[:, None] * _STEPS % 1)


def _inside(surface: Surface, points: Floats, margin: float) -> Floats:
    nearest = KDTree(surface.points, balanced_tree=False).query(points, eps=0.1)[1]
    depths = np.sum((surface.points[nearest] - points) * surface.normals[nearest], axis=1)
    return points[np.sign(surface.volume) * depths > margin]
