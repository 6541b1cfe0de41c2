"""Python's handling of signals, which native libraries take over as they start."""

import signal
from contextlib import suppress


def restore_signals() -> None:
    """Give back the signals at which PETSc and Gmsh would end the run without clearing up."""
    for number in signal.SIGTERM, signal.SIGPIPE:
        with suppress(ValueError, TypeError):  # only the main thread may, and only Python's own
            signal.signal(number, signal.getsignal(number))
