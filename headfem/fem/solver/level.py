"""One level of multigrid: a Gauss-Seidel sweep, a correction from the level below, a sweep back.

Write A = L + D + U + E. Each thread sweeps its own rows alone, so the triangles L and U hold the
entries within one thread's rows, and E holds those between threads or ranks. With the prolongation
P and the cycle B of the level below, the cycle is

    (D + U)⁻¹ (D - E + W B Wᵀ) (D + L)⁻¹,    W = (L + E) P.

In this form it needs no residual, and so reads A once. Half the size of a row's entries in E is
added to D and taken from E's diagonal, which keeps D - E positive definite (l1 smoothing).
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from headfem.core.arrays import Floats, Ints
from headfem.core.parallel import in_threads
from headfem.fem.solver.blocks import BlockMatrix, arrays_of, transposed
from headfem.fem.solver.kernels import Block, call, new_block


class Cycle(Protocol):
    """An approximate inverse of a symmetric positive definite matrix."""

    def solve(self, b: Block, x: Block) -> None: ...


class Level:
    """A matrix's cycle, in this precision. ``ranges`` are the ranks' rows of the level below."""

    def __init__(
        self,
        matrix: BlockMatrix,
        prolongation: sparse.csr_array,
        ranges: Ints,
        below: Cycle,
        kind: DTypeLike,
    ) -> None:
        self.matrix, self.kind, self._below = matrix, kind, below
        whole = matrix.with_ghost_rows(prolongation)
        parts = in_threads(lambda rows: _split(matrix.local, whole, *rows), matrix.shares)
        marks = np.vstack([part.marks for part in parts])
        w = sparse.vstack([part.w.astype(kind) for part in parts], format="csr")
        self._up = BlockMatrix(w, ranges, kind)
        self._down = BlockMatrix(transposed(w, ranges), matrix.ranges, kind)
        self.extra = np.concatenate([part.extra for part in parts]).astype(kind)
        starts, columns, values = matrix.arrays
        self.triangles = starts, columns, values.astype(kind), marks
        self.triangles[2][marks[:, 1]] += self.extra
        self.diagonal = self.triangles[2][marks[:, 1]]

        # E has few rows. Their products go under the coarse correction, and W passes them on.
        e = sparse.vstack([part.e for part in parts], format="csr")
        self._rim = np.flatnonzero(np.diff(e.indptr))
        self._across = arrays_of(e[self._rim], kind)
        passed = sparse.eye_array(matrix.rows, dtype=kind, format="csr")[self._rim].T.tocsr()
        self._w = arrays_of(sparse.hstack([self._up.local, passed], format="csr"), kind)
        self._coarse: list[Block] = []

    def block(self, width: int) -> Block:
        """Zeros with room for the ghosts."""
        rows = max(self.matrix.local.shape[1], self._down.local.shape[1])
        return new_block(rows, width, self.kind)

    def correct(self, r: Block) -> Floats:
        """Work out B Wᵀ r and E r for ``ascend``. Returns this rank's part of rᵀ (W B Wᵀ - E) r."""
        own, rim = self._down.rows, self._up.local.shape[1]
        if not self._coarse or self._coarse[0].shape[1] != r.shape[1]:
            sizes = own, rim + len(self._rim)
            self._coarse = [new_block(rows, r.shape[1], self.kind) for rows in sizes]
        given, found = self._coarse
        self._down.multiply(r, given)
        self._below.solve(given, found[:own])
        self._up.with_ghosts(found)
        whole = self.matrix.with_ghosts(r)
        call("multiply", r, 0, len(self._rim), *self._across, whole, found[rim:], -1)
        pairs = (given, found[:own]), (r[self._rim], found[rim:])
        return np.sum([np.einsum("ij,ij->j", a, b) for a, b in pairs], axis=0, dtype=float)

    def ascend(self, r: Block, beta: Floats | None, p: Block | None, t: Block) -> None:
        """p = (D - E + W B Wᵀ) r + β p, and t = (D + U)⁻¹ p, for the r that was corrected last."""
        factors = None if beta is None else beta.astype(self.kind)
        self.matrix.run("ascend", r, *self.triangles, *self._w, self._coarse[1], r, factors, p, t)

    def solve(self, b: Block, x: Block) -> None:
        """One cycle."""
        x[:] = b
        self.matrix.run("descend", x, *self.triangles, x, None)
        self.correct(x)
        self.ascend(x, None, None, x)


class _Part(NamedTuple):
    """One thread's rows of a level."""

    marks: NDArray[np.int32]  # where L starts, D lies and U ends among A's sorted entries
    extra: Floats
    e: sparse.csr_array
    w: sparse.csr_array


def _split(a: sparse.csr_array, prolongation: sparse.csr_array, first: int, last: int) -> _Part:
    starts, own = a.indptr[first : last + 1], slice(a.indptr[first], a.indptr[last])
    columns, values, count = a.indices[own], a.data[own], last - first
    rows = np.repeat(np.arange(first, last, dtype=np.int32), np.diff(starts))
    diagonal, above = np.flatnonzero(columns == rows), columns >= last
    apart = np.flatnonzero((columns < first) | above)
    before, after = (
        np.bincount(rows[apart[side]] - first, minlength=count)
        for side in (~above[apart], above[apart])
    )
    marks = np.column_stack([starts[:-1] + before, starts[0] + diagonal, starts[1:] - after])
    extra = np.bincount(rows[apart] - first, np.abs(values[apart]), count) / 2

    def rest(chosen: Any, counts: Ints) -> sparse.csr_array:
        ends = np.append(0, np.cumsum(counts)).astype(np.int32)
        return sparse.csr_array((values[chosen], columns[chosen], ends), (count, a.shape[1]))

    values = values.copy()
    values[diagonal] = -extra  # E's diagonal
    e = rest(np.sort(np.append(apart, diagonal[extra > 0])), before + after + (extra > 0))
    lower = rest((columns <= rows) | above, marks[:, 1] - starts[:-1] + 1 + after)
    return _Part(marks.astype(np.int32), extra, e, lower @ prolongation)
