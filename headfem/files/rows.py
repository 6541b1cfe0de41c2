"""Rows and cells of text, however a person, a script or a spreadsheet saved them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.core.errors import HeadFemError
from headfem.core.limits import check_memory
from headfem.core.log import note
from headfem.files.atomic import PathLike, staged_file
from headfem.files.text import read_text

NUMBER = re.compile(r"[-+]?([0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)([ed][-+]?[0-9]+)?", re.IGNORECASE)
_MISSING = {"nan", "-nan", "n/a", "na", "#n/a", "none", "null", "[]", "-", "inf", "-inf"}
_GROUPED = re.compile(r"([-+]?[0-9]{1,3}([., '])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)[.,]([0-9]+)")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # or three decimals
_SPACED = re.compile(r"[-+]?[1-9][0-9]{0,2}([ '\u2019][0-9]{3})+")
_QUOTED = re.compile(r'(?<![^\n,;\t])"(?:[^"]|""){0,500}+"(?![^\n,;\t])')
# A spreadsheet's errors, such as #DIV/0!, are no comments.
_COMMENT = re.compile(r"\s*(#(?!n/a|[\w/]+[!?]|[\t;,])|//|%|```|sep=.$)", re.IGNORECASE)
_TOTALS = {"total", "totals", "sum", "mean", "average"}
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_LOOKALIKES |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width ASCII
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]+[)\]])?)')  # "x (mm)" is one word
HUGE = 1e30  # programs write the largest float where they have no value
_FORMULA = re.compile(r"[\s\0\ufeff\u200b]*[-=+@＝＋－＠]")  # some programs trim a cell first


class Row(NamedTuple):
    """A line of a table that is not empty."""

    line: int  # negative for a column of a table that was transposed
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that hold something."""
        return [cell for cell in self.cells if cell]

    def fault(self, path: PathLike, what: str) -> HeadFemError:
        """The error that quotes this line."""
        where = f"Line {self.line}" if self.line > 0 else f"Column {-self.line}"
        return HeadFemError(f"{where} of {path} ({' '.join(self.filled)[:60]!r}) {what}")


def read_rows(path: PathLike, *, metadata: bool = False) -> list[Row]:
    """The rows of a file, split at tabs, semicolons, commas or spaces, without comments."""
    whole = read_text(path, metadata=metadata)
    needed = 20 * len(whole) + 400 * whole.count("\n")  # for Python's strings and lists
    check_memory(f"Reading {path}", needed, "Give a shorter table, or a binary format.")
    whole = unicodedata.normalize("NFC", whole).translate(_LOOKALIKES)
    text = _lines(re.sub(r"\x1b\[[0-9;]*m", "", whole))  # a terminal's colours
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
    if delimiter != "," or '"' in whole:
        _drop_thousands_marks(path, rows, delimiter)
    return rows


def number(cell: str) -> float | None:
    """The value of a cell, with a decimal point or comma: NaN for "n/a", None for other text."""
    if NUMBER.fullmatch(cell):
        value = float(cell.lower().replace(",", ".").replace("d", "e"))
        return value if abs(value) < HUGE else np.nan
    if parts := _GROUPED.fullmatch(cell):  # 1,234.5 and 1.234,5 leave no doubt
        return number(f"{parts[1].replace(parts[2], '')}.{parts[3]}")
    if _SPACED.fullmatch(cell):
        return number(re.sub("[ '\u2019]", "", cell))
    return np.nan if cell.casefold() in _MISSING else None


def write_rows(path: PathLike, rows: Iterable[Sequence[Any]]) -> None:
    """Write a .csv, or else a tab-separated file. No text becomes a spreadsheet's formula."""
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    with staged_file(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(
            [f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in row]
            for row in rows
        )


def _lines(text: str) -> list[str]:
    """Split at line breaks outside quoted cells. Empty lines keep the count of the others."""

    def joined(cell: re.Match[str]) -> str:
        has_rows = re.search(r"[,;\t] *-?\d", cell[0])  # between two stray quotes
        return cell[0] if has_rows else cell[0].replace("\n", "\0")

    lines = (_QUOTED.sub(joined, text) if '"' in text else text).split("\n")
    return [part for s in lines for part in [s.replace("\0", " "), *[""] * s.count("\0")]]


def _drop_thousands_marks(path: PathLike, rows: list[Row], delimiter: str | None) -> None:
    """Let the table's other numbers tell whether 1,043 is about one or about a thousand."""
    if not any("," in cell and NUMBER.fullmatch(cell) for row in rows for cell in row.cells):
        return
    plain: Counter[str] = Counter()  # by their decimal mark, which whole numbers lack
    doubtful: dict[str, list[tuple[Row, int]]] = {",": [], ".": []}
    for row in rows:
        for i, cell in enumerate(row.cells):
            if _THOUSANDS.fullmatch(cell):
                doubtful[cell[-4]].append((row, i))
            elif NUMBER.fullmatch(cell):
                plain["," if "," in cell else "." if "." in cell else ""] += 1
    if plain[","]:
        grouped = [] if plain["."] else doubtful["."]
    elif delimiter != "," and not plain["."] and len(doubtful[","]) >= plain[""]:
        grouped = []
    else:
        grouped = doubtful[","]
        if grouped and not plain["."] and (delimiter != "," or len(grouped) > plain[""]):
            row, i = grouped[0]
            what = f"has {row.cells[i]}, whose comma may mark decimals or thousands."
            raise row.fault(path, f"{what} Save it with decimal points and no thousands marks.")
    for count, (row, i) in enumerate(grouped):
        cell, row.cells[i] = row.cells[i], row.cells[i][:-4] + row.cells[i][-3:]
        if count == 0:
            note(f"In {path}, numbers such as {cell} were read as {row.cells[i]}.")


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
        sum(bool(NUMBER.fullmatch(word)) for word in words) > 1
        and all(NUMBER.fullmatch(word) for word in words if "," in word)
        for words in map(str.split, lines)
    )
    return 2 * spaced > len(lines)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None or (delimiter == "\t" and _spaced(line)):
        cells = [quoted or word for quoted, word in _WORD.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    return [c[1:].strip() if c[:1] == "'" and _FORMULA.match(c, 1) else c for c in cells]


def _spaced(line: str) -> bool:
    """Whether spaces part the numbers of a line, in a file that mostly has tabs."""
    return "\t" not in line.strip() or bool(re.search(r"(^|\s)[-+]?[\d.,]+ +[-+]?\.?\d", line))
