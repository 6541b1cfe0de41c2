"""A recording's electrodes.tsv, and how its positions get onto the subject's head."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.alignment.align import Alignment, align_electrodes
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import collected_notes, note
from headfem.files.recordings.sidecars import filled_rows, inherited
from headfem.files.text import read_json
from headfem.geometry.transforms import landmark_points, match_points, moved
from headfem.head.head import Head
from headfem.pipelines.bids.dataset import Recording
from headfem.pipelines.bids.heads import Heads
from headfem.pipelines.bids.landmarks import from_scanner, scan_landmarks
from headfem.pipelines.bids.scans import Scan
from headfem.pipelines.inputs import Anatomy
from headfem.sensors.axes import transformed
from headfem.sensors.electrodes import Electrodes

_SCANNER = ("scanras", "acpc")  # the frames of BIDS that are the T1's own
_STANDARD = ("mni", "icbm", "ixi", "fs", "talairach", "unc", "nihpd", "oasis")
_SAME = 1e-4  # in m: landmarks that were marked twice by hand never agree so well
_SNUG = 0.004  # in m: a median distance at which positions of no stated frame are the scan's


class CapFiles(NamedTuple):
    """An electrodes.tsv and its coordsystem.json, where there are such."""

    table: Path | None = None
    sidecar: Path | None = None

    def frame(self) -> str:
        """The stated coordinate system, in lower case."""
        stated = read_json(self.sidecar) if self.sidecar else {}
        system = stated.get("EEGCoordinateSystem") if isinstance(stated, dict) else None
        return str(system or "other").casefold()


def find_cap(recording: Recording) -> CapFiles:
    """The nearest table with positions. Of several spaces, a standard one is the last choice."""
    tables = inherited(recording.path, "electrodes.tsv", free="space")
    placed = [table for table in tables if filled_rows(table, "x")]
    if not placed:
        return CapFiles()
    nearest = [table for table in placed if table.parent == placed[0].parent]
    table = min(nearest, key=lambda table: _space(table).startswith(_STANDARD))
    sidecars = inherited(recording.path, "coordsystem.json", free="space")
    fitting = [file for space in (_space(table), "") for file in sidecars if _space(file) == space]
    return CapFiles(table, next(iter(fitting), None))


def _space(file: Path) -> str:
    return f"_{file.name}".partition("_space-")[2].partition("_")[0].casefold()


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
    def scan(self) -> None:
        """The tissues are stored with the subject's head, and not with each recording."""

    def open_head(self) -> Head:
        return self.heads.of(self.origin)

    def aligned(self, head: Head, cap: Any, standard: bool = False) -> Alignment:
        for text in self.remarks:
            note(text)
        if head.to_mni is None:
            note("The head has no talairach.xfm, so its place on the template may be 1 cm off.")
        marks = scan_landmarks(self.origin, head, self.session)
        self.used.update(standard=standard, landmarks=marks is not None)
        if self.frame in _SCANNER and (to_head := from_scanner(self.origin)) is not None:
            cap = transformed(to_head, cap)
        method = self.align
        if method == "auto" and (trans := _coregistration(cap, marks)) is not None:
            return align_electrodes(head, cap, trans=trans, landmarks=marks)
        if method == "auto" and self.origin.kind != "template":
            method = self._method(head, cap, marks, standard)
        return align_electrodes(head, cap, method=method, landmarks=marks)

    def _method(self, head: Head, cap: Electrodes, marks: Any, standard: bool) -> str:
        """As "auto", but a cap in a frame of its own is never kept because it happens to sit."""
        if standard or self.frame.startswith(_STANDARD):
            return "fit"
        marked = all(
            landmark_points(m) is not None for m in (cap.landmarks, marks or head.landmarks)
        )
        try:
            with collected_notes(shown=False):
                found = align_electrodes(head, cap, landmarks=marks)
        except HeadFemError:
            return "auto" if marked or self.frame in _SCANNER else "fit"
        if found.method != "as given" or self.frame in _SCANNER:
            return "auto"
        if self.frame == "other" and np.median(found.distances) < _SNUG:
            return "auto"
        return "landmarks" if marked else "fit"
