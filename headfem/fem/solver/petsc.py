"""The stock route's solver of the conduction problem: a PETSc KSP with the user's options."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from headfem.compiled.loops import Block
from headfem.core.arrays import Bools
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.core.settings import petsc_setting
from headfem.fem.backend import PETSc
from headfem.fem.solver.direct import as_petsc

_PREFIX = "headfem_"  # keeps the options from the user's own solvers
_GAMG = {
    "pc_gamg_threshold": 0.01,  # keeps aggregates from crossing the skull
    # The usual Chebyshev smoother misjudges the spectrum of a head with flat cells, and diverges.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_MARGIN = 100  # PETSc's preconditioned residual only estimates the error that the tolerance bounds
_SOUND_RESIDUAL = 1e-5  # relative to the load
_BLOCK = 16  # fields that are handed over at once


def solve_with_petsc(
    rows: sparse.csr_array, free: Bools, loads: sparse.csr_array, tolerance: float
) -> Iterator[tuple[slice, Block]]:
    """Solve for the loads (k, own unknowns), by default with conjugate gradients and GAMG.

    Yields which of them are done, and their fields (own unknowns, k).
    """
    matrix = as_petsc(rows, free)
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(_PREFIX)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.pc.setType("gamg")
    ksp.setTolerances(rtol=tolerance / _MARGIN)
    try:
        with _users_options():
            ksp.setFromOptions()
            for start in range(0, loads.shape[0], _BLOCK):
                which = slice(start, start + _BLOCK)
                yield which, _solve_block(ksp, loads[which].toarray())
    finally:  # under MPI, PETSc would otherwise keep them until the run ends
        ksp.destroy()
        matrix.destroy()


def _solve_block(ksp: Any, loads: Block) -> Block:
    matrix = ksp.getOperators()[0]
    x, b = matrix.createVecs()
    residual = b.duplicate()
    fields = np.empty(loads.shape[::-1])
    for column, load in enumerate(loads):
        b.array[:] = load
        x.zeroEntries()
        ksp.solve(b, x)
        matrix.mult(x, residual)
        residual.axpy(-1, b)
        _check_convergence(ksp, residual.norm() / (b.norm() or 1))
        fields[:, column] = x.array
    return fields


def _check_convergence(ksp: Any, residual: float) -> None:
    """PETSc's verdict is not enough: one step of any preconditioner counts as converged."""
    allowed = max(_SOUND_RESIDUAL, min(_MARGIN * ksp.rtol, 0.1))
    if ksp.getConvergedReason() <= 0 or not residual <= allowed:
        raise HeadFemError(
            f"PETSc's {ksp.getType()} with {ksp.pc.getType()} did not converge: the residual is "
            f"{residual:.1e} after {ksp.getIterationNumber()} steps. Change the options in "
            "HEADFEM_PETSC, or run `headfem check` on the head."
        )


@contextmanager
def _users_options() -> Iterator[None]:
    """Put the options of ``HEADFEM_PETSC`` into PETSc's database meanwhile."""
    given = petsc_setting() or ""
    names = re.findall(r"(?:^|\s)-([A-Za-z]\S*)", given)
    database = PETSc.Options()
    database.prefixPush(_PREFIX)
    for name, value in _GAMG.items():
        database.setValue(name, value)
    database.insertString(given)
    database.prefixPop()
    try:
        yield
        if unused := [f"-{name}" for name in names if not database.used(_PREFIX + name)]:
            note(f"PETSc did not use {listing(unused)} of HEADFEM_PETSC. Check the spelling.")
    except PETSc.Error as error:
        last_line = str(error).splitlines()[-1].split("] ")[-1]
        raise HeadFemError(
            f"PETSc failed with the options {given!r} ({last_line}). Change HEADFEM_PETSC."
        ) from error
    finally:
        for name in (*_GAMG, *names):
            database.delValue(_PREFIX + name)
