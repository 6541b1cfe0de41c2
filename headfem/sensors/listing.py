"""From the points of a file to electrodes in metres: landmarks apart, and the unit settled."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.core.units import METRES, montage_scale
from headfem.files.atomic import PathLike
from headfem.files.rows import write_rows
from headfem.geometry.points import is_set
from headfem.geometry.transforms import LANDMARKS, affine, angle_of, landmark_points
from headfem.sensors.axes import cap_axes, transformed
from headfem.sensors.cap_formats import read_listing
from headfem.sensors.cap_tables import Entry, Listing, from_als
from headfem.sensors.electrodes import Electrodes, doubled

_LANDMARK_NAMES = {
    "nasion": ("nasion", "nas", "fidnz", "spmnas", "cardinal2", "nz"),
    "lpa": ("lpa", "fidt9", "spmlpa", "leftpreauricular", "leftear", "lhj", "left", "cardinal1"),
    "rpa": (
        "rpa",
        "fidt10",
        "spmrpa",
        "rightpreauricular",
        "rightear",
        "rhj",
        "right",
        "cardinal3",
    ),
}
_NO_ELECTRODE = {"fiducial", "fid", "cardinal", "headshape", "extra", "hpi"}
_EARS_APART = (0.04, 0.3)  # in m, from a preterm baby's ears to those of a standard sphere
_OTHER_SIGNALS = {"eog", "ecg", "emg", "pol"}


def read_cap(
    path: Path, unit: str | None = None, kind: str = "scalp", sidecars: Sequence[Path] | None = None
) -> Electrodes:
    """The electrodes in a text file. ``sidecars`` are BIDS coordsystem.json, the nearest first."""
    found = read_listing(path, sidecars)
    cap = as_electrodes(str(path), found, unit, kind)
    if found.als_system is None:
        return cap
    stated = f"The sidecar of {path} states the {found.als_system} frame, with x to the nose"
    if (axes := cap_axes(cap)) is not None and angle_of(axes) < 45:
        note(f"{stated}. The names or landmarks show RAS, so the axes were kept.")
        return cap
    note(f"{stated}. The positions were rotated to RAS, where a trans must start from.")
    return transformed(affine(from_als(*np.eye(3)), np.zeros(3), np.zeros(3)), cap)


def as_electrodes(source: str, found: Listing, unit: str | None, kind: str) -> Electrodes:
    """Sort a source's points into electrodes and landmarks. ``unit`` overrides any other."""
    entries, marks = _without_landmarks(source, found.entries)
    if others := [e.name for e in entries if e.type.casefold() in _OTHER_SIGNALS]:
        note(f"{listing(others)} in {source} are no EEG electrodes, and were left out.")
    entries = _named(source, [e for e in entries if e.type.casefold() not in _OTHER_SIGNALS])
    if not entries:
        held = "only landmarks" if marks else "no electrodes"
        raise HeadFemError(f"{source} holds {held}. Give a file with rows of name, x, y, z.")
    unset = [entry.name for entry in entries if not is_set(entry.position)]
    if len(unset) == len(entries):
        raise HeadFemError(f"{source} gives no position for {listing(unset)}. Give x, y and z.")
    if unset:
        note(f"{source} gives no position for {listing(unset, 30)}: left out.")
    # A row that is repeated whole says nothing new.
    unique = {(e.name, *e.position): e for e in entries if is_set(e.position)}.values()
    positions = np.array([entry.position for entry in unique])
    scale = METRES[unit] if unit else montage_scale(source, positions, found.unit, kind)
    marks = _landmarks_in_metres(source, marks, found.landmark_unit, scale, scale * positions)
    try:
        electrodes = Electrodes(
            [entry.name for entry in unique],
            scale * positions,
            kinds=kind,
            landmarks=marks,
        )
    except HeadFemError as error:
        raise HeadFemError(f"In {source}: {error}") from error
    if pairs := doubled(electrodes):
        note(f"Electrodes in {source} share a position: {listing(pairs)}. Use one of each.")
    return electrodes


def _landmarks_in_metres(
    source: str, marks: dict[str, Floats], stated: str | None, scale: float, cap: Floats
) -> dict[str, Floats]:
    """Landmarks in their stated unit, else the electrodes', else whichever gives a head's size.

    ``scale`` is the metres in one unit of the electrodes, and ``cap`` (n, 3) those in m.
    """
    usual = [METRES[stated], scale] if stated else [scale]
    chosen = usual[0]
    if (points := landmark_points(marks)) is not None:
        width = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1).max()
        # A small head has a small cap. A small cap may also be a patch on a large head.
        least = min(_EARS_APART[0], np.ptp(cap, axis=0).max() / 3)
        for candidate in (*usual, *METRES.values()):
            if least < candidate * width < _EARS_APART[1]:
                chosen = candidate
                break
    if chosen not in usual:
        unit = next(name for name, metres in METRES.items() if metres == chosen)
        note(f"The landmarks in {source} fit a head only in {unit}, and were read so.")
    return {key: chosen * point for key, point in marks.items()}


def read_landmark_table(path: Path) -> dict[str, Floats]:
    """The nasion and the ears in a text file, in m."""
    found = read_listing(path)
    marks = _without_landmarks(str(path), found.entries)[1]
    if len(marks) < 3:
        raise HeadFemError(f"{path} lacks a landmark. Give rows named Nasion, LPA and RPA.")
    scale = montage_scale(str(path), np.array(list(marks.values())), found.unit, "scalp")
    return {key: scale * point for key, point in marks.items()}


def write_cap(path: PathLike, electrodes: Electrodes, distances: Floats) -> None:
    """Write a table that ``read_cap`` reads, with each electrode's distance as a last column."""
    rows = zip(electrodes.names, electrodes.positions.tolist(), distances.tolist(), strict=True)
    header = ("name", "x (m)", "y (m)", "z (m)", "distance (m)")
    write_rows(path, [header, *([name, *point, distance] for name, point, distance in rows)])


def _without_landmarks(source: str, entries: list[Entry]) -> tuple[list[Entry], dict[str, Floats]]:
    def key(entry: Entry) -> str:
        prefix = "cardinal" if entry.type.casefold() == "cardinal" and entry.name.isdigit() else ""
        return prefix + re.sub(r"[\W_]", "", entry.name.casefold()).lstrip("0")

    places = {key(entry): i for i, entry in enumerate(entries)}
    found = {
        landmark: next(places[name] for name in names if name in places)
        for landmark, names in _LANDMARK_NAMES.items()
        if places.keys() & names
    }
    if list(found) == ["nasion"] and key(entries[found["nasion"]]) == "nz":
        found = {}  # without the ears, Nz is an electrode of the 10-10 system
    rest = [
        entry
        for i, entry in enumerate(entries)
        if i not in found.values() and not {entry.type.casefold(), key(entry)} & _NO_ELECTRODE
    ]
    points = {name: entries[found[name]].position for name in LANDMARKS if name in found}
    if unset := [name for name, point in points.items() if not is_set(point)]:
        note(f"{source} gives no position for the landmarks {listing(unset)}: left out.")
    return rest, {name: point for name, point in points.items() if is_set(point)}


def _named(source: str, entries: list[Entry]) -> list[Entry]:
    if unnamed := sum(not entry.name for entry in entries):
        note(f"{unnamed} electrodes in {source} have no name, and are called E1, E2, ... by row.")
    return [
        entry._replace(name=entry.name.rstrip(". ") or entry.name or f"E{row}")
        for row, entry in enumerate(entries, 1)
    ]
