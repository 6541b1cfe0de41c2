"""Tables of text, however a person, a script or a spreadsheet saved them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.io.files import PathLike, staged_file
from headfem.io.text import read_text
from headfem.model.errors import Floats, HeadFemError
from headfem.model.progress import note

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([ed][-+]?[0-9]+)?", re.IGNORECASE)
_MISSING = {"nan", "-nan", "n/a", "na", "#n/a", "none", "null", "[]", "-", "inf", "-inf"}
_GROUPED = re.compile(r"([-+]?[0-9]{1,3}([., '])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)[.,]([0-9]+)")
# A spreadsheet's errors, such as #DIV/0!, are no comments.
_COMMENT = re.compile(r"\s*(#(?!n/a|[\w/]+[!?]|[\t;,])|//|%|```|sep=.$)", re.IGNORECASE)
_TOTALS = {"total", "totals", "sum", "mean", "average"}
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_LOOKALIKES |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width ASCII
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]+[)\]])?)')  # "x (mm)" is one word
_UNIT = re.compile(r"(.*?)(?:\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]|[\s_/]+(?:in )?(\w+))")
_HUGE = 1e30  # programs write the largest float where they have no value
_FORMULA = ("=", "+", "-", "@")


class Row(NamedTuple):
    """A line of a table that is not empty."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that hold something."""
        return [cell for cell in self.cells if cell]

    def fault(self, path: PathLike, what: str) -> HeadFemError:
        """The error that quotes this line."""
        return HeadFemError(f"Line {self.line} of {path} ({' '.join(self.filled)[:60]!r}) {what}")


def read_rows(path: PathLike) -> list[Row]:
    """The rows of a file, split at tabs, semicolons, commas or spaces, without comments."""
    text = unicodedata.normalize("NFC", read_text(path)).translate(_LOOKALIKES).split("\n")
    numbered = enumerate(text, 1)
    lines = {n: line for n, line in numbered if line.strip(' \t;,"') and not _COMMENT.match(line)}
    delimiter = _delimiter(list(lines.values())[-200:])
    try:
        rows = [Row(n, _split(line, delimiter)) for n, line in lines.items()]
        if rows and rows[0].line > 1 and (above := text[rows[0].line - 2]).startswith("#"):
            rows[:0] = _commented_header(_split(above[1:], delimiter), rows[0])
    except csv.Error as error:
        raise HeadFemError(f"{path} is no table ({error}). Save it as CSV.") from error
    if not (rows := [row for row in rows if any(row.cells)]):
        raise HeadFemError(f"{path} is empty. Check the path, or export it again.")
    if len(rows) > 1 and rows[-1].filled[0].casefold().rstrip(":") in _TOTALS:
        note(f"Line {rows.pop().line} of {path} sums up the others, and was left out.")
    return rows


def number(cell: str) -> float | None:
    """The value of a cell, with a decimal point or comma: NaN for "n/a", None for other text."""
    if _NUMBER.fullmatch(cell):
        value = float(cell.lower().replace(",", ".").replace("d", "e"))
        return value if abs(value) < _HUGE else np.nan
    if parts := _GROUPED.fullmatch(cell):  # 1,234.5 and 1.234,5 leave no doubt
        return number(f"{parts[1].replace(parts[2], '')}.{parts[3]}")
    return np.nan if cell.casefold() in _MISSING else None


def heading(cell: str, units: Iterable[str]) -> tuple[str, str | None]:
    """Split "x (mm)" or "time_s" into the name and the unit, if that is one of the units."""
    if parts := _UNIT.fullmatch(cell):
        unit = (parts[2] or parts[3] or "").casefold().replace("μ", "u")
        if unit in units:
            return parts[1], unit
    return cell, None


def read_numbers(path: PathLike) -> Floats:
    """A table of finite numbers (rows, columns), after any title or header."""
    table: list[list[float | None]] = []
    for row in read_rows(path):
        values = [number(cell) for cell in row.filled]
        if not table and values.count(None) > (len(values) - 1) // 2:
            continue
        table.append(values)
        if not np.isfinite(np.array(values, float)).all() or len(values) != len(table[0]):
            raise row.fault(path, f"is not {len(table[0])} finite numbers. Mend or delete it.")
    if not table:
        raise HeadFemError(f"{path} holds no numbers. Check the path.")
    return np.array(table, float)


def write_rows(path: PathLike, rows: Iterable[Sequence[Any]]) -> None:
    """Write a .csv, or else a tab-separated file. No text becomes a spreadsheet's formula."""
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    with staged_file(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(
            [f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA) else c for c in row]
            for row in rows
        )


def _commented_header(cells: list[str], first: Row) -> list[Row]:
    """NumPy writes a header as a comment. It has a word for each cell of a row of numbers."""
    numbers = sum(number(cell) is not None for cell in first.cells)
    fits = numbers > 1 and len(cells) == len(first.cells)
    return [Row(first.line - 1, cells)] if fits and all(number(c) is None for c in cells) else []


def _delimiter(lines: list[str]) -> str | None:
    """The mark between cells, or None for spaces."""
    lines = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines]
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    for mark in "\t;|,":
        marked = [line for line in lines if mark in (line.strip() if mark == "\t" else line)]
        if 2 * len(marked) >= len(lines) > 0 and not (mark == "," and _decimal_commas(marked)):
            return mark
    return None


def _decimal_commas(lines: list[str]) -> bool:
    """Whether the lines are like "Cz 0,5 1,5 9,0"."""
    spaced = sum(
        sum(bool(_NUMBER.fullmatch(word)) for word in words) > 1
        and all(_NUMBER.fullmatch(word) for word in words if "," in word)
        for words in map(str.split, lines)
    )
    return 2 * spaced > len(lines)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None or (delimiter == "\t" and _spaced(line)):
        cells = [quoted or word for quoted, word in _WORD.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    return [c[1:] if c[:1] == "'" and c[1:2] in _FORMULA else c for c in cells]


def _spaced(line: str) -> bool:
    """Whether spaces part the numbers of a line, in a file that mostly has tabs."""
    return "\t" not in line.strip() or bool(re.search(r"(^|\s)[-+]?[\d.,]+ +[-+]?\.?\d", line))
