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
