"""One level of multigrid: a Gauss-Seidel sweep, a correction from the level below, a sweep back.

Write A = L + D + U + E. Each thread sweeps its own rows alone, so the triangles L and U hold the
entries within one thread's rows, and E holds those between threads or ranks. With the prolongation
P and the cycle B of the level below, the cycle is

    (D + U)⁻¹ (D - E + W B Wᵀ) (D + L)⁻¹,    W = (L + E) P.

In this form it needs no residual, and so reads A once. Half the size of a row's entries in E is
added to D and taken from E's diagonal, which keeps D - E positive definite (l1 smoothing).
An unknown that is held at zero has zero for its 1 / D, and an empty row in P.
"""

import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from headfem.compiled.loops import Argument, Block, arrays_of, new_block, run
from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.parallel import in_threads
from headfem.fem.backend import MPI
from headfem.fem.rows import narrowed, product, shares_of, transposed
from headfem.fem.solver.blocks import BlockMatrix
from headfem.fem.solver.kernels import loops, setup_loops


class Coarsest:
    """The inverse of a small matrix, of which each rank gives its rows. It is zero where held."""

    def __init__(self, rows: sparse.csr_array, free: Bools, ranges: Ints) -> None:
        comm = MPI.COMM_WORLD
        whole, free = np.vstack(comm.allgather(rows.toarray())), np.hstack(comm.allgather(free))
        inverse, among = np.zeros(whole.shape), np.ix_(free, free)
        inverse[among] = np.linalg.inv(whole[among])
        own = (inverse + inverse.T)[ranges[comm.rank] : ranges[comm.rank + 1]] / 2
        self._inverse = BlockMatrix(sparse.csr_array(own), ranges)

    def solve(self, b: Block, x: Block) -> None:
        """x = A⁻¹ b."""
        x[:] = self._inverse.times(b)


