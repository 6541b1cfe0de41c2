"""What the command line prints. Users' text is never read as markup."""

import atexit
import logging
import sys
import time

from headfem.core.parallel import is_root


def say(text: str) -> None:
    """Print a result on standard output, once however many ranks there are."""
    if is_root():
        encoding = sys.stdout.encoding or "utf-8"
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def printable(text: str) -> str:
    """The text without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class _Spinner:
    """A sign of life on a terminal, for as long as any step is running."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

        console = Console(stderr=True, soft_wrap=True)
        self._display = Progress(
            SpinnerColumn(),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self._task, self._depth = self._display.add_task("", total=None), 0
        atexit.register(self._display.stop)  # a step that fails never reports its end

    def follow(self, event: str | None) -> None:
        if event == "start":
            self._depth += 1
            self._display.reset(self._task)
            self._display.start()
        elif event == "end":
            self._depth -= 1
            if not self._depth:
                self._display.stop()


class _Progress(logging.Handler):
    def __init__(self, spinner: _Spinner | None) -> None:
        super().__init__()
        self._start, self._spinner = time.monotonic(), spinner

    def emit(self, record: logging.LogRecord) -> None:
        if not is_root():
            return
        if record.levelno >= logging.INFO:
            mark = "note: " if record.levelno >= logging.WARNING else ""
            line = f"[{time.monotonic() - self._start:5.1f} s] {mark}{record.getMessage()}"
            print(printable(line), file=sys.stderr, flush=True)
        if self._spinner is not None:
            self._spinner.follow(getattr(record, "step", None))


def show_progress(quiet: bool) -> None:
    """Send steps and notes to standard error; only the notes if quiet."""
    log = logging.getLogger("headfem")
    log.handlers = [_Progress(_Spinner() if sys.stderr.isatty() and not quiet else None)]
    log.setLevel(logging.WARNING if quiet else logging.DEBUG)
