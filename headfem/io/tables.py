"""Tables of text, however a person, a script or a spreadsheet saved them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.io.files import PathLike, staged_file
from headfem.io.text import read_text
from headfem.model.errors import Floats, HeadFemError
from headfem.model.limits import check_memory
from headfem.model.progress import note

AXES = ("x", "y", "z")
_NUMBER = re.compile(r"[-+]?([0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)([ed][-+]?[0-9]+)?", re.IGNORECASE)
_MISSING = {"nan", "-nan", "n/a", "na", "#n/a", "none", "null", "[]", "-", "inf", "-inf"}
_GROUPED = re.compile(r"([-+]?[0-9]{1,3}([., '])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)[.,]([0-9]+)")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # or three decimals
_MISTYPED = re.compile(r"[-+]?\.?\d(?!.*[-/:]\d)")  # starts as a number does, and is no date
_QUOTED = re.compile(r'(?<![^\n,;\t])"(?:[^"]|""){0,500}+"(?![^\n,;\t])')
# A spreadsheet's errors, such as #DIV/0!, are no comments.
_COMMENT = re.compile(r"\s*(#(?!n/a|[\w/]+[!?]|[\t;,])|//|%|```|sep=.$)", re.IGNORECASE)
_TOTALS = {"total", "totals", "sum", "mean", "average"}
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_LOOKALIKES |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width ASCII
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]+[)\]])?)')  # "x (mm)" is one word
_UNIT = re.compile(r"(.*?)(?:\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]|[\s_/]+(?:in )?(\w+))")
_POSITION = re.compile(r"(position|pos|coordinates?|coord|location|loc|mni|ras|tal|mri|head|peak)*")
_HUGE = 1e30  # programs write the largest float where they have no value
_FORMULA = ("=", "+", "-", "@")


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


@dataclass
class Table:
    """A header and the rows under it. Each column has a name, a key and maybe a unit."""

    path: PathLike
    header: Row
    body: list[Row]
    known_units: Collection[str]

    def __post_init__(self) -> None:
        headings = [heading(cell, self.known_units) for cell in self.header.cells]
        self.names, self.units = [name for name, _ in headings], [unit for _, unit in headings]
        self.keys = _keys(self.names)

    @property
    def fits(self) -> bool:
        """Whether the header has a cell for each column, which a title has not."""
        width = len(self.header.filled)
        return any(0 <= len(row.filled) - width <= (not self.names[0]) for row in self.body[:50])

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of values, each cell at the place of its column."""
        rows = [row for row in self.body if row.cells != self.header.cells]
        while rows and len(rows[0].filled) > 1 and not any(map(_has_value, rows[0].cells)):
            cells = self._aligned(rows[0]).cells  # a second row of the header
            units = [heading(f"_ ({cell.strip('()[]')})", self.known_units)[1] for cell in cells]
            self.units = [ours or unit for ours, unit in zip(self.units, units, strict=True)]
            line = rows.pop(0).line
            if not any(units):
                note(f"Line {line} of {self.path} holds no numbers, and was left out.")
        return [self._aligned(row) for row in rows]

    def is_text(self, column: int) -> bool:
        """Whether a column holds text, and no number."""
        cells = (row.cells[column] for row in self.rows if row.cells[column])
        values = (_quantity(cell, self.known_units)[0] for cell in cells)
        return next(values, 0) is None and all(value is None for value in values)

    def values(self, column: int) -> tuple[Floats, str | None]:
        """A column's numbers, with NaN for none, and the unit that its header or cells state."""
        cells, unit = [row.cells[column] or "nan" for row in self.rows], self.units[column]
        try:
            values = np.array(cells, float)
        except ValueError:
            values = np.empty(len(cells))
            for i, (row, cell) in enumerate(zip(self.rows, cells, strict=True)):
                value, own = _quantity(cell, self.known_units)
                if value is None:
                    what = f"has {cell[:30]!r} for {self.names[column]}, which is no number."
                    raise row.fault(self.path, f"{what} Correct it.") from None
                if own and own != (unit := unit or own):
                    raise row.fault(
                        self.path, f"has {own} in a column of {unit}. Use one."
                    ) from None
                values[i] = value
        return np.where(np.abs(values) < _HUGE, values, np.nan), unit

    def vectors(self, keys: Sequence[str]) -> tuple[Floats, str | None]:
        """The numbers (rows, keys) in these columns, and their one unit."""
        columns, units = zip(*(self.values(self.keys.index(key)) for key in keys), strict=True)
        if len(stated := set(units) - {None, "deg", "degrees", "°"}) > 1:
            raise self.header.fault(self.path, "mixes units. Give x, y and z in one.")
        return np.column_stack(columns), next(iter(stated), None)

    def _aligned(self, row: Row) -> Row:
        header, cells = self.header.cells, row.cells
        if len(cells) == len(header) and (header[-1] or number(cells[-1]) is None):
            return row
        extra = len(row.filled) - len(self.header.filled)
        if extra == 1 and re.fullmatch(r"(eeg|e[ocm]g|electrode) \d+", " ".join(cells[:2]), re.I):
            cells, extra = [" ".join(cells[:2]), *cells[2:]], 0  # "EEG 001" between spaces
        if extra == 0 and header[0]:  # padded with empty cells
            filled = filter(None, cells)
            return Row(row.line, [next(filled) if name else "" for name in header])
        last = max(i for i, name in enumerate(header) if name)
        # Last cells may be left off. But in a short row, the lost number may be any of them.
        lost = 2 < len(cells) <= min(last, 4) and any(
            number(cell) is not None for other in self.body[:50] for cell in other.cells[last:]
        )
        if lost or any(cells[last + 1 :]):
            what = f"has {len(row.filled)} values under a header of {last + 1}. Correct the row."
            raise row.fault(self.path, what)
        return Row(row.line, (cells + [""] * len(header))[: len(header)])


