"""Progress and notes, through the ``headfem`` logger. The command line shows both."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("headfem")


@contextmanager
def step(what: str) -> Iterator[None]:
    """Announce a long step at level INFO, and give its duration at level DEBUG."""
    log.info("%s", what, extra={"step": "start"})
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    log.debug("%s: %.2f s", what, seconds, extra={"step": "end"})


def note(text: str) -> str:
    """Tell the user of something that was changed or assumed. Returns the text, for keeping."""
    log.warning("%s", text)
    return text


@contextmanager
def collected_notes(shown: bool = True) -> Iterator[list[str]]:
    """A list that gains every note made meanwhile. Unless shown, they go nowhere else."""
    notes: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        fresh = record.getMessage() not in notes  # a check and the work may say the same
        notes.extend([record.getMessage()] * fresh)
        return fresh and shown

    log.filters.insert(0, keep)  # the innermost collector decides first
    try:
        yield notes
    finally:
        log.removeFilter(keep)
