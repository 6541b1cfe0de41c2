"""Sparse matrices of which each rank holds some rows, and of those each thread takes a share.

The columns of a row come in any order.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from headfem.compiled.loops import arrays_of
from headfem.core.arrays import Ints
from headfem.core.parallel import in_threads, thread_count
from headfem.fem.backend import MPI

_ENTRIES_A_THREAD = 30_000  # fewer take less time than waking the thread


def ranges_of(own: int) -> Ints:
    """Where each rank's rows start, and where the last one's end."""
    return np.cumsum([0, *MPI.COMM_WORLD.allgather(own)])


def shares_of(rows: sparse.csr_array) -> list[tuple[int, int]]:
    """The first and the last row of each thread, with about as many entries in each."""
    threads = min(thread_count(), 1 + rows.nnz // _ENTRIES_A_THREAD)
    cuts = np.searchsorted(rows.indptr, np.arange(threads, dtype=np.int32) * (rows.nnz // threads))
    return list(pairwise([*cuts.tolist(), rows.shape[0]]))


def product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """left @ right, on every core."""

    def part(share: tuple[int, int]) -> sparse.csr_array:
        starts = left.indptr[share[0] : share[1] + 1]
        own = sparse.csr_array((len(starts) - 1, left.shape[1]), dtype=left.dtype)
        # Set like this, they stay views. The constructor would copy them.
        own.data, own.indices = (a[starts[0] : starts[-1]] for a in (left.data, left.indices))
        own.indptr = starts - starts[0]
        return own @ right

    return sparse.vstack(in_threads(part, shares_of(left)), format="csr")


def transposed(rows: sparse.csr_array, ranges: Ints) -> sparse.csr_array:
    """This rank's rows of the transpose, whose rows the ranks own in these ranges."""
    turned = rows.T.tocsr()
    if len(ranges) == 2:
        return turned
    pieces = MPI.COMM_WORLD.alltoall([turned[a:b] for a, b in pairwise(ranges)])
    return sparse.hstack(pieces, format="csr")


def narrowed(rows: sparse.csr_array) -> sparse.csr_array:
    """The same with 32-bit indices. One wider factor would make SciPy copy the other."""
    rows.indptr, rows.indices, _ = arrays_of(rows, rows.dtype)
    return rows
