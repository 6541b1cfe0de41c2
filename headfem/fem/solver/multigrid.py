"""The solver of the conduction problem, for many loads at once.

Its multigrid has these levels: P2, then P1 on the same cells, then GAMG's aggregates for as long
as the level is large, then a factorisation. A small problem is factored at once.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from threadpoolctl import threadpool_limits

from headfem.core.arrays import Ints
from headfem.core.errors import HeadFemError
from headfem.core.limits import check_memory
from headfem.core.log import log
from headfem.core.parallel import ranks_here, thread_count
from headfem.fem.backend import PETSc, basix, dolfinx
from headfem.fem.solver.blocks import BlockMatrix, own_rows
from headfem.fem.solver.direct import Factor
from headfem.fem.solver.gradients import Outcome, conjugate_gradients
from headfem.fem.solver.kernels import WIDEST, Block, padded
from headfem.fem.solver.level import Cycle, Level
from headfem.fem.space import Space, sum_over_ranks
from headfem.head.head import Head

TOLERANCE = 1e-7  # on each field's error in the energy norm, relative to the field's own
MOST_STEPS = 500  # many times what a sound mesh needs
DIRECT_BELOW = 6_000  # unknowns; see benchmarks/solvers.py
_COARSEST = 2_000  # past this, solving with the factor costs more than another level does
_BLOCK_VALUES = 2**25  # unknowns times columns on one rank, which take 1 GB in all the blocks

type _Method = Callable[[sparse.csr_array], Outcome]


def check_size(head: Head, sensors: int, order: int) -> None:
    """Refuse a solve that cannot fit in memory. The figures are fitted to benchmarks/speed.py."""
    unknowns = len(head.cells) * (1.4 if order == 2 else 0.18)
    here, ranks = ranks_here(), PETSc.COMM_WORLD.size
    blocks = 30 * min(unknowns * min(sensors, WIDEST), _BLOCK_VALUES * ranks)
    shared = unknowns * (1000 + 4 * sensors) + blocks
    needed = here * (4e8 + 600 * len(head.cells) + shared / ranks)  # each rank has the whole head
    advice = "Use order=1, a coarser resolution, fewer channels, or ranks on more machines."
    check_memory("This solve", needed, advice)


def solve(space: Space, grounded: Ints, loads: sparse.csr_array) -> Iterator[tuple[slice, Block]]:
    """Solve a(u, v) = load(v) with u = 0 at the grounded nodes, for each row of ``loads``.

    Loads are (k, the head's nodes). Yields which of them are done, and their fields (own
    unknowns, k): up to 64 at a time.
    """
    free = ~np.isin(space.nodes, grounded)
    own_loads = sparse.csr_array(loads[:, space.nodes] * free)
    left = _rounds(loads.shape[0], space.V.dofmap.index_map.size_global, space.comm.size)
    for kind in (np.float32, np.float64):  # extreme conductivities can defeat single precision
        with _method(space, grounded, free, kind) as method:
            while left:
                with threadpool_limits(1):  # idle BLAS threads would spin against the kernels'
                    fields, error, steps = method(own_loads[left[0]])
                log.debug("%d fields in %d steps", fields.shape[1], steps)
                if not error <= TOLERANCE:
                    break
                yield left.pop(0), fields
        if not left:
            return
    raise HeadFemError(
        f"The solver did not converge: the residual is {error:.1e} after {steps} steps. "
        "Run `headfem check` on the head to find flat cells or extreme conductivities."
    )


def _rounds(loads: int, unknowns: int, ranks: int) -> list[slice]:
    """Share the loads out evenly between as few blocks as memory and PETSc's indices allow."""
    room = min(_BLOCK_VALUES * ranks, 2**30) // unknowns
    widest = min(WIDEST, max(8, room // 16 * 16))
    width = padded(-(-loads // -(-loads // widest)))
    return [slice(start, start + width) for start in range(0, loads, width)]


@contextmanager
def _method(space: Space, grounded: Ints, free: Any, kind: DTypeLike) -> Iterator[_Method]:
    with ExitStack() as stack:
        matrices, prolongations = _hierarchy(space, grounded, free)
        log.debug("Unknowns by level: %s", [matrix.size[0] for matrix in matrices])
        stack.callback(matrices[-1].destroy)
        with threadpool_limits(thread_count()):
            factor = Factor(matrices[-1])
        stack.callback(factor.destroy)
        cycle: Cycle = factor
        for matrix, up in zip(matrices[-2::-1], prolongations[::-1], strict=True):
            rows = BlockMatrix.of(matrix)
            matrix.destroy()
            cycle = Level(rows, own_rows(up), up.getOwnershipRangesColumn(), cycle, kind)
        if isinstance(cycle, Level):
            yield partial(conjugate_gradients, cycle, tolerance=TOLERANCE, most_steps=MOST_STEPS)
        else:
            yield partial(_refined, BlockMatrix.of(matrices[0]), factor)


def _hierarchy(space: Space, grounded: Ints, free: Any) -> tuple[list[Any], list[Any]]:
    """The matrix of each level from the finest down, and the prolongations between them."""
    matrices = [space.stiffness(grounded)]
    if matrices[0].size[0] < DIRECT_BELOW:
        return matrices, []
    prolongations = space.prolongations(grounded)
    if not prolongations and space.order == 2:
        prolongations.append(_linear_to_quadratic(space, free))
    for prolongation in prolongations:
        matrices.append(matrices[-1].ptap(prolongation))
        _fill_empty_diagonal(matrices[-1])
    if matrices[-1].size[0] > _COARSEST:
        for prolongation, matrix in _aggregates(matrices[-1]):
            prolongations.append(prolongation)
            matrices.append(matrix)
    return matrices, prolongations


def _refined(matrix: BlockMatrix, factor: Factor, loads: sparse.csr_array) -> Outcome:
    """The factor's solution, corrected by its residual until that is small."""
    b = loads.T.toarray()
    x, change = np.empty((2, *b.shape))
    factor.solve(b, x)
    error, steps = np.inf, 0
    while error > TOLERANCE and steps < MOST_STEPS:
        residual = b - matrix.times(x)
        factor.solve(residual, change)
        x += change
        missed, whole = sum_over_ranks(np.array([residual * change, b * x]).sum(axis=1))
        error, steps = np.sqrt(np.abs(missed / np.where(whole, whole, 1)).max()), steps + 1
    return Outcome(x, error, steps)


def _linear_to_quadratic(space: Space, free: Any) -> Any:
    """The matrix that writes a P1 function in P2, with zeros at the grounded nodes."""
    linear = dolfinx.fem.functionspace(space.V.mesh, ("Lagrange", 1))
    coarse, fine = linear.dofmap, space.V.dofmap
    numbers = coarse.index_map.local_to_global(coarse.list.ravel()).reshape(-1, 4)
    # Each P2 unknown is the mean of two corners: the ends of its edge, or its own corner twice.
    pairs = [(c, c) for c in range(4)] + basix.topology(basix.CellType.tetrahedron)[1]
    ends = np.empty((fine.index_map.size_local + fine.index_map.num_ghosts, 2), np.int32)
    ends[fine.list] = numbers[:, np.array(pairs)]
    rows = np.flatnonzero(free)
    lean = sparse.csr_array(
        (np.full(2 * len(rows), 0.5), (np.repeat(rows.astype(np.int32), 2), ends[rows].ravel())),
        shape=(len(free), coarse.index_map.size_global),
    )
    sizes = [(d.index_map.size_local, d.index_map.size_global) for d in (fine, coarse)]
    return PETSc.Mat().createAIJ(sizes, csr=(lean.indptr, lean.indices, lean.data))


def _fill_empty_diagonal(matrix: Any) -> None:
    """A coarse function that lies wholly on grounded nodes would leave its row empty."""
    diagonal = matrix.getDiagonal()
    diagonal.array[diagonal.array == 0] = 1
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)


def _aggregates(matrix: Any) -> list[tuple[Any, Any]]:
    """The prolongation and the matrix of each coarser level of GAMG's smoothed aggregation.

    One set-up makes them all: only it knows what a constant looks like on the coarse levels.
    """
    gamg = PETSc.PC().create(matrix.comm)
    gamg.setOptionsPrefix("headfem_")
    settings = {
        "pc_gamg_aggressive_coarsening": 0,
        # On six-tissue Colin27, a constant 0.02 took as many steps and thrice the set-up.
        "pc_gamg_threshold": 0.01,
        "pc_gamg_threshold_scale": 0.5,
        "pc_gamg_coarse_eq_limit": _COARSEST,
        "pc_gamg_parallel_coarse_grid_solver": True,
        "mg_coarse_pc_type": "none",  # its own solvers are not used, so they need no set-up
        "mg_levels_ksp_type": "richardson",
    }
    options = PETSc.Options("headfem_")
    for name, value in settings.items():
        options[name] = value
    gamg.setType("gamg")
    gamg.setFromOptions()
    gamg.setOperators(matrix)
    gamg.setUp()
    levels = [
        (gamg.getMGInterpolation(n + 1).copy(), gamg.getMGSmoother(n).getOperators()[0].copy())
        for n in reversed(range(gamg.getMGLevels() - 1))
    ]
    gamg.destroy()
    return levels