def find_table(
    path: PathLike, rows: list[Row], units: Collection[str], wanted: Collection[Sequence[str]]
) -> Table | None:
    """The table under the header, or None if the numbers have no text above them.

    The header is a row with all the keys of one of ``wanted``, or else the row above the numbers
    that best fits them. One key alone proves little, and only lets a header hold numbers.
    """
    best, above = None, True
    for i, row in enumerate(rows[:200]):
        if len(row.cells) > 10_000:  # samples: far more than there can be channels
            break
        table = Table(path, row, rows[i + 1 : i + 51], units)
        found = max((len(keys) for keys in wanted if set(keys) <= set(table.keys)), default=0)
        if found > 1:
            best = (True, 0), i
            break
        if above and (found or not is_numeric(row.filled, units)):
            rank = table.fits, len(set(row.filled))
            best = (rank, i) if best is None or rank >= best[0] else best
        else:
            above = False
    if best is None:
        return None
    header, body = rows[best[1]], rows[best[1] + 1 :]
    if all(len(r.cells) == len(header.cells) + 1 and _has_value(r.cells[-1]) for r in body):
        counted = [row.cells[0] for row in body] == [str(i + 1) for i in range(len(body))]
        named = header.cells[0][:1] in ("x", "X") and not any(is_numeric(r.cells[:1]) for r in body)
        if len(body) > 1 and (counted or named):  # R gives its row names no header
            header = Row(header.line, ["", *header.cells])
    return Table(path, header, body, units)


def read_rows(path: PathLike, *, metadata: bool = False) -> list[Row]:
    """The rows of a file, split at tabs, semicolons, commas or spaces, without comments."""
    whole = read_text(path, metadata=metadata)
    check_memory(
        f"Reading {path}", 20 * len(whole) + 400 * whole.count("\n"), "Give a shorter one."
    )
    whole = unicodedata.normalize("NFC", whole).translate(_LOOKALIKES)
    text = _lines(whole)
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
    if _NUMBER.fullmatch(cell):
        value = float(cell.lower().replace(",", ".").replace("d", "e"))
        return value if abs(value) < _HUGE else np.nan
    if parts := _GROUPED.fullmatch(cell):  # 1,234.5 and 1.234,5 leave no doubt
        return number(f"{parts[1].replace(parts[2], '')}.{parts[3]}")
    return np.nan if cell.casefold() in _MISSING else None


