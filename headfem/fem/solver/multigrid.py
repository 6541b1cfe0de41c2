"""Conjugate gradients with multigrid, for all electrodes as one block.

The k systems A xᵢ = bᵢ are handed to PETSc's CG as the one system (A ⊗ I) x = b. It has the
spectrum of A, so it takes as many steps as one electrode would, and each step reads A once.

The preconditioner is a V-cycle: P2, then P1 on the same cells, then GAMG's aggregates for as long
as the level is large, then a factorisation. A small problem is factored at once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from headfem.core.arrays import Ints
from headfem.core.errors import HeadFemError
from headfem.core.limits import check_memory
from headfem.core.log import log
from headfem.core.parallel import ranks_here, thread_count
from headfem.fem.backend import PETSc, basix, dolfinx
from headfem.fem.solver.blocks import BlockMatrix, Smoother
from headfem.fem.solver.direct import Factor
from headfem.fem.solver.kernels import WIDEST, Block, new_block, padded
from headfem.fem.space import Space
from headfem.head.head import Head

TOLERANCE = 1e-7  # on the error's energy norm, relative to the solution's
MOST_STEPS = 500  # many times what a sound mesh needs
DIRECT_BELOW = 6_000  # unknowns; see benchmarks/solvers.py
_COARSEST = 3_000  # past this, solving with the factor costs more than the extra steps of GAMG
_BLOCK_VALUES = 2**25  # unknowns times columns on one rank; seven such blocks take 1.9 GB


def check_size(head: Head, sensors: int, order: int) -> None:
    """Refuse a solve that cannot fit in memory. The figures are fitted to benchmarks/scaling.py."""
    unknowns = len(head.cells) * (1.4 if order == 2 else 0.18)
    here, ranks = ranks_here(), PETSc.COMM_WORLD.size
    blocks = 48 * min(unknowns * min(sensors, WIDEST), _BLOCK_VALUES * ranks)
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
    # The steps end on the residual of the whole block, so every load gets the same size.
    sizes = np.sqrt((loads**2).sum(axis=1))
    own_loads = sparse.csr_array(loads[:, space.nodes] * free / np.where(sizes, sizes, 1)[:, None])
    with _multigrid(space, grounded, free) as (matrix, cycle):
        for which in _rounds(len(sizes), space.V.dofmap.index_map.size_global, space.comm.size):
            given = own_loads[which].tocoo()
            b = new_block(matrix.rows, padded(given.shape[0]))
            b[given.col, given.row] = given.data
            with threadpool_limits(1):  # idle BLAS threads would spin against the kernels'
                fields = _conjugate_gradients(matrix, cycle, b)[:, : given.shape[0]]
            fields *= sizes[which]
            yield which, fields


def _rounds(loads: int, unknowns: int, ranks: int) -> list[slice]:
    """Share the loads out evenly between as few blocks as memory and PETSc's indices allow."""
    room = min(_BLOCK_VALUES * ranks, 2**30) // unknowns
    widest = min(WIDEST, max(8, room // 16 * 16))
    width = padded(-(-loads // -(-loads // widest)))
    return [slice(start, start + width) for start in range(0, loads, width)]


class _Level:
    """One level of the V-cycle: smooth, correct on the level below, smooth back.

    It works in single precision, which halves the memory traffic. CG's own residual is in double.
    """

    def __init__(self, matrix: BlockMatrix, prolongation: Any, below: "_Cycle") -> None:
        self._smoother, self._below = Smoother(matrix), below
        restriction = prolongation.transpose(PETSc.Mat())
        self._up = BlockMatrix(prolongation, np.float32)
        self._down = BlockMatrix(restriction, np.float32)
        restriction.destroy()
        self._blocks: list[Block] = []

    def solve(self, given: Block, found: Block) -> None:
        if not self._blocks or self._blocks[0].shape != given.shape:
            rows = [self._up.rows] * 3 + [self._down.rows] * 2
            self._blocks = [new_block(count, given.shape[1], np.float32) for count in rows]
        b, x, residual, coarse_b, coarse_x = self._blocks
        b[:] = given
        self._smoother.forward(b, x, residual)
        self._down.multiply(residual, coarse_b)
        self._below.solve(coarse_b, coarse_x)
        self._up.multiply(coarse_x, x, 1, x)
        self._smoother.back(b, x, residual)
        found[:] = x


type _Cycle = _Level | Factor


@contextmanager
def _multigrid(space: Space, grounded: Ints, free: Any) -> Iterator[tuple[BlockMatrix, _Cycle]]:
    matrices, prolongations = [space.stiffness(grounded)], []
    iterate = matrices[0].size[0] >= DIRECT_BELOW
    if iterate and space.order == 2:
        prolongations.append(_linear_to_quadratic(space, free))
        matrices.append(matrices[0].ptap(prolongations[0]))
        _fill_empty_diagonal(matrices[1])
    if iterate and matrices[-1].size[0] > _COARSEST:
        for prolongation, matrix in _aggregates(matrices[-1]):
            prolongations.append(prolongation)
            matrices.append(matrix)
    log.debug("Unknowns by level: %s", [matrix.size[0] for matrix in matrices])
    with threadpool_limits(thread_count()):
        factor = Factor(matrices[-1])
    finest = BlockMatrix(matrices[0])
    cycle: _Cycle = factor
    for level in reversed(range(len(prolongations))):
        matrix = BlockMatrix(matrices[level]) if level else finest
        matrices[level].destroy()
        cycle = _Level(matrix, prolongations[level], cycle)
        prolongations[level].destroy()
    yield finest, cycle
    factor.destroy()
    matrices[-1].destroy()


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
        "pc_gamg_threshold": 0.02,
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


class _Shell:
    """Shows PETSc an operation on blocks of this shape as a matrix or a preconditioner."""

    def __init__(self, operation: Any, shape: tuple[int, ...]) -> None:
        self._operation, self._shape = operation, shape

    def mult(self, _: Any, x: Any, y: Any) -> None:
        given = x.array_r.reshape(self._shape)
        self._operation(given, y.array_w.reshape(self._shape))

    apply = mult


def _conjugate_gradients(matrix: BlockMatrix, cycle: _Cycle, b: Block) -> Block:
    x = new_block(*b.shape)
    vectors = [PETSc.Vec().createWithArray(block.ravel()) for block in (b, x)]
    operator = PETSc.Mat().createPython((vectors[0].sizes,) * 2, _Shell(matrix.multiply, b.shape))
    ksp = PETSc.KSP().create()
    ksp.setOperators(operator)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=TOLERANCE, atol=0, max_it=MOST_STEPS)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(_Shell(cycle.solve, b.shape))
    try:
        ksp.solve(*vectors)
    except PETSc.Error as error:  # PETSc wraps what the shells raise, Ctrl-C included
        raise error.__cause__ or error from None
    converged, steps, residual = ksp.is_converged, ksp.its, ksp.norm
    for done in (ksp, operator, *vectors):
        done.destroy()
    log.debug("%d fields in %d steps", b.shape[1], steps)
    if not converged:
        raise HeadFemError(
            f"The solver did not converge: the residual is {residual:.1e} after {steps} steps. "
            "Run `headfem check` on the head to find flat cells or extreme conductivities."
        )
    return x
