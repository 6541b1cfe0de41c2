"""Python's handling of signals, which native libraries take over as they start."""

import signal
from contextlib import suppress

_TAKEN = (signal.SIGTERM, signal.SIGPIPE, signal.SIGHUP, signal.SIGQUIT)


def restore_signals() -> None:
    """Give back the signals at which PETSc and Gmsh would end the run, even under nohup."""
    for number in _TAKEN:
        with suppress(ValueError, TypeError):  # only the main thread may, and only Python's own
            signal.signal(number, signal.getsignal(number))


def heeded(*numbers: int) -> list[int]:
    """Those of the signals that the process was not started to ignore, as by nohup."""
    return [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
