"""The prolongations of multigrid: from P1 to P2, and from aggregates of unknowns.

Each is this rank's rows. Held unknowns have empty ones.
"""

import numpy as np
from scipy import sparse

from headfem.compiled.loops import run
from headfem.core.arrays import Bools
from headfem.fem.backend import MPI
from headfem.fem.rows import narrowed, ranges_of
from headfem.fem.solver.blocks import BlockMatrix
from headfem.fem.solver.kernels import setup_loops
from headfem.fem.space import Space

_DAMPING = 1.5  # of the Jacobi step; below 2, the step lowers the energy of any function


def linear_to_quadratic(space: Space, free: Bools) -> tuple[sparse.csr_array, int]:
    """The matrix that writes a P1 function in P2, and how many of its columns this rank owns."""
    ends = space.ends()
    corners = space.nodes[ends[:, 0] == ends[:, 1]]
    every = np.concatenate(space.comm.allgather(corners))
    number = np.empty(space.node_count, np.int32)
    number[every] = np.arange(len(every))
    starts = np.cumsum(np.append(0, 2 * free), dtype=np.int32)
    entries = np.full(starts[-1], 0.5), number[ends[free]].ravel(), starts
    found = sparse.csr_array(entries, (len(free), len(every)))
    found.sum_duplicates()
    return found, len(corners)


def from_aggregates(
    matrix: BlockMatrix, free: Bools, strong: float
) -> tuple[sparse.csr_array, int]:
    """The same for smoothed aggregation (Vaněk, Mandel and Brezina 1996).

    An aggregate lies on one rank, and follows entries that are ``strong`` beside the diagonal. So
    it does not cross the skull. Its indicator function is smoothed by one step of l1 Jacobi.
    """
    a = matrix.local if matrix.local.shape[1] == matrix.rows else matrix.local[:, : matrix.rows]
    sizes = np.sqrt(np.abs(a.diagonal())) * free
    limits = np.repeat(sizes, np.diff(a.indptr)) * sizes[a.indices]
    kept = np.flatnonzero((np.abs(a.data) > strong * limits) & (limits > 0))
    graph = np.searchsorted(kept, a.indptr).astype(np.int32), a.indices[kept].astype(np.int32)
    roots = np.full(matrix.rows, -1, np.int32)
    run(setup_loops(np.float32).aggregate, matrix.rows, *graph, roots)
    rows = np.flatnonzero(roots >= 0)
    used, columns = np.unique(roots[rows], return_inverse=True)
    ranges = ranges_of(len(used))
    entries = np.ones(len(rows)), (rows, ranges[MPI.COMM_WORLD.rank] + columns)
    rough = narrowed(sparse.csr_array(entries, (matrix.rows, ranges[-1])))
    whole = matrix.local
    sums = sparse.csr_array((np.abs(whole.data), whole.indices, whole.indptr), whole.shape).sum(1)
    steps = np.divide(_DAMPING, sums, out=np.zeros(matrix.rows), where=free)
    return narrowed(rough - sparse.diags_array(steps, format="csr") @ (matrix @ rough)), len(used)
