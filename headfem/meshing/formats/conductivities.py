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
from headfem.files.rows import NUMBER, Row, number
from headfem.files.text import read_text

_UNIT = r"\bm?S ?/ ?[cm]?m\b"
_NAMED = re.compile(
    rf"(?P<name>.+?)[\s,;:=|]+(?P<value>{NUMBER.pattern}|nan|inf)[\s,;|(\[]*"
    rf"(?P<unit>{_UNIT.removeprefix(r'\b')})?[)\]]?",
    re.IGNORECASE,
)
_MOST = 10.0  # S/m, five times the CSF's. An implant may have more, but not most of a head


def read_conductivities(path: PathLike) -> dict[str, float] | list[float]:
    """Values in S/m by their names in lower case, or a list if the file has no names."""
    rows = []
    for place, line in enumerate(read_text(path, metadata=True).splitlines(), 1):
        if text := re.sub(r"[\"{}]|^\s*(%|//|sep=).*", "", line.partition("#")[0]).strip(" \t,;|"):
            rows.append(Row(place, [text]))
    unit = None
    while len(rows) > 1 and not any(map(str.isdigit, rows[0].cells[0])) and _is_title(rows[0]):
        stated = re.search(_UNIT, rows.pop(0).cells[0], re.IGNORECASE)
        unit = stated[0] if stated else unit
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


def _is_title(row: Row) -> bool:
    """Whether a row without digits heads the table, and is no tissue that has lost its value."""
    return bool(re.search(r"conduct|sigma|value|tissue|name|σ|S/", row.cells[0], re.IGNORECASE))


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
