"""The header of a table, and the numbers and units in its columns."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.files.atomic import PathLike
from headfem.files.rows import HUGE, NUMBER, Row, number, read_rows

AXES = ("x", "y", "z")
_ACCOUNTING = re.compile(r"\([0-9.,]+\)|[0-9.,]+-")  # negative numbers, which are refused
_MISTYPED = re.compile(r"[-+]?\.?\d(?!.*[-/:]\d)")  # starts as a number does, and is no date
_UNIT = re.compile(r"(.*?)(?:\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]|[\s_/]+(?:in )?(\w+))")
_POSITION = re.compile(r"(position|pos|coordinates?|coord|location|loc|mni|ras|tal|mri|head|peak)*")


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
        cells = [row.cells[column] for row in self.rows]
        return any(cell.strip("-") for cell in cells) and not any(
            is_numeric([cell], self.known_units) for cell in cells
        )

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
                    what = f"has {own} in a column of {unit}. Use one unit."
                    raise row.fault(self.path, what) from None
                values[i] = value
        return np.where(np.abs(values) < HUGE, values, np.nan), unit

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
            best = (True, 0, found), i
            break
        if above and (found or not is_numeric(row.filled, units)):
            rank = table.fits, len(set(row.filled)), found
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


def is_numeric(cells: list[str], units: Collection[str] = ()) -> bool:
    """Whether most of the cells that hold something are numbers."""
    cells = [cell for cell in cells if cell.strip("-")]
    numbers = (_quantity(c, units)[0] is not None or bool(_ACCOUNTING.fullmatch(c)) for c in cells)
    return 2 * sum(numbers) > len(cells)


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
    if (value := number(cell)) is None and (digits := NUMBER.match(cell)):
        unit = cell[digits.end() :].strip().casefold().replace("μ", "u")
        if unit in units:
            return number(digits[0]), unit
    return value, None


def _has_value(cell: str) -> bool:
    return is_numeric([cell]) or any(map(str.isdigit, cell))