def is_numeric(cells: list[str], units: Collection[str] = ()) -> bool:
    """Whether most of the cells that hold something are numbers."""
    values = [_quantity(cell, units)[0] for cell in cells if cell.strip("-")]
    return 2 * values.count(None) < len(values)


def heading(cell: str, units: Iterable[str]) -> tuple[str, str | None]:
    """Split "x (mm)" or "time_s" into the name and the unit, if that is one of the units."""
    if len(cell) < 80 and (parts := _UNIT.fullmatch(cell)):
        unit = (parts[2] or parts[3] or "").casefold().replace("μ", "u")
        if unit in units:
            return parts[1], unit
    return cell, None


def read_numbers(path: PathLike, rows: list[Row] | None = None) -> Floats:
    """A table of finite numbers (rows, columns), after any title or header."""
    rows = rows or read_rows(path)
    start = next((i for i, row in enumerate(rows) if is_numeric(row.filled)), None)
    if start is None:
        raise HeadFemError(f"{path} holds no numbers. Check the path.")
    width, table = len(rows[start].filled), []
    for i, row in enumerate(rows):
        cells = row.filled
        if i >= start or (len(cells) == width < 2 * sum(bool(_MISTYPED.match(c)) for c in cells)):
            table.append(np.array([number(cell) for cell in cells], float))
            if len(cells) != width or not np.isfinite(table[-1]).all():
                raise row.fault(path, f"is not {width} finite numbers. Correct or delete it.")
    return np.array(table)


def write_rows(path: PathLike, rows: Iterable[Sequence[Any]]) -> None:
    """Write a .csv, or else a tab-separated file. No text becomes a spreadsheet's formula."""
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    with staged_file(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(
            [f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA) else c for c in row]
            for row in rows
        )


def _keys(names: list[str]) -> list[str]:
    """Names in lower-case letters and digits. Those of a position become x, y and z."""
    keys = ["".join(filter(str.isalnum, name.casefold())) for name in names]
    if not set(AXES) <= set(keys):
        for key in (key for key in keys if _POSITION.fullmatch(key.replace("x", "", 1))):
            axes = {key.replace("x", axis, 1): axis for axis in AXES}
            if len(axes.keys() & keys) == 3:
                return [axes.get(key, key) for key in keys]
    return keys


def _quantity(cell: str, units: Collection[str]) -> tuple[float | None, str | None]:
    """The value and the unit of "-8 ms" or "-8"."""
    if (value := number(cell)) is None and (digits := _NUMBER.match(cell)):
        unit = cell[digits.end() :].strip().casefold().replace("μ", "u")
        if unit in units:
            return number(digits[0]), unit
    return value, None


def _has_value(cell: str) -> bool:
    return number(cell) is not None or any(map(str.isdigit, cell))


def _lines(text: str) -> list[str]:
    """Split at line breaks outside quoted cells. Empty lines keep the count of the others."""

    def joined(cell: re.Match[str]) -> str:
        has_rows = re.search(r"[,;\t] *-?\d", cell[0])  # between two stray quotes
        return cell[0] if has_rows else cell[0].replace("\n", "\0")

    lines = (_QUOTED.sub(joined, text) if '"' in text else text).split("\n")
    return [part for s in lines for part in [s.replace("\0", " "), *[""] * s.count("\0")]]


def _drop_thousands_marks(path: PathLike, rows: list[Row], delimiter: str | None) -> None:
    """Let the table's other numbers tell whether 1,043 is about one or about a thousand."""
    if not any("," in cell and _NUMBER.fullmatch(cell) for row in rows for cell in row.cells):
        return
    plain: Counter[str] = Counter()  # by their decimal mark, which whole numbers lack
    doubtful: dict[str, list[tuple[Row, int]]] = {",": [], ".": []}
    for row in rows:
        for i, cell in enumerate(row.cells):
            if _THOUSANDS.fullmatch(cell):
                doubtful[cell[-4]].append((row, i))
            elif _NUMBER.fullmatch(cell):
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
