"""Files of conductivities: OpenMEEG's by name, and DUNEuro's in the order of the tags."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.core.units import METRES
from headfem.files.atomic import PathLike
from headfem.files.rows import NUMBER, Row, number, read_rows
from headfem.files.text import read_text

_UNIT = r"\bm?S ?/ ?[cm]?m\b"
_TITLE = re.compile(r"^[^#\n]*(conductivit|sigma|σ|value)", re.IGNORECASE | re.MULTILINE)
_NAMED = re.compile(
    rf"(?P<name>.+?)[\s,;:=|]+(?P<value>{NUMBER.pattern}|nan|inf)[\s,;|(\[]*"
    rf"(?P<unit>{_UNIT.removeprefix(r'\b')})?[)\]]?",
    re.IGNORECASE,
)
_MOST = 10.0  # S/m, five times the CSF's. An implant may have more, but not most of a head


def read_conductivities(path: PathLike) -> dict[str, float] | list[float]:
    """Values in S/m by their names in lower case, or a list if the file has no names."""
    text = read_text(path, metadata=True)
    if (titled := _by_titles(path) if _TITLE.search(text) else None) is not None:
        _check_size(path, list(titled.values()))
        return titled
    rows = []
    for place, line in enumerate(text.splitlines(), 1):
        if bare := re.sub(r"[\"{}]|^\s*(%|//|sep=).*", "", line.partition("#")[0]).strip(" \t,;|"):
            rows.append(Row(place, [bare]))
    unit = None
    if len(rows) > 1 and _is_header(rows[0]):  # of one column
        unit = _unit_in(rows.pop(0).cells[0])
    if not rows or not rows[0].cells[0][0].isalpha():
        listed = [_value(path, row, word, unit) for row in rows for word in _numbers(row.cells[0])]
        _check_size(path, listed)
        return listed
    named: dict[str, float] = {}
    for row in rows:
        if (parts := _NAMED.fullmatch(row.cells[0][:200])) is None:
            raise row.fault(path, "is no tissue with its conductivity. Write it as: skull 0.01")
        if (name := " ".join(parts["name"].lower().split())) in named:
            raise row.fault(path, "repeats a name. Give each tissue one line.")
        named[name] = _value(path, row, parts["value"], parts["unit"] or unit)
    _check_size(path, list(named.values()))
    return named


def _by_titles(path: PathLike) -> dict[str, float] | None:
    """The values in a table with a titled column of them and one of names. Else None."""
    rows = read_rows(path, metadata=True)
    start = next((i for i, row in enumerate(rows) if len(row.filled) > 1 and _is_header(row)), None)
    if start is None:
        return None
    titles = rows[start].cells
    values = next(i for i, title in enumerate(titles) if _TITLE.search(title))
    others = [i for i in range(len(titles)) if i != values]
    names = min(others, key=lambda i: not re.search("tissue|name", titles[i], re.IGNORECASE))
    named: dict[str, float] = {}
    for row in rows[start + 1 :]:
        if len(row.cells) <= max(names, values) or not row.cells[names]:
            return None  # the lines may still be read one by one
        if (name := " ".join(row.cells[names].lower().split())) in named:
            raise row.fault(path, "repeats a name. Give each tissue one line.")
        unit = _unit_in(" ".join(row.cells)) or _unit_in(titles[values])
        named[name] = _value(path, row, re.sub(_UNIT, "", row.cells[values]).strip(), unit)
    return named


def _is_header(row: Row) -> bool:
    text = " ".join(row.cells)
    return bool(_TITLE.search(text)) and not any(map(str.isdigit, text))


def _unit_in(text: str) -> str | None:
    return stated[0] if (stated := re.search(_UNIT, text, re.IGNORECASE)) else None


def _numbers(text: str) -> list[str]:
    """The words of a list. One comma between digits, in a word with no point, marks decimals."""
    words = [word.strip(",") for word in re.split(r"[\s;]+", text)]
    parts = (w.split(",") if "." in w or w.count(",") > 1 else [w] for w in words)
    return [part for own in parts for part in own if part]


def _value(path: PathLike, row: Row, word: str, unit: str | None) -> float:
    value = number(word)
    if value is None or not value >= 0:
        raise row.fault(path, f"has a conductivity of {word[:30]}. Give numbers above zero.")
    if unit is None:
        return value
    siemens, _, length = unit.replace(" ", "").casefold().partition("/")
    return value * (1e-3 if siemens == "ms" else 1) / METRES[length]


def _check_size(path: PathLike, values: list[float]) -> None:
    if values and np.median(values) > _MOST:
        raise HeadFemError(
            f"The conductivities in {path} reach {max(values):g} S/m, and no tissue has more than "
            "about 2. Give S/m, or write the unit after each, as in: brain 330 mS/m"
        )


def layer_conductivities(given: Any) -> Any:
    """The conductivities as given, or those in a file: by name, or from the inside out."""
    if not isinstance(given, str | os.PathLike):
        return given
    if isinstance(values := listed_conductivities(given), dict):
        return values
    if max(values) < 0.005:
        raise HeadFemError(
            f"{given} looks like DUNEuro's file, in S/mm and in the order of a mesh's tags. Give "
            "it with that mesh, or write a name and a value in S/m on each line."
        )
    note(f"{Path(given).name} names no tissues, so its values are taken from the inside out.")
    return values


def listed_conductivities(path: PathLike) -> dict[str, float] | list[float]:
    """What ``read_conductivities`` finds, without the outside. An empty file is refused."""
    if not (values := read_conductivities(path)):
        raise HeadFemError(f"{path} holds no conductivities. Give a file with one for each tissue.")
    if isinstance(values, dict) and values.get("air") == 0:
        del values["air"]  # OpenMEEG's name for the outside
    return values
