"""Electrode tables: columns found by their header, or else by the layout of the file's format."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from headfem.io.tables import Row, heading, number, read_rows
from headfem.model.errors import Floats, HeadFemError
from headfem.model.limits import check_limit
from headfem.model.names import standard_direction

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_NAME_COLUMNS = (
    *("name", "names", "label", "labels", "chname", "channelname", "electrodename"),
    *("site", "channel", "channels", "chan", "ch", "electrode", "electrodes", "sensor"),
)
_TYPES = {"electrode", "referenceelectrode", "fiducial", "fid", "cardinal", "headshape", "extra"}
_TYPES |= {"eeg", "eog", "ecg", "emg", "ref", "pol", "hpi"}


class Entry(NamedTuple):
    """A point in an electrode file. The name and the type may be empty."""

    name: str
    position: Floats
    type: str = ""


class Listing(NamedTuple):
    """What an electrode file holds, and the unit that it states: "sphere" for bare angles."""

    entries: list[Entry]
    unit: str | None = None


def from_besa(theta: float, phi: float, radius: float = 1.0) -> Floats:
    """RAS from degrees off the vertex (negative on the left) and anticlockwise from the right."""
    t, p = np.radians([theta, phi])
    return radius * np.array([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)])


def _from_polar(theta: float, radius: float) -> Floats:
    """EEGLAB's flat map: degrees clockwise from the nose, and 0.5 at the equator."""
    return from_besa(180 * radius, 90 - theta)


def _from_elevation(azimuth: float, elevation: float) -> Floats:
    """EEGLAB's sphere: degrees anticlockwise from the nose, and up from the equator."""
    return from_besa(90 - elevation, 90 + azimuth)


def _from_nose_first(x: float, y: float, z: float) -> Floats:
    return np.array([-y, x, z])


def _from_xyz(x: float, y: float, z: float) -> Floats:
    return np.array([x, y, z])


class _Layout(NamedTuple):
    widths: tuple[int, ...]  # how many numbers a row without a header may have
    columns: slice  # which of them give the position
    to_ras: Callable[..., Floats]
    unit: str | None = None


_PLAIN = _Layout((3, 6, 7), slice(3), _from_xyz)  # directions and a weight may follow
_POLAR = _Layout((2,), slice(2), _from_polar, "sphere")
_BESA = _Layout((2, 3), slice(2), from_besa, "sphere")
_ELEVATION = _Layout((2,), slice(2), _from_elevation, "sphere")
_CED = _Layout((8, 5, 9, 10, 11), slice(2, 5), _from_nose_first)
_BY_SUFFIX = {
    ".loc": _POLAR,
    ".locs": _POLAR,
    ".eloc": _POLAR,
    ".elp": _BESA,
    ".sph": _ELEVATION,
    ".ced": _CED,
    ".csd": _Layout((7, 6), slice(3, 6), _from_xyz),
    ".hpts": _PLAIN._replace(unit="mm"),
}
_BY_HEADER = {
    ("x", "y", "z", "sphtheta"): _CED,
    ("x", "y", "z"): _PLAIN,
    ("r", "a", "s"): _PLAIN,
    ("theta", "phi"): _BESA,
    ("sphtheta", "sphphi"): _ELEVATION,
    ("theta", "radius"): _POLAR,
}


