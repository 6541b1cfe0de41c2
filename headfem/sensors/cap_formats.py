"""Electrode files that are more than a table: ASA, BrainVision, Polhemus and a BIDS sidecar."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.core.units import METRES
from headfem.files.rows import number
from headfem.files.text import read_json, read_text, read_xml
from headfem.geometry.transforms import LANDMARKS
from headfem.sensors.cap_tables import Entry, Listing, from_als, from_besa, read_cap_table

_SECTION = re.compile(
    r"^[ \t]*(positions|labels|number\w+|polygons|headshapepoints)\b", re.I | re.M
)
_ALS_SYSTEMS = {"ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa", "als"}  # as BIDS names them


def read_listing(path: Path, sidecar: Path | None = None) -> Listing:
    """The points in an electrode file of any text format."""
    suffix = path.suffix.lower()
    if suffix == ".elc":
        return _read_asa(path)
    if suffix in (".bvef", ".bvct"):
        return _read_brainvision(path)
    if suffix == ".elp" and re.search(
        r"(?m)^[ \t]*%[FS]\s", text := read_text(path, metadata=True)
    ):
        return _read_polhemus(path, text)
    return _with_sidecar(path, read_cap_table(path), sidecar)


def _read_asa(path: Path) -> Listing:
    text = re.sub(r"(?m)^[ \t]*#.*", "", read_text(path, metadata=True))
    pieces = _SECTION.split(text)
    sections = {key.lower(): body for key, body in zip(pieces[1::2], pieces[2::2], strict=True)}
    lines, labels = (
        [line.strip() for line in sections.get(key, "").split("\n") if line.strip()]
        for key in ("positions", "labels")
    )
    rows = [line.rpartition(":") for line in lines]  # newer files have "Fp1 : x y z"
    if len(labels) != len(rows):
        labels = [name.strip() for name, colon, _ in rows if colon] or " ".join(labels).split()
    if not rows or len(labels) != len(rows):
        raise HeadFemError(
            f"{path} has {len(rows)} positions and {len(labels)} labels. Export it again."
        )
    entries = [Entry(n, _point(path, n, row[2])) for n, row in zip(labels, rows, strict=True)]
    unit = re.search(r"unitposition[\s=]+(mm|cm|m)\b", text.lower())
    return Listing(entries, unit[1] if unit else None)


def _read_polhemus(path: Path, text: str) -> Listing:
    """%F is a landmark. %S starts a sensor, with its name after %N, and then x, y, z in m."""
    entries, name, marks = [], None, iter(LANDMARKS)
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("%F"):
            mark = next(marks, "")
            entries.append(Entry(mark, from_als(*_point(path, mark, line[2:])), "fiducial"))
        elif line.startswith("%S"):
            name = ""
        elif line.startswith("%N") and (entries or name is not None):
            name = line[2:].strip()
        elif name is not None and not line.startswith(("//", "%", "#")):
            entries.append(Entry(name, from_als(*_point(path, name, line))))
            name = ""
    return Listing(entries, "m")


def _point(path: Path, name: str, text: str) -> Floats:
    values = [number(word) for word in text.split()]
    if len(values) != 3 or None in values:
        raise HeadFemError(f"In {path}, {name[:60]} is at {text[:60]!r}. Give x, y and z.")
    return np.array(values)


def _read_brainvision(path: Path) -> Listing:
    """A .bvef has angles, and a radius of 0 (unknown), 1 (ideal) or mm. CapTrak has x, y, z."""
    entries = []
    for element in read_xml(path).iter():
        if element.tag.lower() not in ("electrode", "captrakelectrode"):
            continue
        fields = {child.tag.lower(): (child.text or "").strip() for child in element}
        keys = ("x", "y", "z") if "x" in fields else ("theta", "phi", "radius")
        values = np.array([number(fields.get(key, "")) for key in keys], float)
        entries.append(Entry(fields.get("name", ""), values if "x" in keys else from_besa(*values)))
    ideal = all(not np.linalg.norm(entry.position) > 1.001 for entry in entries)
    return Listing(entries, "sphere" if ideal else "mm")


def _with_sidecar(path: Path, listing: Listing, sidecar: Path | None) -> Listing:
    """Add the unit, frame and landmarks of a ``coordsystem.json``: this, or the one beside it."""
    sidecar = sidecar or path.with_name(path.stem.removesuffix("electrodes") + "coordsystem.json")
    if not (path.stem.endswith("electrodes") and sidecar.is_file()):
        return listing
    stated = read_json(sidecar)
    try:
        prefix = "iEEG" if "iEEGCoordinateUnits" in stated else "EEG"
        unit, system = (stated.get(f"{prefix}Coordinate{key}") for key in ("Units", "System"))
        unit, mark_unit = _word(unit), _word(stated.get("AnatomicalLandmarkCoordinateUnits"))
        unit = unit if unit in METRES else None
        scale = METRES[mark_unit] / METRES[unit] if unit and mark_unit in METRES else 1
        marks = [
            Entry(name, scale * _point(sidecar, name, " ".join(map(str, point))), "fiducial")
            for name, point in (stated.get("AnatomicalLandmarkCoordinates") or {}).items()
            if point != []  # how MNE-BIDS writes a landmark that it does not know
        ]
    except (TypeError, AttributeError) as error:
        raise HeadFemError(f"{sidecar} is damaged ({error}). Repair or remove it.") from error
    systems = (system, stated.get("AnatomicalLandmarkCoordinateSystem"))
    if marks and len({_word(name) for name in systems if name}) > 1:
        note(f"The landmarks in {sidecar} are not in the electrodes' frame, and were left out.")
        marks = []
    als_system = system if _word(system) in _ALS_SYSTEMS else None
    return Listing(listing.entries + marks, listing.unit or unit, als_system)


def _word(value: object) -> str:
    return unicodedata.normalize("NFKC", str(value)).strip(". \t\n").casefold()
