"""Between a head's frame and MNI space."""

from typing import TYPE_CHECKING

import numpy as np

from headfem.core.arrays import Floats
from headfem.geometry.transforms import moved
from headfem.head.fsaverage import read_fsaverage

if TYPE_CHECKING:
    from headfem.head.head import Head

_REACH = 0.015  # in m: skin that is farther from a landmark has been defaced or cropped away
_FACE = 0.006  # the same for the nasion, which the brain's shape foretells better than the ears
_STRIP = 0.004  # in m: a band of skin this wide holds a point at any resolution


def in_mni(head: "Head | None", positions: Floats) -> Floats | None:
    """Positions (..., 3) in MNI space, in m, if the head knows its transform."""
    return None if head is None or head.to_mni is None else moved(head.to_mni, positions)


def estimated_landmarks(head: "Head", to_fsaverage: Floats) -> dict[str, Floats]:
    """fsaverage's nasion and ears, carried to the head and put on its skin where that is near."""
    marks = read_fsaverage()[2]
    places = moved(np.linalg.inv(to_fsaverage), np.array(list(marks.values())))
    skin = head.scalp.project(places)
    near = skin.distances < [_FACE if name == "nasion" else _REACH for name in marks]
    places = np.where(near[:, None], skin.points, places)
    found = dict(zip(marks, places, strict=True))
    hollow = _bridge_of_the_nose(moved(to_fsaverage, head.scalp.points), marks["nasion"])
    return found if hollow is None else found | {"nasion": head.scalp.points[hollow]}


def _bridge_of_the_nose(skin: Floats, nasion: Floats) -> int | None:
    """The point of the skin (n, 3) where the profile dips between brow and nose, if it does."""
    x, y, z = (skin - nasion).T
    near = np.flatnonzero((np.abs(x) < _STRIP) & (np.abs(y) < _REACH) & (np.abs(z) < _REACH))
    level = np.floor(z[near] / _STRIP)
    profile = [near[level == k][y[near[level == k]].argmax()] for k in np.unique(level)]
    if len(profile) < 3 or y[profile].min() > min(y[profile[0]], y[profile[-1]]) - 0.0005:
        return None
    return int(profile[y[profile].argmin()])
