"""PETSc matrices applied to blocks of vectors (own rows, k), on every core of every rank."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from headfem.core.arrays import Ints
from headfem.core.parallel import in_threads, thread_count
from headfem.fem.backend import MPI
from headfem.fem.solver import kernels
from headfem.fem.solver.kernels import Block


class _Rows:
    """Some rows of a matrix in the kernels' types, shared out between the threads."""

    def __init__(self, rows: sparse.csr_array, kind: DTypeLike, cuts: Ints | None = None) -> None:
        self._arrays = (
            rows.indptr.astype(np.int32, copy=False),
            rows.indices.astype(np.int32, copy=False),
            rows.data.astype(kind, copy=False),
        )
        self._shares = list(pairwise(map(int, _even_cuts(rows) if cuts is None else cuts)))

    def run(self, kernel: str, like: Block, *arguments: Any) -> None:
        assert like.dtype == self._arrays[2].dtype
        in_threads(
            lambda rows: kernels.call(kernel, like, *rows, *self._arrays, *arguments), self._shares
        )


def _even_cuts(rows: sparse.csr_array) -> Ints:
    threads = min(thread_count(), 1 + rows.shape[0] // 2000)
    cuts = np.searchsorted(rows.indptr, np.linspace(0, rows.nnz, threads + 1))
    cuts[-1] = rows.shape[0]
    return cuts


class _Ghosts:
    """Fetches those rows of a block that other ranks own."""

    def __init__(self, wanted: Ints, ranges: Ints) -> None:
        self._comm = MPI.COMM_WORLD
        cuts = np.searchsorted(wanted, ranges)
        asked = self._comm.alltoall([wanted[a:b] for a, b in pairwise(cuts)])
        self._to_send = np.concatenate(asked) - ranges[self._comm.rank]
        self._sent, self._received = np.array([len(a) for a in asked]), np.diff(cuts)

    def __call__(self, x: Block) -> Block:
        k = x.shape[1]
        ghosts = np.empty((self._received.sum(), k), x.dtype)
        self._comm.Alltoallv([x[self._to_send], k * self._sent], [ghosts, k * self._received])
        return ghosts


class BlockMatrix:
    """The rows of a PETSc matrix that this rank owns, in single or double precision."""

    def __init__(self, matrix: Any, kind: DTypeLike = float) -> None:
        starts, columns, values = matrix.getValuesCSR()
        self.rows = len(starts) - 1
        self.own = sparse.csr_array((values, columns, starts), shape=(self.rows, matrix.size[1]))
        self.foreign = sparse.csr_array((self.rows, 0))
        self.ghosts = None
        if matrix.comm.size > 1:
            first, last = matrix.getOwnershipRangeColumn()
            wanted = np.unique(columns[(columns < first) | (columns >= last)])
            self.own, self.foreign = self.own[:, first:last], self.own[:, wanted]
            self.ghosts = _Ghosts(wanted, matrix.getOwnershipRangesColumn())
        self._near, self._far = _Rows(self.own, kind), _Rows(self.foreign, kind)

    def multiply(self, x: Block, y: Block, sign: int = 1, base: Block | None = None) -> None:
        """y = base + sign · A x. The base may be y itself."""
        self._near.run("multiply", x, x, y, base, sign)
        if self.ghosts is not None:
            self._far.run("multiply", x, self.ghosts(x), y, y, sign)


class Smoother:
    """Gauss-Seidel for a symmetric A = (D + L) + R, in single precision.

    Each thread sweeps its own rows alone, so L holds only entries within one thread's rows. Half
    the size of those between threads is added to D, which keeps it convergent (l1 smoothing).
    """

    def __init__(self, matrix: BlockMatrix) -> None:
        a, cuts = matrix.own, _even_cuts(matrix.own)
        rows = np.repeat(np.arange(matrix.rows, dtype=np.int32), np.diff(a.indptr))
        thread = np.repeat(np.arange(len(cuts) - 1, dtype=np.int16), np.diff(cuts))
        apart = thread[a.indices] != thread[rows]
        extra = np.bincount(rows[apart], abs(a.data[apart]), matrix.rows)
        extra = (extra + abs(matrix.foreign).sum(axis=1)) / 2
        self._diagonal = (a.diagonal() + extra).astype(np.float32)
        values = a.data.astype(np.float32)
        values[a.indices == rows] = -extra  # what D leaves of the diagonal goes to R

        def part(chosen: Any) -> _Rows:
            starts = np.append(0, np.cumsum(chosen, dtype=np.int32))[a.indptr]
            picked = sparse.csr_array((values[chosen], a.indices[chosen], starts), shape=a.shape)
            return _Rows(picked, np.float32, cuts)

        below, above = (a.indices < rows) & ~apart, (a.indices > rows) & ~apart
        self._lower, self._rest = part(below), part(~below)
        self._upper, self._rest_transposed = part(above), part(~above)
        self._far, self.ghosts = _Rows(matrix.foreign, np.float32), matrix.ghosts

    def forward(self, b: Block, x: Block, residual: Block) -> None:
        """One sweep from zero, x = (D + L)⁻¹ b. Then b - A x = -R x."""
        self._lower.run("substitute", x, self._diagonal, b, x, True)
        self._subtract(self._rest, x, residual, None)

    def back(self, b: Block, x: Block, spare: Block) -> None:
        """The transposed sweep, x ← (D + Lᵀ)⁻¹ (b - Rᵀ x)."""
        self._subtract(self._rest_transposed, x, spare, b)
        self._upper.run("substitute", x, self._diagonal, spare, x, False)

    def _subtract(self, rest: _Rows, x: Block, y: Block, base: Block | None) -> None:
        rest.run("multiply", x, x, y, base, -1)
        if self.ghosts is not None:
            self._far.run("multiply", x, self.ghosts(x), y, y, -1)
