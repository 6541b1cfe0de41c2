"""The cores that this rank may use, and where compiled code is kept."""

import os
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from headfem.core.errors import HeadFemError
from headfem.core.parallel import world

_LOCAL_RANKS = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")


@cache
def thread_count() -> int:
    """``OMP_NUM_THREADS`` if it is set, else this rank's share of the machine's cores."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    machine = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else machine
    return max(1, min(allowed, machine // ranks_here()))


def ranks_here() -> int:
    """How many ranks share this machine: all of them, unless the launcher says otherwise."""
    comm = world()
    stated = [int(os.environ[name]) for name in _LOCAL_RANKS if name in os.environ]
    return 1 if comm is None else int(min([comm.size, *stated]))


@cache
def _pool(process: int) -> ThreadPoolExecutor:  # keyed by process: threads do not survive a fork
    return ThreadPoolExecutor(thread_count())


def in_threads[T, R](work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Do the work for each item on all of this rank's cores. It must release the GIL to gain."""
    if thread_count() == 1:
        return [work(item) for item in items]
    return list(_pool(os.getpid()).map(work, items))


@cache
def cache_folder() -> Path:
    """A writable folder for compiled code: the user's cache, or else a temporary one."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()) / "headfem"
    spare = Path(tempfile.gettempdir()) / f"headfem-{os.getuid()}"
    for folder in (usual, spare):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # Code is loaded from here, so a folder in /tmp that another user made will not do.
        if folder == usual or folder.lstat().st_uid == os.getuid():
            return folder
    raise HeadFemError(f"Cannot write compiled code in {usual}. Point XDG_CACHE_HOME elsewhere.")
