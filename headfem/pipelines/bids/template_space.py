"""From a subject's cortex to the template's, which is fsaverage's inner skull."""

from functools import cache

import numpy as np

from headfem.core.arrays import Bools, Floats
from headfem.geometry.surface import Surface
from headfem.geometry.transforms import affine, landmark_points, match_points, moved
from headfem.head.fsaverage import read_fsaverage
from headfem.head.head import Head
from headfem.head.icbm import FSAVERAGE_TO_ICBM

_REACH = 0.015  # in m: farther from the subject's cortex than this, a point has no counterpart


@cache
def template_cortex() -> Surface:
    """The surface that all subjects share, whatever their resolution, in MNI305."""
    return read_fsaverage()[0]


def to_template(head: Head, kind: str) -> tuple[Floats, str]:
    """The transform (4, 4) in m from a head of this kind to MNI305, and how it was found."""
    if head.to_mni is None:
        return _by_extent(head), "by the size of the inner skull, for want of a talairach.xfm"
    if kind == "t1":
        return np.linalg.solve(FSAVERAGE_TO_ICBM, head.to_mni), "by affine registration"
    return head.to_mni, "as it is" if kind == "template" else "by talairach.xfm"


def on_template(
    cortex: Surface, potential: Floats, covered: Bools, transform: Floats
) -> tuple[Floats, Bools]:
    """Which points of the template lie under the cap, after their values (those, times)."""
    points = template_cortex().points
    sampler = Surface(moved(transform, cortex.points), cortex.triangles).sampler(points)
    gaps = np.linalg.norm(sampler @ moved(transform, cortex.points) - points, axis=1)
    inside = (sampler @ covered.astype(float) > 0.5) & (gaps < _REACH)
    return sampler[inside] @ potential, inside


def _by_extent(head: Head) -> Floats:
    """Turn by the landmarks, then match width, length and top. Skulls end anywhere below."""
    turn, ours, theirs = np.eye(4), *map(landmark_points, (head.landmarks, read_fsaverage()[2]))
    if ours is not None and theirs is not None:
        turn = match_points(ours, theirs, scale=False)[0]
    clouds = moved(turn, head.cortex.points), template_cortex().points
    x, y, _ = np.ptp(clouds[1], axis=0) / np.ptp(clouds[0], axis=0)
    tops = [np.append((p.min(axis=0) + p.max(axis=0))[:2] / 2, p[:, 2].max()) for p in clouds]
    return affine(np.diag([x, y, (x + y) / 2]), *tops) @ turn