class Level:
    """A matrix's cycle, in this precision. ``ranges`` are the ranks' rows of the level below.

    Either the threads share the rows of one block, or each takes a block ``alone``.
    """

    def __init__(
        self,
        matrix: BlockMatrix,
        free: Bools,
        prolongation: sparse.csr_array,
        ranges: Ints,
        below: "Level | Coarsest",
        kind: DTypeLike,
        alone: bool,
    ) -> None:
        self.matrix, self.kind, self._below = matrix, kind, below
        lower, upper, e, diagonal = _parts(matrix, kind, alone)
        extra = (abs(e).sum(axis=1) / 2).astype(kind)
        e = narrowed(e - sparse.diags_array(extra, shape=e.shape, format="csr"))
        self._diagonal = diagonal + extra
        self._inverse = np.divide(1, self._diagonal, out=np.zeros_like(extra), where=free)
        self._lower, self._upper = arrays_of(lower, kind), arrays_of(upper, kind)

        whole = narrowed(matrix.with_ghost_rows(prolongation).astype(kind))
        w = product(lower, whole)
        if e.nnz:
            w += e @ whole
        self._up = BlockMatrix(w, ranges, kind)
        self._down = BlockMatrix(transposed(w, ranges), matrix.ranges, kind)

        self._rim = np.flatnonzero(np.diff(e.indptr)).astype(np.int32)  # the few rows of E
        self._in_rim = np.full(matrix.rows, -1, np.int32)
        self._in_rim[self._rim] = np.arange(len(self._rim))
        e = e[self._rim]
        self._e, self._e_shares = arrays_of(e, kind), shares_of(e)
        self._own = threading.local()  # its blocks, those of the level below, and E x
        if alone:
            matrix.shares, self._down.shares = [(0, matrix.rows)], [(0, self._down.rows)]

    def blocks(self, width: int) -> list[Block]:
        """Four of zeros, with room for the ghosts. A thread gets the same ones for each solve."""
        own = self._own
        if hasattr(own, "blocks") and own.blocks[0].shape[1] == width:
            for block in own.blocks:
                block.fill(0)
        else:
            rows = max(self.matrix.local.shape[1], self._down.local.shape[1])
            own.blocks = []  # the old ones go first
            own.blocks = [new_block(rows, width, self.kind) for _ in range(4)]
        return list(own.blocks)

    def descend(self, r: Block) -> Floats:
        """r becomes (D + L)⁻¹ r. Returns this rank's part of rᵀ D r."""
        given = *self._lower, self._inverse, r, r
        return self.matrix.summed(loops(r).descend, (1, r.shape[1]), *given)[0]

    def correct(self, r: Block) -> Floats:
        """Work out B Wᵀ r and E r for ``ascend``. Returns this rank's part of rᵀ (W B Wᵀ - E) r."""
        self._from_below(r)
        given = None, self._own.given, self._own.found
        return self._down.summed(loops(r).inner, (1, r.shape[1]), *given)[0] - self._times_e(r)

    def ascend(self, r: Block, beta: Floats, p: Block, t: Block) -> Floats:
        """p = (D - E + W B Wᵀ) r + β p, and t = (D + U)⁻¹ p, for the r that was corrected last.

        Returns this rank's part of rᵀ p and of tᵀ A t.
        """
        given = *self._for_ascent, r, beta.astype(self.kind), p, t
        dots = self.matrix.summed(loops(r).ascend, (2, r.shape[1]), *given)
        dots[1] += self._times_e(t)
        return dots

    def advance(self, alpha: Floats, p: Block, t: Block, y: Block, r: Block) -> Floats:
        """y += α t, and r -= α (D + L)⁻¹ A t. It spoils t. Returns this rank's part of rᵀ D r."""
        given = *self._lower, *self._pivots, alpha.astype(self.kind), p, t, y, r
        return self.matrix.summed(loops(r).advance, (1, r.shape[1]), *given)[0]

    def solve(self, b: Block, x: Block) -> None:
        """One cycle."""
        self.matrix.run(loops(x).descend, *self._lower, self._inverse, b, x, None)
        self._from_below(x)
        self._times_e(x)
        self.matrix.run(loops(x).ascend, *self._for_ascent, x, None, None, x, None)

    @property
    def _pivots(self) -> tuple[NDArray[Any], ...]:
        return self._diagonal, self._inverse, self._in_rim, self._own.across

    @property
    def _for_ascent(self) -> tuple[NDArray[Any], ...]:
        return *self._upper, *self._pivots, *self._up.arrays, self._own.found

    def _from_below(self, r: Block) -> None:
        own, rows, width = self._own, self._down.rows, r.shape[1]
        if not hasattr(own, "given") or own.given.shape[1] != width:
            sizes = rows, self._up.local.shape[1], len(self._rim)
            own.given, own.found, own.across = (new_block(n, width, self.kind) for n in sizes)
        self._down.multiply(r, own.given)
        self._below.solve(own.given, own.found[:rows])
        self._up.with_ghosts(own.found)

    def _times_e(self, x: Block) -> Floats:
        """Keep E x for the next sweep. Returns this rank's part of xᵀ E x."""
        whole, library, across = self.matrix.with_ghosts(x), loops(x), self._own.across

        def part(rows: tuple[int, int]) -> Block:
            dot = new_block(1, x.shape[1])
            run(library.multiply, *rows, *self._e, whole, across)
            run(library.inner, *rows, self._rim, x, across, dot)
            return dot[0]

        return np.sum(in_threads(part, self._e_shares), axis=0)


def _parts(matrix: BlockMatrix, kind: DTypeLike, alone: bool) -> tuple[Any, ...]:
    """L, U and E as matrices, and A's diagonal as a vector."""
    counts, library = np.zeros((matrix.rows, 4), np.int32), setup_loops(kind)

    def each(loop: Any, *arguments: Argument) -> None:
        swept = [(*rows, *((0, matrix.rows) if alone else rows)) for rows in matrix.shares]
        in_threads(lambda rows: run(loop, *rows, *matrix.arrays, *arguments), swept)

    each(library.count, counts)
    starts = np.zeros((4, matrix.rows + 1), np.int32)
    np.cumsum(counts.T, axis=1, out=starts[:, 1:])
    columns, values = ([np.empty(n, of) for n in starts[:, -1]] for of in (np.int32, kind))
    addresses = (np.array([a.ctypes.data for a in arrays]) for arrays in (columns, values))
    each(library.deal, starts[:, :-1].T.copy(), *addresses)
    *parts, d = (
        sparse.csr_array(part, matrix.local.shape)
        for part in zip(values, columns, starts, strict=True)
    )
    return *parts, d.diagonal()
