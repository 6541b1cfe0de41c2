"""Which subjects are this process's own, under mpiexec or in a Slurm array."""

import os
import time
from collections.abc import Sequence

from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.core.parallel import world


def array_share(subjects: Sequence[str]) -> Sequence[str]:
    """Every n-th subject, in an array of n tasks."""
    names = ("ID", "COUNT", "MIN", "MAX", "STEP")
    texts = {name: os.environ.get(f"SLURM_ARRAY_TASK_{name}", "") for name in names}
    array = {name: int(text) for name, text in texts.items() if text.isdigit()}
    if not (array.keys() >= {"ID", "COUNT"} and array["COUNT"] > 1):
        return subjects
    count, first, step = array["COUNT"], array.get("MIN", 0), array.get("STEP") or 1
    if array.keys() >= {"MIN", "MAX"} and array["MAX"] - first != (count - 1) * step:
        raise HeadFemError(
            "This Slurm array has gaps, so its tasks cannot share out the subjects. Give a range, "
            f"such as --array=1-{count}: what is done already is skipped."
        )
    own = subjects[(array["ID"] - first) // step % count :: count]
    note(f"This task of a Slurm array of {count} takes {len(own)} of {len(subjects)} subjects.")
    return own


def rank_share(subjects: Sequence[str]) -> Sequence[str]:
    """Every n-th subject, on n ranks."""
    comm = world()
    return subjects if comm is None else subjects[comm.rank :: comm.size]


def from_all_ranks[T](own: list[T]) -> list[T]:
    """Wait for the other ranks, and join their lists."""
    if (comm := world()) is None:
        return own
    request = comm.Ibarrier()
    while not request.Test():  # MPI's own waiting would keep a core busy for hours
        time.sleep(0.2)
    return [item for part in comm.allgather(own) for item in part]
