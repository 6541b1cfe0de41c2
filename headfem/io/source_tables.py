"""Tables of source positions."""

import numpy as np

from headfem.io.files import PathLike
from headfem.io.tables import heading, number, read_numbers, read_rows
from headfem.model.errors import Floats, HeadFemError
from headfem.model.head_units import METRES

_AXES = ("x", "y", "z")
_LEAST_REACH = 0.0003  # in m: sources that all lie this near the origin were given in metres


def read_source_table(path: PathLike) -> tuple[Floats, Floats | None]:
    """Positions (n, 3) in m, and any directions (n, 3).

    Columns are found by their titles, or else are x, y, z and maybe a direction. The unit is mm
    unless the titles state another.
    """
    table, unit = _by_title(path) or (read_numbers(path), None)
    if table.shape[1] not in (3, 6):
        raise HeadFemError(f"{path} has {table.shape[1]} columns. Give x, y, z in millimetres.")
    positions = table[:, :3] * METRES[unit or "mm"]
    if unit is None and 0 < np.abs(positions).max() < _LEAST_REACH:
        raise HeadFemError(
            f"The sources in {path} seem to be in metres. Give millimetres, or title the columns "
            "x (m), y (m), z (m)."
        )
    return positions, table[:, 3:] if table.shape[1] == 6 else None


def _by_title(path: PathLike) -> tuple[Floats, str | None] | None:
    """The numbers under titles that include x, y and z, and the unit that those state."""
    rows = read_rows(path)
    for start, header in enumerate(rows[:-1], 1):
        names, units = zip(*(heading(c.casefold(), METRES) for c in header.cells), strict=True)
        if not set(_AXES) <= set(names):
            continue
        columns = [names.index(axis) for axis in _AXES]
        if len(stated := {units[i] for i in columns} - {None}) > 1:
            raise header.fault(path, "states several units. Give x, y and z in one.")
        others = {name.replace("_", ""): i for i, name in enumerate(names) if i not in columns}
        for stem in sorted(name[:-1] for name in others if name.endswith("x")):
            if len(columns) == 3 and all(stem + axis in others for axis in _AXES):
                columns += [others[stem + axis] for axis in _AXES]
        if columns == [0, 1, 2] and len(header.filled) == 6:
            rest = [number(cell) for cell in rows[start].cells[3:6]]
            columns += [3, 4, 5] if len(rest) == 3 and None not in rest else []
        table = []
        for row in rows[start:]:
            cells = row.cells + [""] * len(names)
            table.append(np.array([number(cells[i]) for i in columns], float))
            if not np.isfinite(table[-1]).all():
                raise row.fault(path, "lacks a finite number. Mend or delete it.")
        return np.array(table), next(iter(stated), None)
    return None
