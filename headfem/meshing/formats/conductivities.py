"""Files of conductivities: OpenMEEG's by name, and DUNEuro's in the order of the tags."""

import math
import os
from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.files.atomic import PathLike
from headfem.files.foreign import reading
from headfem.files.text import read_text


def read_conductivities(path: PathLike) -> dict[str, float] | list[float]:
    """Values by their names in lower case, or a list if the file has no names."""
    lines = (line.partition("#")[0] for line in read_text(path).splitlines())
    rows = [words for line in lines if (words := line.replace(",", ".").split())]
    with reading(Path(path), "a list of conductivities"):
        if not rows or not rows[0][0][0].isalpha():
            return [_value(path, word) for row in rows for word in row]
        named = {" ".join(row[:-1]).lower(): _value(path, row[-1]) for row in rows}
    if "" in named or len(named) < len(rows):
        raise HeadFemError(f"{path} lacks a name or repeats one. Give each tissue one line.")
    return named


def _value(path: PathLike, word: str) -> float:
    if not 0 <= (value := float(word)) < math.inf:
        raise HeadFemError(f"{path} has a conductivity of {value}. Give numbers above zero.")
    return value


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
