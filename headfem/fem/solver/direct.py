"""A sparse factorisation by MUMPS, for blocks of right-hand sides."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from headfem.compiled.loops import Block
from headfem.core.arrays import Bools
from headfem.core.errors import HeadFemError
from headfem.fem.backend import MPI, PETSc
from headfem.fem.rows import ranges_of


class Factor:
    """L D Lᵀ of a symmetric matrix that needs no pivoting: definite, or quasi-definite.

    Each rank gives its own rows, and which of their unknowns are free. The unknowns come in groups
    of ``together`` at a node. A ``rough`` factor drops what is below that size from its blocks, and
    is only nearly exact.
    """

    def __init__(
        self, rows: sparse.csr_array, free: Bools, together: int = 1, rough: float = 0
    ) -> None:
        self._matrix = matrix = as_petsc(rows, free, together)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SPD, True)  # to MUMPS this means "do not pivot"
        self._pc = PETSc.PC().create(matrix.comm)
        self._pc.setOperators(matrix)
        self._pc.setType("cholesky")
        self._pc.setFactorSolverType("mumps")
        self._pc.setFactorSetUpSolverType()
        self._factor = self._pc.getFactorMatrix()
        self._factor.setMumpsIcntl(7, 5)  # METIS; where it is missing, MUMPS chooses
        self._factor.setMumpsIcntl(13, 1)  # ScaLAPACK would refuse a negative pivot
        if rough:
            self._factor.setMumpsIcntl(35, 2)  # blocks of low rank, in the solves too
            self._factor.setMumpsIcntl(36, 1)  # which are compressed before they are used
            self._factor.setMumpsCntl(7, rough)
        if matrix.block_size > 1:  # ordering the nodes is faster than ordering the unknowns
            self._factor.setMumpsIcntl(15, -matrix.block_size)
        self._factor.setMumpsIcntl(27, 256)  # this many right-hand sides at a time
        self._pc.setUp()
        if self._pc.getFailedReason():
            raise HeadFemError(
                f"MUMPS could not factor the matrix (error {self._factor.getMumpsInfog(1)}). "
                "Use a coarser head if memory is short, and run `headfem check` on it."
            )

    def solve(self, b: Block, x: Block) -> None:
        """x = A⁻¹ b for blocks (own rows, k)."""
        size = (self._matrix.sizes[0], (PETSc.DECIDE, b.shape[1]))
        given, found = np.array(b, float, order="F"), np.empty(b.shape, order="F")
        blocks = [
            PETSc.Mat().createDense(size, array=block, comm=self._matrix.comm)
            for block in (given, found)
        ]
        self._factor.matSolve(*blocks)
        x[:] = found
        for block in blocks:
            block.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """Free the factor now: under MPI, PETSc would otherwise keep it until the run ends."""
        for part in self._factor, self._pc, self._matrix:
            part.destroy()


def as_petsc(rows: sparse.csr_array, free: Bools, together: int = 1) -> Any:
    """A square matrix, with the identity's row and column for each unknown that is not free."""
    first, held = ranges_of(len(free))[MPI.COMM_WORLD.rank], np.flatnonzero(~free)
    rows = rows.sorted_indices()
    entries = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().createAIJ((rows.shape, rows.shape), together, csr=entries)
    matrix.zeroRowsColumns((first + held).astype(PETSc.IntType))
    return matrix
