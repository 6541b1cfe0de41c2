"""How this process was launched, and the environment in which MPI and PETSc then start."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from typing import NamedTuple

from headfem.core.log import note

_PMI = ("PMI_RANK", "PMI_ID")  # the two ways in which MPICH's launchers introduce a rank
# One process sends no messages. MPICH would make megabytes of shared files for them, and abort
# where a quota or a small /dev/shm forbids that.
_ALONE = {
    "UCX_TLS": "self",
    "MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_NUM_CELLS": "2",
    "MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_CELL_SIZE": "1024",
}


class Task(NamedTuple):
    """This process among those that one ``srun`` or ``mpirun`` started."""

    number: int  # from zero
    total: int


def launched_task() -> Task | None:
    """Which task this is, if a launcher that speaks PMIx has said so."""
    number = os.environ.get("PMIX_RANK", "")
    total = os.environ.get("OMPI_COMM_WORLD_SIZE") or os.environ.get("SLURM_STEP_NUM_TASKS", "")
    if not (number.isdigit() and total.isdigit()):
        return None
    if "SLURM_PTY_PORT" in os.environ:  # of an interactive step's tasks, one alone has the shell
        return Task(0, 1)
    return Task(int(number), int(total))


def has_ranks() -> bool:
    """Whether a launcher waits for this process to join others through MPI."""
    if any(name in os.environ for name in _PMI):
        return True
    if not ("PMIX_RANK" in os.environ or "OMPI_COMM_WORLD_RANK" in os.environ):
        return False
    return launched_task() != Task(0, 1) and _speaks_pmix()


@cache
def _speaks_pmix() -> bool:
    """The MPICH that comes as a wheel does not, and aborts wherever it finds PMIx's variables."""
    return not any(metadata.distributions(name="mpich"))


@contextmanager
def starting_mpi() -> Iterator[None]:
    """Import MPI and PETSc inside this. The environment is given back, for child processes."""
    changes: dict[str, str | None] = {
        # Both would catch a hang-up that nohup has set aside, and PETSc would then abort.
        "UCX_DEBUG_SIGNO": "0",
        "PETSC_OPTIONS": f"{os.environ.get('PETSC_OPTIONS', '')} -no_signal_handler",
    }
    if not has_ranks():
        changes |= _ALONE
        task = launched_task()
        if task and task.number == 0 and task.total > 1 and "mpi4py.MPI" not in sys.modules:
            note(
                f"This MPI cannot join {task.total} tasks through PMIx, so each works alone. To "
                "share one solve, start them with the environment's own mpiexec."
            )
    if not has_ranks() or any(name in os.environ for name in _PMI):
        changes |= {name: None for name in os.environ if name.startswith("PMIX_")}
    before = {name: os.environ.get(name) for name in changes}
    _set_variables(changes)
    try:
        yield
    finally:
        _set_variables(before)


def _set_variables(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
