"""Transforms between frames, as 4 x 4 matrices, and what a cap tells of its own frame."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Floats

LANDMARKS = ("nasion", "lpa", "rpa")


class Sphere(NamedTuple):
    """The sphere nearest to some points."""

    centre: Floats
    radius: float
    misfit: float  # the points' root-mean-square distance from it, as a share of the radius

    @property
    def exact(self) -> bool:
        """Whether the points were made on a sphere. Real heads miss one by 3 % or more."""
        return self.misfit < 0.008


def fit_sphere(points: Floats) -> Sphere:
    """Solve |p|² = 2 c·p + k by least squares. Four points or fewer prove no sphere."""
    middle = points.mean(axis=0)
    local = points - middle
    system = np.column_stack([2 * local, np.ones(len(local))])
    centre = np.linalg.lstsq(system, (local**2).sum(axis=1), rcond=1e-6)[0][:3]
    radii = np.linalg.norm(local - centre, axis=1)
    misfit = radii.std() / radii.mean() if len(points) > 4 and radii.any() else np.inf
    return Sphere(middle + centre, float(radii.mean()), float(misfit))


def affine(linear: Floats, source: Floats, target: Floats) -> Floats:
    """The transform with this linear part (3, 3) that takes the point source to target."""
    transform = np.eye(4)
    transform[:3, :3], transform[:3, 3] = linear, target - linear @ source
    return transform


def moved(transform: Floats, points: Floats) -> Floats:
    """Points (..., 3) after a transform."""
    return points @ transform[:3, :3].T + transform[:3, 3]


def match_points(source: Floats, target: Floats, *, scale: bool) -> tuple[Floats, float]:
    """The rotation, translation and optional scaling that bring paired points closest (Procrustes).

    Also returns the distance that remains, as a share of the target's spread.
    """
    a, b = source - source.mean(axis=0), target - target.mean(axis=0)
    u, sizes, vt = np.linalg.svd(b.T @ a)
    signs = np.array([1, 1, np.sign(np.linalg.det(u @ vt))])
    linear = (u * signs) @ vt * (sizes @ signs / max((a**2).sum(), 1e-300) if scale else 1)
    misfit = np.linalg.norm(a @ linear.T - b) / max(float(np.linalg.norm(b)), 1e-300)
    return affine(linear, source.mean(axis=0), target.mean(axis=0)), float(misfit)


def rotation_of(transform: Floats) -> Floats:
    """The rotation (3, 3) nearest to a transform's linear part."""
    u, _, vt = np.linalg.svd(transform[:3, :3])
    return u @ vt


def angle_of(rotation: Floats) -> float:
    """How far a rotation turns, in degrees."""
    return float(np.degrees(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1))))


def landmark_points(landmarks: Mapping[str, Floats]) -> Floats | None:
    """Nasion, left and right ear as rows (3, 3), if all are known and span a triangle."""
    if not all(key in landmarks for key in LANDMARKS):
        return None
    points = np.array([landmarks[key] for key in LANDMARKS])
    area = np.linalg.norm(np.cross(points[1] - points[0], points[2] - points[0]))
    return points if area > 0.05 * np.ptp(points, axis=0).max() ** 2 else None


def landmark_frame(points: Floats) -> Floats:
    """The transform to MNE's head frame: x through both ears, y through the nasion."""
    nasion, left, right = points
    x = (right - left) / np.linalg.norm(right - left)
    origin = left + x * ((nasion - left) @ x)
    y = (nasion - origin) / np.linalg.norm(nasion - origin)
    return affine(np.array([x, y, np.cross(x, y)]), origin, np.zeros(3))
