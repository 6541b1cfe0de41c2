"""Roughly where a head lies in MNI space, for finding its eyes and its midline."""

import numpy as np

from headfem.alignment.atlas import read_atlas
from headfem.core.arrays import Floats
from headfem.core.names import match_names
from headfem.geometry.transforms import landmark_points, match_points
from headfem.head.head import Head
from headfem.sensors.electrodes import Electrodes

_FEWEST_NAMED = 8
_UNLIKE = 0.3  # of their spread: names that match their sites no better are standard by chance


def rough_from_mni(head: Head | None, sensors: Electrodes) -> Floats | None:
    """The transform (4, 4) from MNI space to the head's frame, or None if nothing tells it.

    It is the head's own, else that of the sensors' standard names, else that of the landmarks.
    """
    if head is not None and head.to_mni is not None:
        return np.linalg.inv(head.to_mni)
    sites = read_atlas().sites
    places = match_names(sensors.names, sites.names)
    named = [row for row, place in enumerate(places) if place is not None]
    if len(named) >= max(_FEWEST_NAMED, len(places) / 2):
        standard = sites.positions[[place for place in places if place is not None]]
        transform, misfit = match_points(standard, sensors.positions[named], scale=True)
        if misfit < _UNLIKE:
            return transform
    marks = landmark_points(sensors.landmarks)
    if marks is None and head is not None:
        marks = landmark_points(head.landmarks)
    standard_marks = landmark_points(sites.landmarks)
    if marks is None or standard_marks is None:
        return None
    return match_points(standard_marks, marks, scale=True)[0]
