"""Transforms from the frame of a cap to that of a head, and a head's landmarks."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.core.arrays import Floats, as_floats, as_points
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.files.atomic import existing
from headfem.files.fif import read_fiducials
from headfem.files.foreign import is_fif, through_mne
from headfem.files.rows import read_rows
from headfem.files.tables import read_numbers
from headfem.geometry.transforms import landmark_points
from headfem.sensors.listing import read_landmark_table

_HEAD, _MRI = 4, 5  # FIF's numbers for the frames


class Trans(NamedTuple):
    """A transform from MNE's head frame, or a cap's own, to the frame of some anatomy."""

    matrix: Floats  # (4, 4) in m
    of_mne: bool  # whether it came as MNE's, whose "MRI" frame is surface RAS


def read_trans(trans: Any) -> Floats:
    """The matrix (4, 4) from MNE's head frame to the MRI's, in m.

    From a .fif or text file, an ``mne.transforms.Transform``, an array, or "fsaverage".
    """
    return parse_trans(trans).matrix


def parse_trans(trans: Any) -> Trans:
    """What ``read_trans`` reads, with what its form tells of where it leads."""
    source = "The trans"
    if isinstance(trans, str | os.PathLike):
        if str(trans) == "fsaverage":  # it leads to MNI305, and to no person's surface RAS
            own = Path(str(files("mne"))) / "data" / "fsaverage" / "fsaverage-trans.fif"
            return Trans(read_trans(own), of_mne=False)
        path = existing(trans)
        source = str(trans)
        if is_fif(path):
            with through_mne(f"read a trans from {path}", "Give a -trans.fif file.") as mne:
                trans = mne.read_trans(path)
        else:
            trans = read_numbers(path, read_rows(path, metadata=True))
    if not isinstance(trans, Mapping):
        return Trans(_checked(source, as_floats("trans", trans)), of_mne=False)
    if {trans.get("from"), trans.get("to")} != {_HEAD, _MRI}:
        raise HeadFemError(f"{source} is not between the head and MRI frames. Give one that is.")
    matrix = _checked(source, as_floats("trans", trans["trans"]))
    return Trans(matrix if trans["from"] == _HEAD else np.linalg.inv(matrix), of_mne=True)


def _checked(source: str, matrix: Floats) -> Floats:
    if matrix.shape not in ((4, 4), (3, 4)) or not np.isfinite(matrix).all():
        raise HeadFemError(f"{source} has shape {matrix.shape}. Give 4 x 4 finite numbers.")
    if not np.allclose(matrix[3:], [0, 0, 0, 1], atol=1e-5):
        raise HeadFemError(f"{source} does not end with the row 0 0 0 1. Is it transposed?")
    matrix = np.vstack([matrix[:3], [0, 0, 0, 1]])
    stretch = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if stretch[0] > 2 or stretch[-1] < 0.5 or np.linalg.det(matrix) < 0:
        raise HeadFemError(
            f"{source} mirrors the cap, or scales it more than twofold. Give a rigid transform."
        )
    if np.linalg.norm(matrix[:3, 3]) > 1:
        note(f"{source} shifts by more than a metre, so its shift was read as millimetres.")
        matrix[:3, 3] /= 1e3
    return matrix


def read_landmarks(source: Any) -> dict[str, Floats]:
    """The nasion and the ears in m, from a mapping, MNE's fiducials file or a table."""
    if isinstance(source, Mapping):
        marks = {str(key).lower(): as_points(key, point)[0] for key, point in source.items()}
    elif is_fif(path := existing(source)):
        with through_mne(f"read landmarks from {path}", "Give a -fiducials.fif file."):
            marks = read_fiducials(path)
    else:
        marks = read_landmark_table(path)
    if landmark_points(marks) is None:
        raise HeadFemError("The landmarks span no triangle. Give nasion, lpa and rpa.")
    return marks
