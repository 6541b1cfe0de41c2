"""Tables of source positions."""

import re

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_limit
from headfem.core.log import note
from headfem.core.units import METRES
from headfem.files.atomic import PathLike
from headfem.files.rows import Row, number, read_rows
from headfem.files.tables import AXES, Table, find_table, read_numbers

_STEMS = ["n", "normal", "d", "dir", "direction", "o", "ori", "orient", "orientation", "q", "m"]
_STEMS += ["mom", "moment", "dip", "dipole", "p", "j", "u", "v", "e", "norm", "vec", "vector"]
_DIRECTIONS = [[form.format(s, a) for a in AXES] for s in _STEMS for form in ("{}{}", "{1}{0}")]
_DIRECTIONS.append(["u", "v", "w"])
_LEAST_REACH = 0.0003  # in m: sources that all lie this near the origin were given in metres


def read_source_table(path: PathLike) -> tuple[Floats, Floats | None]:
    """Positions (n, 3) in m, and any directions (n, 3).

    Columns are found by the header, or else are x, y, z and maybe a direction, beside any names.
    The unit is mm unless the table states another.
    """
    rows = read_rows(path)
    check_limit("sources", len(rows) - 1, f"Keep fewer in {path}.")
    table = find_table(path, rows, METRES, [AXES])
    if table and set(AXES) <= set(table.keys):
        values, unit = _by_header(table)
    else:
        values, unit = read_numbers(path, _without_names(rows)), None
        if table and table.fits and table.header.line < rows[-len(values)].line:
            if values.shape[1] > 3:
                raise table.header.fault(path, "is a header with no x, y and z. Name them so.")
            note(f"The header of {path} has no x, y and z. Its columns were read in that order.")
            unit = next(filter(None, table.units), None)
    if values.shape[1] not in (3, 6):
        raise HeadFemError(f"{path} has {values.shape[1]} columns. Give x, y, z in millimetres.")
    positions = values[:, :3] * METRES[unit or "mm"]
    if unit is None and 0 < np.abs(positions).max() < _LEAST_REACH:
        raise HeadFemError(
            f"The sources in {path} seem to be in metres. Give millimetres, or the header "
            "x (m), y (m), z (m)."
        )
    return positions, values[:, 3:] if values.shape[1] == 6 else None


def _by_header(table: Table) -> tuple[Floats, str | None]:
    if not table.rows:
        raise HeadFemError(f"{table.path} has a header and no sources. Export it again.")
    values, unit = table.vectors(AXES)
    if direction := next((keys for keys in _DIRECTIONS if set(keys) <= set(table.keys)), None):
        values = np.hstack([values, table.vectors(direction)[0]])
    elif (
        len(others := [n for n, k in zip(table.names, table.keys, strict=True) if k not in AXES])
        > 2
    ):
        note(f"{listing(others)} in {table.path} were left out. A direction is nx, ny and nz.")
    if (unset := ~np.isfinite(values).all(axis=1)).any():
        raise table.rows[unset.argmax()].fault(table.path, "lacks a number. Correct or delete it.")
    return values, unit


def _without_names(rows: list[Row]) -> list[Row]:
    """Drop a first or last column that has words in every row of numbers."""
    numeric = [row.filled for row in rows if sum(number(c) is not None for c in row.cells) > 2]
    first, last = (all(re.match(r"[^\W\d]", cells[i]) for cells in numeric) for i in (0, -1))
    kept = slice(int(first), -1 if last else None) if numeric else slice(None)
    return [Row(row.line, row.filled[kept]) for row in rows]
