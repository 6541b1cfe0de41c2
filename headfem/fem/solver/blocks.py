"""Sparse matrices applied to blocks of vectors (own rows, k), on every core of every rank."""

from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from headfem.core.arrays import Floats, Ints
from headfem.core.parallel import in_threads, thread_count
from headfem.fem.backend import MPI
from headfem.fem.solver import kernels
from headfem.fem.solver.kernels import Block

_ROWS_A_THREAD = 2000  # fewer take less time than waking the thread


def own_rows(matrix: Any) -> sparse.csr_array:
    """This rank's rows of a PETSc matrix, with all the columns."""
    starts, columns, values = matrix.getValuesCSR()
    return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.size[1]))


def arrays_of(rows: sparse.csr_array, kind: DTypeLike = float) -> tuple[NDArray[Any], ...]:
    """A matrix as the kernels take it."""
    starts, columns = (a.astype(np.int32, copy=False) for a in (rows.indptr, rows.indices))
    return starts, columns, rows.data.astype(kind, copy=False)


def transposed(rows: sparse.csr_array, ranges: Ints) -> sparse.csr_array:
    """This rank's rows of the transpose, whose rows the ranks own in these ranges."""
    turned = rows.T.tocsr()
    if len(ranges) == 2:
        return turned
    pieces = MPI.COMM_WORLD.alltoall([turned[a:b] for a, b in pairwise(ranges)])
    return sparse.hstack(pieces, format="csr")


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
            rows = sparse.csr_array((rows.data, columns, rows.indptr), shape).sorted_indices()
            cuts = np.searchsorted(wanted, ranges)
            asked = self._comm.alltoall(
                [wanted[a:b] - at for a, b, at in zip(cuts, cuts[1:], ranges, strict=False)]
            )
            self._asked, self._received = asked, np.diff(cuts)
        self.local, self.arrays = rows, arrays_of(rows, kind)
        threads = min(thread_count(), 1 + self.rows // _ROWS_A_THREAD)
        cuts = np.searchsorted(rows.indptr, np.linspace(0, rows.nnz, threads + 1)[:-1])
        self.shares = list(pairwise([*cuts.tolist(), self.rows]))

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """A PETSc matrix, in double precision."""
        return cls(own_rows(matrix), matrix.getOwnershipRangesColumn())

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

    def run(self, kernel: str, like: Block, *arguments: Any) -> None:
        """Run a kernel on each thread's share of the rows."""
        in_threads(lambda rows: kernels.call(kernel, like, *rows, *arguments), self.shares)

    def summed(self, kernel: str, like: Block, *arguments: Any) -> NDArray[np.float64]:
        """The same for a kernel that adds up a number for each column. The sums are this rank's."""

        def part(rows: tuple[int, int]) -> Block:
            dot = kernels.new_block(1, like.shape[1])
            kernels.call(kernel, like, *rows, *arguments, dot)
            return dot[0]

        return np.sum(in_threads(part, self.shares), axis=0)

    def times(self, x: Block) -> Floats:
        """A x for any number of columns. They are padded, so that few kernels need compiling."""
        found = np.empty((self.rows, x.shape[1]))
        for start in range(0, x.shape[1], kernels.WIDEST):
            own = found[:, start : start + kernels.WIDEST]
            count = own.shape[1]
            given, product = (
                kernels.new_block(n, kernels.padded(count)) for n in (len(x), self.rows)
            )
            given[:, :count] = x[:, start : start + count]
            self.multiply(given, product)
            own[:] = product[:, :count]
        return found

    def multiply(self, x: Block, y: Block) -> None:
        """y = A x."""
        assert x.dtype == y.dtype == self.arrays[2].dtype
        self.run("multiply", x, *self.arrays, self.with_ghosts(x), y, 1)
