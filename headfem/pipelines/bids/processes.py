"""One process for each subject, so that a crash or a lack of memory stops no other."""

import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Generator
from contextlib import suppress

from headfem.core.log import log
from headfem.core.parallel import thread_count
from headfem.core.signals import restore_signals
from headfem.pipelines.bids.plan import Job
from headfem.pipelines.bids.study import Study

# With these, a worker would join the launcher's ranks instead of solving alone.
_LAUNCHER = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "MPI_LOCAL", "SLURM_")


def run_subjects(
    study: Study, subjects: list[list[Job]], at_once: int
) -> Generator[tuple[list[Job], str]]:
    """Yield each subject's jobs as its process ends, with what to say of those left undone."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER)}
    threads = max(1, thread_count() // max(1, min(at_once, len(subjects))))
    environment |= {"OMP_NUM_THREADS": str(threads), "PYTHONPATH": os.pathsep.join(sys.path)}
    # PETSc would take over the signal that asks a worker to clear up and end.
    environment["PETSC_OPTIONS"] = f"{environment.get('PETSC_OPTIONS', '')} -no_signal_handler"
    command = [sys.executable, "-P", "-m", "headfem.pipelines.bids.worker"]
    restore_signals()  # or a dead worker's pipe could end us
    waiting = subjects[::-1]
    running: dict[subprocess.Popen[bytes], list[Job]] = {}
    try:
        while waiting or running:
            if waiting and len(running) < at_once:
                worker = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment)
                running[worker] = waiting.pop()
                assert worker.stdin is not None
                with suppress(BrokenPipeError):  # it has ended already, and is reported below
                    pickle.dump((study, running[worker], log.getEffectiveLevel()), worker.stdin)
                    worker.stdin.flush()
            time.sleep(0.05)
            for worker in [worker for worker in running if worker.poll() is not None]:
                _close(worker)
                yield running.pop(worker), _ending(worker.returncode)
    finally:
        for worker in running:
            worker.terminate()
        for worker in running:
            _close(worker)


def _close(worker: subprocess.Popen[bytes]) -> None:
    with suppress(BrokenPipeError), worker:  # which closes its input, and waits
        pass


def _ending(status: int) -> str:
    if status == -signal.SIGKILL:
        return "Its process was killed, as when memory runs out. Run again with fewer --jobs."
    how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return f"Its process ended early ({how}). See its messages, and run again."
