"""Sparse matrices applied to blocks of vectors (own rows, k), on every core of every rank."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from headfem.compiled.loops import Argument, Block, arrays_of, new_block, run
from headfem.core.arrays import Floats, Ints
from headfem.core.parallel import in_threads
from headfem.fem.backend import MPI
from headfem.fem.rows import product, shares_of
from headfem.fem.solver import kernels


class BlockMatrix:
    """This rank's rows of a matrix, whose columns the ranks own in these ranges.

    In ``local`` its own columns come first, and then the ghosts: those of other ranks that it uses.
    """

    def __init__(self, rows: sparse.csr_array, ranges: Ints, kind: DTypeLike = float) -> None:
        self._comm, self.ranges = MPI.COMM_WORLD, ranges
        first, last = map(int, ranges[self._comm.rank : self._comm.rank + 2])
        self.rows, self._own = rows.shape[0], last - first
        if self._comm.size > 1:
            foreign = (rows.indices < first) | (rows.indices >= last)
            wanted, place = np.unique(rows.indices[foreign], return_inverse=True)
            columns = rows.indices - first
            columns[foreign] = self._own + place
            shape = self.rows, self._own + len(wanted)
            rows = sparse.csr_array((rows.data.copy(), columns, rows.indptr), shape)
            cuts = np.searchsorted(wanted, ranges)
            asked = self._comm.alltoall(
                [wanted[a:b] - at for a, b, at in zip(cuts, cuts[1:], ranges, strict=False)]
            )
            self._asked, self._received = asked, np.diff(cuts)
        self.local, self.arrays, self.shares = rows, arrays_of(rows, kind), shares_of(rows)

    def with_ghosts(self, x: Block) -> Block:
        """A block's own rows and then its ghosts. They go into the block itself if it has room."""
        if self._comm.size == 1:
            return x
        k, needed = x.shape[1], self.local.shape[1]
        if len(x) < needed:
            x = np.vstack([x[: self._own], np.empty((needed - self._own, k), x.dtype)])
        sent = [x[np.concatenate(self._asked)], [k * len(rows) for rows in self._asked]]
        self._comm.Alltoallv(sent, [x[self._own : needed], k * self._received])
        return x

    def with_ghost_rows(self, rows: sparse.csr_array) -> sparse.csr_array:
        """The same for a sparse matrix that this one is to multiply."""
        if self._comm.size == 1:
            return rows
        ghosts = self._comm.alltoall([rows[asked] for asked in self._asked])
        return sparse.vstack([rows, *ghosts], format="csr")

    def __matmul__(self, rows: sparse.csr_array) -> sparse.csr_array:
        """The product with a sparse matrix, of which each rank gives and gets its own rows."""
        return product(self.local, self.with_ghost_rows(rows))

    def run(self, kernel: Any, *arguments: Argument) -> None:
        """Run a loop on each thread's share of the rows."""
        in_threads(lambda rows: run(kernel, *rows, *arguments), self.shares)

    def summed(self, kernel: Any, shape: tuple[int, int], *arguments: Argument) -> Floats:
        """The same for a loop that adds up numbers (sums, k). The sums are this rank's."""

        def part(rows: tuple[int, int]) -> Block:
            dot = new_block(*shape)
            run(kernel, *rows, *arguments, dot)
            return dot

        return np.sum(in_threads(part, self.shares), axis=0)

    def times(self, x: Block) -> Floats:
        """A x for any number of columns. They are padded, so that few kernels need compiling."""
        found = np.empty((self.rows, x.shape[1]))
        for start in range(0, x.shape[1], kernels.WIDEST):
            own = found[:, start : start + kernels.WIDEST]
            count = own.shape[1]
            given, result = (new_block(n, kernels.padded(count)) for n in (len(x), self.rows))
            given[:, :count] = x[:, start : start + count]
            self.multiply(given, result)
            own[:] = result[:, :count]
        return found

    def multiply(self, x: Block, y: Block) -> None:
        """y = A x."""
        assert x.dtype == y.dtype == self.arrays[2].dtype
        self.run(kernels.loops(x).multiply, *self.arrays, self.with_ghosts(x), y)
