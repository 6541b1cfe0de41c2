"""Landmarks that were marked in the wrong order. A rigid fit to them turns a cap over."""

from collections.abc import Mapping

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.geometry import transforms
from headfem.head.head import Head
from headfem.sensors.axes import is_mirrored, named_axes
from headfem.sensors.electrodes import Electrodes, altered

# As shares of the distance between the ears. A head's top is about 0.9 above the landmarks, a
# net's lowest electrode 0.4 under them, and the mean of a cap or a brain 0.15 to 0.4 above.
_DEEP = 0.5
_LOW_MEAN = 0.08
_LOPSIDED = 0.12  # the nasion's two distances from the ears differ by less


def with_sound_landmarks(cap: Electrodes) -> Electrodes:
    """The cap, with its landmarks in the order that its standard names show.

    Without such names a wrong order is refused, since a reversed axis looks just the same.
    """
    marks = transforms.landmark_points(cap.landmarks)
    skin = cap.positions[np.array(cap.kinds) == "scalp"]
    if marks is None or not len(skin) or is_mirrored(cap):  # which has a refusal of its own
        return cap
    if (axes := named_axes(cap)) is not None:
        return _ordered_by_axes(cap, marks, axes)
    if _is_upside_down(marks, skin):
        raise HeadFemError(
            "The electrodes lie below their own nasion and ears, so the cap would be upside "
            "down. Either the two ears were swapped when they were digitised, or one axis is "
            "reversed. Correct that one: the channels' names do not tell which."
        )
    _check_nasion(marks, "The cap's")
    return cap


def check_head_landmarks(head: Head, landmarks: Mapping[str, Floats]) -> None:
    """Refuse landmarks that would put this head's brain under its ears."""
    marks = transforms.landmark_points(landmarks)
    if marks is None:
        return
    if _is_upside_down(marks, head.cortex.points):
        raise HeadFemError(
            "The head's brain lies below its nasion and ears, so the two ears seem swapped. "
            "Exchange lpa and rpa: lpa is on the person's own left."
        )
    _check_nasion(marks, "The head's")


def _ordered_by_axes(cap: Electrodes, marks: Floats, axes: Floats) -> Electrodes:
    in_ras = marks @ axes.T
    nasion = int(in_ras[:, 1].argmax())
    left, right = sorted({0, 1, 2} - {nasion}, key=lambda row: in_ras[row, 0])
    order = [nasion, left, right]
    turn = transforms.landmark_frame(marks[order])[:3, :3] @ axes.T
    if order == [0, 1, 2] or transforms.angle_of(turn) > 45:  # then no order fits the names
        return cap
    wrong = [name for row, name in enumerate(transforms.LANDMARKS) if order[row] != row]
    note(f"By the channels' names, the cap's {' and '.join(wrong)} were swapped: put right.")
    return altered(cap, landmarks=dict(zip(transforms.LANDMARKS, marks[order], strict=True)))


def _is_upside_down(marks: Floats, points: Floats) -> bool:
    width = np.linalg.norm(marks[2] - marks[1])
    heights = transforms.moved(transforms.landmark_frame(marks), points)[:, 2] / width
    return bool(heights.mean() < -_LOW_MEAN and heights.min() < -max(_DEEP, heights.max()))


def _check_nasion(marks: Floats, whose: str) -> None:
    """The nasion is as far from one ear as from the other, and an ear is not."""
    opposite = np.linalg.norm(np.roll(marks, 1, axis=0) - np.roll(marks, 2, axis=0), axis=1)
    lopsided = np.abs(np.roll(opposite, 1) - np.roll(opposite, 2)) / opposite.max()
    if lopsided[0] > _LOPSIDED and lopsided.min() < lopsided[0] / 3:
        likely = transforms.LANDMARKS[lopsided.argmin()]
        raise HeadFemError(
            f"{whose} landmarks seem swapped: its {likely}, and not its nasion, lies midway "
            "between the other two. Name them in the order in which they were marked."
        )
