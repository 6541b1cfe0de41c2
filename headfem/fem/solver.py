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

from headfem.fem.backend import PETSc, dolfinx
from headfem.fem.blocks import BlockMatrix
from headfem.fem.direct import Factor
from headfem.fem.space import Space
from headfem.model.cores import thread_count
from headfem.model.errors import Floats, HeadFemError, Ints
from headfem.model.progress import log

TOLERANCE = 1e-8  # on the error's energy norm, relative to the solution's
MOST_STEPS = 500
DIRECT_BELOW = 15_000  # unknowns; see benchmarks/solvers.py
_COARSEST = 30_000  # past this, solving with the factor costs more than the extra steps of GAMG
_BLOCK_VALUES = 2**25  # unknowns times columns on one rank; seven such blocks take 1.9 GB


def solve(space: Space, grounded: Ints, loads: sparse.csr_array) -> Iterator[tuple[slice, Floats]]:
    """Solve a(u, v) = load(v) with u = 0 at the grounded nodes, for each row of ``loads``.

    Loads are (k, the head's nodes). Yields which of them are done, and their fields (own
    unknowns, k): all at once, unless the block would be too large.
    """
    free = ~np.isin(space.nodes, grounded)
    own_loads = sparse.csr_array(loads[:, space.nodes] * free)
    unknowns = space.V.dofmap.index_map.size_global
    widest = max(8, min(_BLOCK_VALUES * space.comm.size, 2**30) // unknowns)
    rounds = -(-loads.shape[0] // widest)
    width = -(-loads.shape[0] // rounds)
    with _multigrid(space, grounded, free) as (matrix, cycle):
        for start in range(0, loads.shape[0], width):
            which = slice(start, start + width)
            with threadpool_limits(1):  # idle BLAS threads would spin against the kernels'
                fields = _conjugate_gradients(matrix, cycle, own_loads[which].T.toarray(order="C"))
            yield which, fields


class _Level:
    """One level of the V-cycle: smooth, correct on the level below, smooth back."""

    def __init__(self, matrix: BlockMatrix, prolongation: Any, below: "_Level | Factor") -> None:
        self._a, self._below = matrix, below
        restriction = prolongation.transpose(PETSc.Mat())
        self._up, self._down = BlockMatrix(prolongation), BlockMatrix(restriction)
        restriction.destroy()
        self._residual = np.empty((0, 0))

    def solve(self, b: Floats, x: Floats) -> None:
        if self._residual.shape != b.shape:
            self._residual = np.empty_like(b)
            self._coarse = np.empty((2, self._down.rows, b.shape[1]))
        r, (coarse_b, coarse_x) = self._residual, self._coarse
        self._a.sweep_forward(b, x)
        self._a.multiply(x, r, -1.0, b)
        self._down.multiply(r, coarse_b)
        self._below.solve(coarse_b, coarse_x)
        self._up.multiply(coarse_x, x, 1.0, x)
        self._a.multiply(x, r, -1.0, b)
        self._a.sweep_back(r, x)


@contextmanager
def _multigrid(space: Space, grounded: Ints, free: Any) -> Iterator[tuple[BlockMatrix, Any]]:
    matrices, prolongations = [space.stiffness(grounded)], []
    if space.order == 2 and matrices[0].size[0] >= DIRECT_BELOW:
        prolongations.append(_linear_to_quadratic(space, free))
        matrices.append(matrices[0].ptap(prolongations[0]))
        _fill_empty_diagonal(matrices[1])
    while matrices[-1].size[0] > max(_COARSEST, DIRECT_BELOW):
        prolongations.append(_aggregates(matrices[-1]))
        matrices.append(matrices[-1].ptap(prolongations[-1]))
    log.debug("Unknowns by level: %s", [matrix.size[0] for matrix in matrices])
    with threadpool_limits(thread_count()):
        factor = Factor(matrices[-1])
    finest = BlockMatrix(matrices[0])
    cycle: _Level | Factor = factor
    for level in reversed(range(len(prolongations))):
        matrix = BlockMatrix(matrices[level]) if level else finest
        cycle = _Level(matrix, prolongations[level], cycle)
    for done in matrices[:-1] + prolongations:
        done.destroy()
    yield finest, cycle
    factor.destroy()
    matrices[-1].destroy()


def _linear_to_quadratic(space: Space, free: Any) -> Any:
    """The matrix that writes a P1 function in P2, with zeros at the grounded nodes."""
    linear = dolfinx.fem.functionspace(space.V.mesh, ("Lagrange", 1))
    full = dolfinx.fem.petsc.interpolation_matrix(linear, space.V)
    full.assemble()
    starts, columns, values = full.getValuesCSR()
    values = np.round(2 * values) / 2 * np.repeat(free, np.diff(starts))  # all are 0, 1/2 or 1
    rows = sparse.csr_array((values, columns, starts), shape=(len(free), full.size[1]))
    rows.eliminate_zeros()
    lean = PETSc.Mat().createAIJ(
        full.sizes, csr=(rows.indptr, rows.indices, rows.data), comm=full.comm
    )
    full.destroy()
    return lean


def _fill_empty_diagonal(matrix: Any) -> None:
    """A coarse function that lies wholly on grounded nodes would leave its row empty."""
    diagonal = matrix.getDiagonal()
    diagonal.array[diagonal.array == 0] = 1
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)


def _aggregates(matrix: Any) -> Any:
    """The prolongation from the next coarser level of GAMG's smoothed aggregation."""
    gamg = PETSc.PC().create(matrix.comm)
    gamg.setOptionsPrefix("headfem_")
    settings = {"pc_gamg_aggressive_coarsening": 0, "pc_gamg_threshold": 0.02}
    options = PETSc.Options("headfem_")
    for name, value in settings.items():
        options[name] = value
    gamg.setType("gamg")
    gamg.setFromOptions()
    gamg.setGAMGLevels(2)
    gamg.setOperators(matrix)
    gamg.setUp()
    prolongation = gamg.getMGInterpolation(1).copy()
    gamg.destroy()
    return prolongation


class _Shell:
    """Shows PETSc an operation on blocks of this shape as a matrix or a preconditioner."""

    def __init__(self, operation: Any, shape: tuple[int, ...]) -> None:
        self._operation, self._shape = operation, shape

    def mult(self, _: Any, x: Any, y: Any) -> None:
        given = x.array_r.reshape(self._shape)
        self._operation(given, y.array_w.reshape(self._shape))

    apply = mult


def _conjugate_gradients(matrix: BlockMatrix, cycle: _Level | Factor, b: Floats) -> Floats:
    x = np.zeros_like(b)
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
