"""The nasion and the ears that a T1's sidecar gives, in the frame of the subject's head."""

from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.files.foreign import reading
from headfem.files.text import read_json
from headfem.geometry.transforms import landmark_points, moved
from headfem.head.head import Head
from headfem.pipelines.bids.scans import Scan

_KEY = "AnatomicalLandmarkCoordinates"
_NAMES = {"nas": "nasion", "nasion": "nasion", "lpa": "lpa", "rpa": "rpa"}
_OFF_SKIN = 0.03  # in m: defacing takes away less than this
_OFF_PLACE = 0.045  # in m: people mark an ear up to 2 cm apart, and an estimate errs as much


def from_scanner(scan: Scan) -> Floats | None:
    """The transform (4, 4) in m from the scanner's frame to the head's, if it is known."""
    import nibabel

    if scan.kind != "freesurfer":
        return np.eye(4) if scan.kind == "t1" else None
    for file in (file for file in scan.files() if file.suffix == ".mgz"):
        with reading(file, "an MGZ volume"):
            image: Any = nibabel.load(file)
            matrix = image.header.get_vox2ras_tkr() @ np.linalg.inv(image.affine)
        matrix[:3, 3] /= 1e3
        return np.asarray(matrix)
    return None


def scan_landmarks(scan: Scan, head: Head, session: str | None) -> dict[str, Floats] | None:
    """The sidecar's landmarks in m, which BIDS gives in voxels from zero. Wild ones are refused."""
    import nibabel

    sidecars = ((file, read_json(file)) for file in scan.sidecars())
    stating = (
        (f, facts[_KEY]) for f, facts in sidecars if isinstance(facts, dict) and _KEY in facts
    )
    file, stated = next(stating, (None, {}))
    if file is None or scan.t1 is None or (to_head := from_scanner(scan)) is None:
        return None
    with reading(file, "a sidecar with three numbers for each landmark"):
        if (voxels := _one_set(stated, session)) is None:
            return None
        places = np.array(list(voxels.values()), float).reshape(3, 3)
    with reading(scan.t1, "a NIfTI volume"):
        image: Any = nibabel.load(scan.t1)
    unit = {"meter": 1.0, "micron": 1e-6}.get(image.header.get_xyzt_units()[0], 1e-3)
    marks = dict(zip(voxels, moved(to_head, unit * moved(image.affine, places)), strict=True))
    if fault := _fault(marks, head):
        raise HeadFemError(
            f"The landmarks in {file} {fault}. Give {_KEY} as voxel indices of {scan.t1.name}, "
            "or remove it."
        )
    return marks


def _one_set(stated: dict[str, Any], session: str | None) -> dict[str, Any] | None:
    """MNE-BIDS may write a set for each session, with names such as NAS_ses-01."""
    sets: dict[str, dict[str, Any]] = {}
    for key, place in stated.items():
        name, _, kind = key.casefold().partition("_")
        if name in _NAMES:
            sets.setdefault(kind, {})[_NAMES[name]] = place
    whole = {kind: marks for kind, marks in sets.items() if len(marks) == 3}
    own = (session or "").casefold()
    kinds = [kind for kind in (own, own.removeprefix("ses-"), "", *whole) if kind in whole]
    return whole[kinds[0]] if kinds else None


def _fault(marks: dict[str, Floats], head: Head) -> str | None:
    if not np.isfinite(list(marks.values())).all() or (points := landmark_points(marks)) is None:
        return "span no triangle"
    if (gap := head.scalp.project(points).distances.max()) > _OFF_SKIN:
        return f"lie up to {1e3 * gap:.0f} mm from the skin"
    known = landmark_points(head.landmarks)
    if known is not None and (gap := np.linalg.norm(points - known, axis=1).max()) > _OFF_PLACE:
        return f"lie up to {1e3 * gap:.0f} mm from the head's own: left and right may be swapped"
    return None