def read_cap_table(path: Path) -> Listing:
    """The points of a table. Formats with axes of their own are turned to RAS."""
    rows = read_rows(path)
    check_limit("channels", len(rows) // 20, f"Is {path} a list of electrodes?")
    for index, row in enumerate(rows[:20]):
        titles = [_title(cell)[0] for cell in row.cells]
        for keys, layout in _BY_HEADER.items():
            if set(keys) <= set(titles):
                nose_first = layout is _PLAIN and path.suffix.lower() == ".ced"
                return _by_header(path, rows[index:], keys[:3], _CED if nose_first else layout)
    return _by_layout(path, rows)


def _title(cell: str) -> tuple[str, str | None]:
    name, unit = heading(cell, (*METRES, "deg", "degrees", "°"))
    key = "".join(filter(str.isalnum, name.casefold()))
    for word in ("position", "pos", "coordinate", "coord", "loc", "mni"):
        if (axis := key.replace(word, "")) in ("x", "y", "z"):
            return axis, unit
    return key, unit


def _by_header(path: Path, rows: list[Row], keys: Sequence[str], layout: _Layout) -> Listing:
    header, body = rows[0], [row for row in rows[1:] if row.cells != rows[0].cells]
    titles, units = zip(*map(_title, header.cells), strict=True)
    if len(stated := {units[titles.index(key)] for key in keys} & set(METRES)) > 1:
        raise header.fault(path, "mixes units. Give x, y and z in one.")
    records = [dict(zip(titles, _under(header, row, path), strict=False)) for row in body]
    spare = [title for title in titles if title not in (*keys, "type")]
    worded = [t for t in spare if any(number(r.get(t) or "0") is None for r in records)]
    named = [title for title in _NAME_COLUMNS if title in titles]
    name = next(iter([t for t in named if t in worded] or named or worded), None)
    entries = []
    for row, record in zip(body, records, strict=True):
        values = [number(record.get(key) or "nan") for key in keys]
        if None in values:
            raise row.fault(path, f"has no number for each of {', '.join(keys)}. Mend it.")
        label = record.get(name, "") if name is not None else ""
        entries.append(Entry(label, layout.to_ras(*values), record.get("type", "")))
    return Listing(entries, layout.unit or next(iter(stated), None))


def _under(header: Row, row: Row, path: Path) -> list[str]:
    """A row's cells, each at the place of its title."""
    extra = len(row.filled) - len(header.filled)
    if extra <= 0 and len(row.cells) == len(header.cells):
        return row.cells
    if extra == 0:  # padded with empty cells
        cells = iter(row.filled)
        return [next(cells) if title else "" for title in header.cells]
    if extra < 0 and (len(row.filled) < 3 or len(row.filled) > 4):  # the last cells are left off
        return row.cells
    if extra == 1 and header.cells[0].casefold() in _NAME_COLUMNS and row.cells[1].isdigit():
        if row.cells[0].isalpha() and row.cells[0].casefold() in _TYPES:  # "EEG 001"
            return [" ".join(row.cells[:2]), *row.cells[2:]]
    elif extra == 1 and number(row.cells[0]) is None and _title(header.cells[0])[0] == "x":
        raise header.fault(path, "has no title for the column of names. Add one: name.")
    raise row.fault(
        path, f"has {len(row.filled)} cells under {len(header.filled)} titles. Mend the row."
    )


class _Parts(NamedTuple):
    before: list[str]
    numbers: list[str]
    after: list[str]


def _parts(row: Row) -> _Parts:
    """A row's longest run of numbers, and what stands on each side."""
    runs = [list(run) for _, run in groupby(row.filled, lambda cell: number(cell) is None)]
    sizes = [len(run) * (number(run[0]) is not None) for run in runs]
    if not any(sizes):
        return _Parts(row.filled, [], [])
    best = int(np.argmax(sizes))
    start = sum(map(len, runs[:best]))
    return _Parts(row.filled[:start], runs[best], row.filled[start + sizes[best] :])


def _by_layout(path: Path, rows: list[Row]) -> Listing:
    parts = [_parts(row) for row in rows]
    if not any(len(part.numbers) > 1 for part in parts):
        raise HeadFemError(f"{path} holds no positions. Give rows of name, x, y, z.")
    width = Counter(len(p.numbers) for p in parts if len(p.numbers) > 1).most_common(1)[0][0]
    cells = Counter(len(row.filled) for row in rows).most_common(1)[0][0]
    first = next(i for i, row in enumerate(rows) if not _is_title(row, parts[i], width, cells))
    layout = _BY_SUFFIX.get(path.suffix.lower(), _PLAIN)
    if layout is _PLAIN and width == 2 and parts[-1].before and _are_angles(parts[first:]):
        layout = _BESA
    entries = []
    for row, part in zip(rows[first:], parts[first:], strict=True):
        label, kind, numbers = _labelled(part, layout)
        if len(numbers) in layout.widths:
            position = layout.to_ras(*map(number, numbers[layout.columns]))
        elif len(row.filled) <= 3 and not any(n[-1].isdigit() for n in numbers[1:]):
            position = np.full(3, np.nan)  # a name alone
        else:
            raise row.fault(
                path,
                f"has {len(numbers)} numbers in a row, not {layout.widths[0]}. Mend it, or add a "
                "header such as: name, x, y, z.",
            )
        entries.append(Entry(label, position, kind))
    return Listing(entries, layout.unit)


def _is_title(row: Row, part: _Parts, width: int, cells: int) -> bool:
    """Whether a row at the top is no electrode, not even one with a faulty position."""
    numbers = sum(number(cell) is not None for cell in row.filled)
    if len(part.numbers) >= width or (numbers > 1 and len(row.filled) in (cells, cells - 1)):
        return False
    return standard_direction(row.filled[0]) is None or len(row.filled) > width + 1


def _are_angles(parts: list[_Parts]) -> bool:
    """Whether pairs of numbers are BESA's angles, and no flat layout: Cz is at the pole."""
    poles = [p.numbers for p in parts if [word.casefold() for word in p.before] == ["cz"]]
    largest = max(abs(number(cell) or 0) for part in parts for cell in part.numbers)
    return bool(poles and poles[0]) and number(poles[0][0]) == 0 and 60 < largest <= 360


def _labelled(part: _Parts, layout: _Layout) -> tuple[str, str, list[str]]:
    """A row's name, type and numbers. A whole number in front counts the rows or ends a name."""
    before, numbers, after = part
    counted = len(numbers) - 1 in layout.widths and len(numbers) not in layout.widths
    if counted and numbers[0].isdigit() and (not before or before[-1].casefold() in _TYPES):
        before, numbers = [*before, numbers[0]], numbers[1:]
    if before and before[0].isdigit() and (after or len(before) > 1):
        before = before[1:]
    words = before + after
    if len(words) > 1 and words[0].casefold() in _TYPES and not _is_numbered_name(words):
        return " ".join(before[1:] or after), words[0], numbers
    if before:
        return " ".join(before), next((w for w in after if w.casefold() in _TYPES), ""), numbers
    return " ".join(after), "", numbers


def _is_numbered_name(words: list[str]) -> bool:
    return words[0].casefold() in ("eeg", "electrode") and words[1].isdigit()
