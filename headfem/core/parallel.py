"""The MPI ranks of this run. A run without ``mpiexec`` does not start MPI through this module."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

_LAUNCHERS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def world() -> Any:
    """``MPI.COMM_WORLD`` if this run has several ranks, else None."""
    if "mpi4py.MPI" not in sys.modules and not any(name in os.environ for name in _LAUNCHERS):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def is_root() -> bool:
    """Whether this is the rank that writes files and messages."""
    comm = world()
    return comm is None or comm.rank == 0


def own_share(count: int) -> slice:
    """This rank's even share of a number of items."""
    comm = world()
    rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
    return slice(count * rank // size, count * (rank + 1) // size)


_alone = False


def on_root[T](work: Callable[[], T]) -> T:
    """Do the work on rank 0 alone. Every rank gets its result, or raises its error."""
    global _alone
    comm = world()
    if comm is None or _alone:  # a nested call is on rank 0 already
        return work()
    from mpi4py.util.pkl5 import Intracomm  # carries more than 2 GB

    result, failure = None, None
    if comm.rank == 0:
        _alone = True
        try:
            result = work()
        except Exception as error:
            failure = error
        finally:
            _alone = False
    shared, shared_failure = Intracomm(comm).bcast((result, failure))
    if shared_failure is not None:
        raise failure or shared_failure
    return result if comm.rank == 0 else shared  # type: ignore[return-value]


def end_all_ranks(message: str, status: int) -> NoReturn:
    """End a parallel run with one message, whether one rank has failed or all of them."""
    rank = world().rank
    time.sleep(0 if rank == 0 else 2 + min(rank, 40) / 4)  # the lowest failing rank speaks
    sys.stdout.flush()
    print(message, file=sys.stderr, flush=True)
    os._exit(status)  # without MPI_Finalize, which would wait for the rest; mpiexec ends them


def end_together_on_failure() -> None:
    """Make an uncaught error on one rank end every rank, where the others would wait for ever."""
    if world() is not None and sys.excepthook is sys.__excepthook__:
        sys.excepthook = lambda *error: end_all_ranks(
            "".join(traceback.format_exception(*error)), 1
        )
