"""MNE's head frame, whose axes run through the ears and the nasion, for results that go to MNE."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from headfem.alignment.trans import parse_trans
from headfem.core.arrays import Floats
from headfem.core.names import match_names
from headfem.files.fif import head_landmarks
from headfem.geometry import transforms
from headfem.geometry.points import is_set
from headfem.head.frames import SURFACE, frame_of, pack_frame, unpack_frame
from headfem.head.head import Head
from headfem.sensors.electrodes import Electrodes

_UNLIKE = 0.3  # of their spread: positions that match no better are not those of the same cap


def frame_settings(head: Head | None, sensors: Electrodes, data: Any) -> dict[str, Any]:
    """What a result must keep, as plain values, for ``to_mne_frame``.

    ``sensors`` are in the head's frame, and ``data`` may be an MNE object with the same in MNE's.
    """
    trans = _recorded_trans(sensors, data.info) if hasattr(data, "info") else None
    if trans is None:
        trans = _by_landmarks(sensors.landmarks)
    if trans is None and head is not None:
        trans = _by_landmarks(head.landmarks)
    return pack_frame(frame_of(head)) | {"trans": None if trans is None else trans.tolist()}


def to_mne_frame(settings: Mapping[str, Any], sensors: Electrodes, trans: Any) -> Floats:
    """The transform (4, 4) from a result's frame to MNE's head frame.

    It follows from the user's trans, else from ``frame_settings``. With neither, the two are one.
    """
    rows = settings.get("trans")
    own = _by_landmarks(sensors.landmarks) if rows is None else np.array(rows)
    if trans is None:
        return np.eye(4) if own is None else np.linalg.inv(own)
    given = parse_trans(trans)
    frame = unpack_frame(settings)
    if frame.frame == SURFACE or frame.surface_to_scanner is None:
        return np.linalg.inv(given.matrix)
    shifted = frame.surface_to_scanner @ given.matrix
    if own is None:
        return np.linalg.inv(shifted if given.of_mne else given.matrix)
    nearest = min((given.matrix, shifted), key=lambda m: np.linalg.norm(m[:3, 3] - own[:3, 3]))
    return np.linalg.inv(nearest)


def digitised_points(info: Any) -> Floats:
    """All that an ``mne.Info`` has on the skin, (n, 3) in m in MNE's head frame."""
    from mne.io.constants import FIFF

    points = [p["r"] for p in info["dig"] or () if p["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
    points += [c["loc"][:3] for c in info["chs"] if c["kind"] == FIFF.FIFFV_EEG_CH]
    return np.unique(np.reshape([point for point in points if is_set(point)], (-1, 3)), axis=0)


def _by_landmarks(landmarks: Mapping[str, Floats]) -> Floats | None:
    points = transforms.landmark_points(landmarks)
    return None if points is None else np.linalg.inv(transforms.landmark_frame(points))


def _recorded_trans(sensors: Electrodes, info: Any) -> Floats | None:
    """The rigid transform from a recording's positions to the sensors', if it has positions."""
    kinds = info.get_channel_types()
    coils, electrodes = [], []  # pairs of places: the recording's, then the sensor's
    rows = match_names(sensors.names, info["ch_names"])
    for place, row in zip(sensors.positions, rows, strict=True):
        if row is None or not is_set(recorded := info["chs"][row]["loc"][:3]):
            continue
        if kinds[row] in ("mag", "grad"):
            coils.append((transforms.moved(info["dev_head_t"]["trans"], recorded), place))
        else:
            electrodes.append((recorded, place))
    # Coils and landmarks were only moved. Electrodes were also projected onto the scalp.
    if len(coils) > 2:
        source, target = np.swapaxes(coils, 0, 1)
        return transforms.match_points(source, target, scale=False)[0]
    theirs = transforms.landmark_points(head_landmarks(info))
    ours = transforms.landmark_points(sensors.landmarks)
    if ours is not None and theirs is not None:
        return transforms.match_points(theirs, ours, scale=False)[0]
    if len(electrodes) < 4:
        return None
    source, target = np.swapaxes(electrodes, 0, 1)
    similar, misfit = transforms.match_points(source, target, scale=True)
    if misfit > _UNLIKE:
        return None
    centre = transforms.fit_sphere(source).centre  # which a projection onto the scalp leaves
    turn = transforms.rotation_of(similar)
    return transforms.affine(turn, centre, transforms.moved(similar, centre))
