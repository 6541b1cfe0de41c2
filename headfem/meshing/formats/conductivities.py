"""Files of conductivities: OpenMEEG's by name, and DUNEuro's in the order of the tags."""

import math
from pathlib import Path

from headfem.core.errors import HeadFemError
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
