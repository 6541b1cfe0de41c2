"""Electrode files that are more than a table: ASA, BrainVision, Polhemus and a BIDS sidecar."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.core.units import METRES
from headfem.files.bids import coordinate_sidecars, merged_json
from headfem.files.rows import number
from headfem.files.text import read_text, read_xml
from headfem.geometry.transforms import LANDMARKS
from headfem.sensors.cap_tables import Entry, Listing, from_als, from_besa, read_cap_table

_SECTION = re.compile(
    r"^[ \t]*(positions|labels|number\w+|polygons|headshapepoints)\b", re.I | re.M
)
_ALS_SYSTEMS = {"ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa", "als"}  # as BIDS names them


def read_listing(path: Path, sidecars: Sequence[Path] | None = None) -> Listing:
    """The points in an electrode file of any text format. BIDS sidecars are found by default."""
    suffix = path.suffix.lower()
    if suffix == ".elc":
        return _read_asa(path)
    if suffix in (".bvef", ".bvct"):
        return _read_brainvision(path)
    if suffix == ".elp" and re.search(
        r"(?m)^[ \t]*%[FS]\s", text := read_text(path, metadata=True)
    ):
        return _read_polhemus(path, text)
    sidecars = coordinate_sidecars(path) if sidecars is None else sidecars
    return _with_sidecars(read_cap_table(path), sidecars)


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


def _with_sidecars(listing: Listing, sidecars: Sequence[Path]) -> Listing:
    """Add the unit, the frame and the landmarks that some ``coordsystem.json`` files state."""
    stated = merged_json(sidecars)
    if not stated:
        return listing
    prefix = "iEEG" if "iEEGCoordinateUnits" in stated else "EEG"
    system = stated.get(f"{prefix}CoordinateSystem")
    unit = _word(stated.get(f"{prefix}CoordinateUnits"))
    listing = listing._replace(
        unit=listing.unit or (unit if unit in METRES else None),
        als_system=system if _word(system) in _ALS_SYSTEMS else None,
    )
    for kind in ("AnatomicalLandmark", "Fiducials"):
        if not (marks := _stated_points(sidecars[0], stated.get(f"{kind}Coordinates"))):
            continue
        own_system = stated.get(f"{kind}CoordinateSystem")
        if system and own_system and _word(system) != _word(own_system):
            note(f"The landmarks in {sidecars[0]} are not in the electrodes' frame: left out.")
            continue
        own_unit = _word(stated.get(f"{kind}CoordinateUnits"))
        return listing._replace(
            entries=listing.entries + marks,
            landmark_unit=own_unit if own_unit in METRES else None,
        )
    return listing


def _stated_points(sidecar: Path, points: Any) -> list[Entry]:
    try:
        return [
            Entry(name, _point(sidecar, name, " ".join(map(str, point))), "fiducial")
            for name, point in ({} if points in (None, "n/a", []) else points).items()
            if point not in ([], "n/a")  # the first is how MNE-BIDS writes an unknown landmark
        ]
    except (TypeError, AttributeError) as error:
        raise HeadFemError(f"{sidecar} is damaged ({error}). Repair or remove it.") from error


def _word(value: object) -> str:
    return unicodedata.normalize("NFKC", str(value)).strip(". \t\n").casefold()
