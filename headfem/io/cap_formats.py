"""Electrode files that are more than a table: ASA, BrainVision, and the sidecar of BIDS."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from headfem.io.cap_tables import METRES, Entry, Listing, from_besa, read_cap_table
from headfem.io.tables import number
from headfem.io.text import read_text
from headfem.model.errors import HeadFemError
from headfem.model.progress import note

_SECTION = re.compile(r"^\s*(positions|labels|number\w+|polygons|headshapepoints)\b", re.I | re.M)


def read_listing(path: Path) -> Listing:
    """The points in an electrode file of any text format."""
    suffix = path.suffix.lower()
    if suffix == ".elc":
        return _read_asa(path)
    if suffix in (".bvef", ".bvct"):
        return _read_brainvision(path)
    return _with_sidecar(path, read_cap_table(path))


def _read_asa(path: Path) -> Listing:
    text = re.sub(r"(?m)^\s*#.*", "", read_text(path))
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
    entries = []
    for label, (_, _, coordinates) in zip(labels, rows, strict=True):
        values = [number(word) for word in coordinates.split()]
        if len(values) != 3 or None in values:
            raise HeadFemError(f"In {path}, {label} is at {coordinates[:60]!r}. Give x, y and z.")
        entries.append(Entry(label, np.array(values)))
    unit = re.search(r"unitposition[\s=]+(mm|cm|m)\b", text.lower())
    return Listing(entries, unit[1] if unit else None)


def _read_brainvision(path: Path) -> Listing:
    """A .bvef has angles, and a radius of 0 (unknown), 1 (ideal) or mm. CapTrak has x, y, z."""
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path)))
    except ElementTree.ParseError as error:
        raise HeadFemError(f"{path} is damaged XML ({error}). Export it again.") from error
    entries = []
    for element in root.iter():
        if element.tag.lower() not in ("electrode", "captrakelectrode"):
            continue
        fields = {child.tag.lower(): (child.text or "").strip() for child in element}
        keys = ("x", "y", "z") if "x" in fields else ("theta", "phi", "radius")
        values = np.array([number(fields.get(key, "")) for key in keys], float)
        entries.append(Entry(fields.get("name", ""), values if "x" in keys else from_besa(*values)))
    ideal = all(not np.linalg.norm(entry.position) > 1.001 for entry in entries)
    return Listing(entries, "sphere" if ideal else "mm")


def _with_sidecar(path: Path, listing: Listing) -> Listing:
    """Add the unit and the landmarks of a BIDS ``coordsystem.json`` beside the table."""
    sidecar = path.with_name(path.stem.removesuffix("electrodes") + "coordsystem.json")
    if not (path.stem.endswith("electrodes") and sidecar.is_file()):
        return listing
    try:
        stated = json.loads(read_text(sidecar))
        prefix = "iEEG" if "iEEGCoordinateUnits" in stated else "EEG"
        unit, system = (stated.get(f"{prefix}Coordinate{key}") for key in ("Units", "System"))
        unit = unit if unit in METRES else None
        mark_unit = stated.get("AnatomicalLandmarkCoordinateUnits")
        scale = METRES[mark_unit] / METRES[unit] if unit and mark_unit in METRES else 1
        marks = [
            Entry(name, scale * np.array(point, float).reshape(3), "fiducial")
            for name, point in stated.get("AnatomicalLandmarkCoordinates", {}).items()
        ]
    except (ValueError, TypeError, AttributeError) as error:
        raise HeadFemError(f"{sidecar} is damaged ({error}). Mend or remove it.") from error
    systems = (system, stated.get("AnatomicalLandmarkCoordinateSystem"))
    if marks and len({str(name).strip().casefold() for name in systems if name}) > 1:
        note(f"The landmarks in {sidecar} are not in the electrodes' frame, and were left out.")
        marks = []
    return Listing(listing.entries + marks, listing.unit or unit)
