"""A sparse symmetric positive definite matrix, factored once for many loads."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from headfem.compiled.loops import arrays_of, library, new_block, run
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.parallel import in_threads, lots_of

_WIDTH = 32  # loads in one pass over the factor
_FEW = 2_000  # unknowns, for which SuperLU's own solve is quick enough


class Cholesky:
    """SuperLU's factor without pivoting, which for such a matrix is Uᵀ D⁻¹ U."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        factor = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            panel_size=2,  # a surface's supernodes are narrow
            options={"SymmetricMode": True},
        )
        self._solve = factor.solve
        is_symmetric = np.array_equal(factor.perm_r, factor.perm_c)
        if matrix.shape[0] > _FEW and is_symmetric and _loops() is not None:
            self._solve = partial(_substitute, _arrays(factor))  # and SuperLU's room is freed

    def solve(self, loads: NDArray[Any]) -> Floats:
        """The solutions (n, ...) for one load (n,) or several (n, k)."""
        columns = np.ascontiguousarray(loads, float).reshape(len(loads), -1)
        return np.reshape(self._solve(columns), loads.shape)


def _arrays(factor: Any) -> tuple[NDArray[Any], ...]:
    """The order of the unknowns, U and D, as cholesky.c takes them."""
    upper = factor.U
    columns = np.repeat(np.arange(upper.shape[0], dtype=np.int32), np.diff(upper.indptr))
    on_diagonal = np.flatnonzero(upper.indices == columns)
    diagonal = upper.data[on_diagonal]
    upper.data[on_diagonal] = 0
    return np.argsort(factor.perm_c).astype(np.int64), *arrays_of(upper), diagonal


def _substitute(factor: tuple[NDArray[Any], ...], loads: Floats) -> Floats:
    found = np.empty(loads.shape)

    def solve(lot: slice) -> None:
        room = new_block(len(loads), _WIDTH)
        run(_loops().substitute, lot.start, lot.stop, *loads.shape, *factor, loads, room, found)

    in_threads(solve, lots_of(loads.shape[1], _WIDTH))
    return found


@cache
def _loops() -> Any:
    """Those of cholesky.c, or None: work on exact spheres needs no compiler."""
    try:
        return library(Path(__file__).with_suffix(".c"), WIDTH=_WIDTH)
    except HeadFemError:
        return None
