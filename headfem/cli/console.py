"""What the command line prints. Users' text is never read as markup."""

import logging
import sys
import time

from headfem.model.ranks import is_root


def say(text: str) -> None:
    """Print a result on standard output, once however many ranks there are."""
    if is_root():
        print(printable(text))


def printable(text: str) -> str:
    """The text without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if is_root():
            mark = "note: " if record.levelno >= logging.WARNING else ""
            line = f"[{time.monotonic() - self._start:5.1f} s] {mark}{record.getMessage()}"
            print(printable(line), file=sys.stderr, flush=True)


def show_progress(quiet: bool) -> None:
    """Send steps and notes to standard error; only the notes if quiet."""
    log = logging.getLogger("headfem")
    log.handlers = [_Progress()]
    log.setLevel(logging.WARNING if quiet else logging.INFO)
