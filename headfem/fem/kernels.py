"""Compiled loops that apply a sparse matrix to many vectors at once.

A block holds one vector in each column and is stored by rows. Each matrix entry is then read once
for all the columns, and the innermost loop runs over adjacent memory.
"""

from typing import Any

import numba
import numpy as np

from headfem.model.cores import cache_folder
from headfem.model.errors import Floats, Ints


def _compiled(function: Any) -> Any:
    """Compile on first use, and keep the result where even a read-only installation can."""
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = before or str(cache_folder() / "kernels")
    try:
        return numba.njit(nogil=True, fastmath=True, cache=True)(function)
    finally:
        numba.config.CACHE_DIR = before


@numba.njit(inline="always")
def _add_row(total: Floats, start: int, end: int, columns: Ints, values: Floats, x: Floats) -> None:
    """total += Σ values[p] · x[columns[p]], four entries at a time to spare stores."""
    p = start
    while p + 4 <= end:
        a, b, c, d = values[p], values[p + 1], values[p + 2], values[p + 3]
        ia, ib, ic, id_ = columns[p], columns[p + 1], columns[p + 2], columns[p + 3]
        for j in range(len(total)):
            total[j] += a * x[ia, j] + b * x[ib, j] + c * x[ic, j] + d * x[id_, j]
        p += 4
    for q in range(p, end):
        a, ia = values[q], columns[q]
        for j in range(len(total)):
            total[j] += a * x[ia, j]


@_compiled
def multiply(
    first: int, last: int, starts: Ints, columns: Ints, values: Floats,
    x: Floats, y: Floats, sign: float, base: Floats,
) -> None:  # fmt: skip
    """y = base + sign · A x in rows first to last. An empty base stands for zero."""
    total = np.empty(x.shape[1])
    for i in range(first, last):
        total[:] = 0.0
        _add_row(total, starts[i], starts[i + 1], columns, values, x)
        if len(base):
            for j in range(len(total)):
                y[i, j] = base[i, j] + sign * total[j]
        else:
            for j in range(len(total)):
                y[i, j] = sign * total[j]


@_compiled
def sweep(
    first: int, last: int, begins: Ints, ends: Ints, columns: Ints, values: Floats,
    diagonal: Floats, b: Floats, x: Floats, forward: bool, update: Floats,
) -> None:  # fmt: skip
    """Solve (D + T) x = b in rows first to last, and add x to ``update`` unless that is empty.

    T has the entries from ``begins`` to ``ends`` of each row. b and x may be the same block.
    """
    total = np.empty(x.shape[1])
    for n in range(last - first):
        i = first + n if forward else last - 1 - n
        total[:] = 0.0
        _add_row(total, begins[i], ends[i], columns, values, x)
        scale = 1 / diagonal[i]
        for j in range(len(total)):
            total[j] = (b[i, j] - total[j]) * scale
        for j in range(len(total)):
            x[i, j] = total[j]
        if len(update):
            for j in range(len(total)):
                update[i, j] += total[j]
