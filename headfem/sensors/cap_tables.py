"""Electrode tables: columns found by their header, or else by the layout of the file's format."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.limits import check_limit
from headfem.core.log import note
from headfem.core.names import standard_direction
from headfem.core.units import METRES
from headfem.files.rows import Row, number, read_rows
from headfem.files.tables import AXES, Table, find_table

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
    als_system: str | None = None  # a frame with x to the nose, in which the points are said to be
    landmark_unit: str | None = None  # if that is stated apart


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


def from_als(x: float, y: float, z: float) -> Floats:
    """RAS from x to the nose and y to the left."""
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
_CED = _Layout((8, 5, 9, 10, 11), slice(2, 5), from_als)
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
    AXES: _PLAIN,
    ("r", "a", "s"): _PLAIN,
    ("theta", "phi"): _BESA,
    ("sphtheta", "sphphi"): _ELEVATION,
    ("theta", "radius"): _POLAR,
}


def read_cap_table(path: Path) -> Listing:
    """The points of a table. Formats with axes of their own are turned to RAS."""
    rows = read_rows(path, metadata=True)
    check_limit("channels", len(rows) // 20, f"Is {path} a list of electrodes?")
    table = find_table(path, rows, (*METRES, "deg", "degrees", "°"), _BY_HEADER)
    for keys, layout in _BY_HEADER.items():
        if table and set(keys) <= set(table.keys):
            nose_first = layout is _PLAIN and path.suffix.lower() == ".ced"
            return _by_header(table, keys[:3], _CED if nose_first else layout)
    found = _by_layout(path, _with_gaps_marked(rows))
    if table and table.fits and len(found.entries) < len(rows):
        note(f"The header of {path} has no x, y and z. Its columns were read by their order.")
    return found


def _by_header(table: Table, keys: Sequence[str], layout: _Layout) -> Listing:
    values, unit = table.vectors(keys)
    spare = [i for i, key in enumerate(table.keys) if key not in (*keys, "type")]
    worded = [i for i in spare if any(number(row.cells[i] or "0") is None for row in table.rows)]
    named = [table.keys.index(key) for key in _NAME_COLUMNS if key in table.keys]
    name = next(iter([i for i in named if i in worded] or named or worded), None)
    kind = table.keys.index("type") if "type" in table.keys else None
    entries = []
    for row, point in zip(table.rows, values, strict=True):
        label, role = ("" if i is None else row.cells[i] for i in (name, kind))
        entries.append(Entry(label, layout.to_ras(*point), role))
    return Listing(entries, layout.unit or unit)


def _with_gaps_marked(rows: list[Row]) -> list[Row]:
    """An empty cell in a column of numbers is a missing number. The others must not close up."""
    places = [[i for i, cell in enumerate(row.cells) if number(cell) is not None] for row in rows]
    usual = Counter(map(tuple, places)).most_common(1)[0][0]
    return [
        Row(row.line, [cell or ("nan" if i in usual else "") for i, cell in enumerate(row.cells)])
        if len(own) > 1 and set(own) < set(usual)
        else row
        for row, own in zip(rows, places, strict=True)
    ]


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
    first = next(i for i, row in enumerate(rows) if not _is_preamble(row, parts[i], width, cells))
    layout = _BY_SUFFIX.get(path.suffix.lower(), _PLAIN)
    if layout is _PLAIN and width == 2 and parts[-1].before and _are_angles(parts[first:]):
        layout = _BESA
    entries = []
    for row, part in zip(rows[first:], _with_numbered_names(parts[first:], layout), strict=True):
        (label, kind), numbers = _name_and_type(part), part.numbers
        if len(numbers) in layout.widths:
            position = layout.to_ras(*map(number, numbers[layout.columns]))
        elif len(row.filled) <= 3 and not any(n[-1].isdigit() for n in numbers[1:]):
            position = np.full(3, np.nan)  # a name alone
        else:
            raise row.fault(
                path,
                f"has {len(numbers)} numbers in a row, not {layout.widths[0]}. Correct it, or add "
                "a header such as: name, x, y, z.",
            )
        entries.append(Entry(label, position, kind))
    return Listing(entries, layout.unit)


def _is_preamble(row: Row, part: _Parts, width: int, cells: int) -> bool:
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


def _with_numbered_names(parts: list[_Parts], layout: _Layout) -> list[_Parts]:
    """Take a column of whole numbers off either end of the positions: row counts, or names."""
    for end in (0, -1):
        spare = {
            i: part.numbers[end]
            for i, part in enumerate(parts)
            if {len(part.numbers) - 1, len(part.numbers) - 2 - end} & set(layout.widths)
            and all(word.casefold() in _TYPES or word.isdigit() for word in part.before)
            and not (end and (part.after or len(part.numbers) in layout.widths))
        }
        whole = {i: cell for i, cell in spare.items() if cell.isdigit()}
        distinct = len(set(whole.values())) == len(spare)
        for i in whole if len(whole) > 0.8 * len(spare) else ():  # coordinates take both signs
            before, numbers, after = parts[i]
            if end and distinct:
                parts[i] = _Parts(before, numbers[:-1], [whole[i]])
            elif not end and (len(numbers) not in layout.widths or (distinct and len(whole) > 2)):
                parts[i] = _Parts([*before, whole[i]], numbers[1:], after)
    return parts


def _name_and_type(part: _Parts) -> tuple[str, str]:
    before, _, after = part
    if before and before[0].isdigit() and (after or len(before) > 1):  # it counts the rows
        before = before[1:]
    words = before + after
    numbered = re.fullmatch(r"(eeg|electrode) \d+", " ".join(before[:2]), re.IGNORECASE)
    if len(words) > 1 and words[0].casefold().rstrip(".") in _TYPES and not numbered:
        return " ".join(before[1:] or after), words[0].rstrip(".")
    if before:
        return " ".join(before), next((word for word in after if word.casefold() in _TYPES), "")
    return " ".join(after), ""
