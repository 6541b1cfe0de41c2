"""A recording's electrodes.tsv and a scan's landmarks, by which the cap gets onto the head."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.alignment.align import Alignment, align_electrodes
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import collected_notes, note
from headfem.files.bids import (
    STANDARD_SPACES,
    coordinate_sidecars,
    electrode_table,
    entity,
    inherited,
    merged_json,
)
from headfem.files.foreign import reading
from headfem.geometry.transforms import landmark_points, match_points, moved
from headfem.head.head import Head
from headfem.meshing.formats.subject import read_surface_to_scanner
from headfem.pipelines.bids.anatomy import Heads, Scan
from headfem.pipelines.bids.dataset import Recording
from headfem.pipelines.inputs import Anatomy
from headfem.sensors.axes import transformed
from headfem.sensors.electrodes import Electrodes

_SCANNER = ("scanras", "acpc")  # the frames of BIDS that are the T1's own
_SAME = 1e-4  # in m: landmarks that were marked twice by hand never agree so well
_SNUG = 0.004  # in m: a median distance at which positions of no stated frame are the scan's
_KEY = "AnatomicalLandmarkCoordinates"
_NAMES = {"nas": "nasion", "nasion": "nasion", "lpa": "lpa", "rpa": "rpa"}
_OFF_SKIN = 0.03  # in m: defacing takes away less than this
_OFF_PLACE = 0.045  # in m: people mark an ear up to 2 cm apart, and an estimate errs as much


class CapFiles(NamedTuple):
    """An electrodes.tsv, if there is one, and the coordsystem.json files, the nearest first."""

    table: Path | None = None
    sidecars: tuple[Path, ...] = ()

    def files(self) -> list[Path]:
        return [*self.sidecars] if self.table is None else [self.table, *self.sidecars]

    def frame(self) -> str:
        """The table's coordinate system, in lower case."""
        stated = merged_json(self.sidecars).get("EEGCoordinateSystem")
        space = "" if self.table is None else entity(self.table, "space")
        return str(stated or space or "other").casefold()

    def intended(self) -> list[str]:
        """The paths of the scans that the positions are meant for."""
        try:
            paths = merged_json(self.sidecars).get("IntendedFor")
        except HeadFemError:
            return []  # reading the table, if there is one, names the fault
        return [str(path) for path in (paths if isinstance(paths, list) else [paths])]


def find_cap(recording: Recording) -> CapFiles:
    """The recording's table of electrodes, if it has one, and the sidecars that apply."""
    if (table := electrode_table(recording.path)) is None:
        return CapFiles(None, tuple(inherited(recording.path, "coordsystem.json")))
    return CapFiles(table, tuple(coordinate_sidecars(table, recording.path)))


def _coregistration(cap: Electrodes, marks: Any) -> Floats | None:
    """MNE-BIDS stores a user's trans as the cap's own landmarks, carried into the scan."""
    ours, theirs = landmark_points(cap.landmarks), landmark_points(marks or {})
    if ours is None or theirs is None:
        return None
    trans = match_points(ours, theirs, scale=False)[0]
    return trans if np.abs(moved(trans, ours) - theirs).max() < _SAME else None


@dataclass(frozen=True, kw_only=True)
class SubjectAnatomy(Anatomy):
    """A head that is made once the recording has proved sound. ``used`` gains what aligned it."""

    heads: Heads
    origin: Scan
    session: str | None
    frame: str
    remarks: list[str]
    used: dict[str, Any] = field(default_factory=dict)

    @property
    def _is_in_scanner(self) -> bool:
        """Whether the cap is in the frame of the very scan that the head was made from."""
        return self.frame in _SCANNER and self.origin.shares_scanner

    def open_head(self) -> Head:
        return self.heads.of(self.origin)

    def aligned(self, head: Head, cap: Any, standard: bool = False) -> Alignment:
        for text in self.remarks:
            note(text)
        if head.to_mni is None:
            note("The head has no talairach.xfm, so its place on the template may be 1 cm off.")
        marks = scan_landmarks(self.origin, head, self.session)
        self.used.update(standard=standard, landmarks=marks is not None)
        if self._is_in_scanner and (to_head := from_scanner(self.origin)) is not None:
            cap = transformed(to_head, cap)
        method = self.align
        if method == "auto" and (trans := _coregistration(cap, marks)) is not None:
            return align_electrodes(head, cap, trans=trans, landmarks=marks)
        if method == "auto" and self.origin.kind != "template":
            method = self._method(head, cap, marks, standard)
        return align_electrodes(head, cap, method=method, landmarks=marks)

    def _method(self, head: Head, cap: Electrodes, marks: Any, standard: bool) -> str:
        """As "auto", but a cap in a frame of its own is never kept because it happens to sit."""
        if standard or self.frame.startswith(STANDARD_SPACES):
            return "fit"
        marked = all(
            landmark_points(m) is not None for m in (cap.landmarks, marks or head.landmarks)
        )
        try:
            with collected_notes(shown=False):
                found = align_electrodes(head, cap, landmarks=marks)
        except HeadFemError:
            return "auto" if marked or self._is_in_scanner else "fit"
        if found.method != "as given" or self._is_in_scanner:
            return "auto"
        if self.frame == "other" and np.median(found.distances) < _SNUG:
            return "auto"
        return "landmarks" if marked else "fit"


def from_scanner(scan: Scan) -> Floats | None:
    """The transform (4, 4) in m from the scanner's frame to the head's, if it is known."""
    if scan.kind != "freesurfer" or scan.source is None:
        return np.eye(4) if scan.kind == "t1" else None
    to_scanner = read_surface_to_scanner(scan.source)
    return None if to_scanner is None else np.linalg.inv(to_scanner)


def scan_landmarks(scan: Scan, head: Head, session: str | None) -> dict[str, Floats] | None:
    """The sidecar's landmarks in m, which BIDS gives in voxels from zero. Wild ones are refused."""
    import nibabel

    stating = [file for file in scan.sidecars() if _KEY in merged_json([file])]
    if not stating or scan.t1 is None or (to_head := from_scanner(scan)) is None:
        return None
    file = stating[0]
    with reading(file, "a sidecar with three numbers for each landmark"):
        stated = merged_json([file])[_KEY]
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
