"""Calling other libraries' readers, which fail in many ways on a damaged file."""

import io
import signal
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError
from headfem.core.limits import check_memory

_BY_SIGNAL = (128 + signal.SIGTERM, 128 + signal.SIGHUP)  # how the command ends at these


@contextmanager
def _explained(fault: str, advice: str) -> Iterator[None]:
    """Turn whatever goes wrong inside into one line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except HeadFemError:
        raise
    except (Exception, SystemExit) as error:  # meshio ends the program on a bad file
        if isinstance(error, SystemExit) and error.code in _BY_SIGNAL:
            raise
        detail = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        advice = "Install it." if isinstance(error, ImportError) else advice
        raise HeadFemError(f"{fault} ({detail}). {advice}") from error


def reading(path: Path, kind: str) -> AbstractContextManager[None]:
    """Blame the file for whatever goes wrong inside."""
    advice = "Check the file, or export it again."
    return _explained(f"{path} is cut off, damaged or not {kind}", advice)


def read_with_meshio(path: Path, kind: str) -> Any:
    """A ``meshio.Mesh``."""
    import meshio

    check_memory(f"Reading {path}", 8 * path.stat().st_size, "Give a coarser mesh.")
    with reading(path, kind), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        if path.suffix.lower() == ".ply":
            with path.open("rb") as stream:
                if b"end_header" not in stream.read(2**16):  # meshio would wait for ever
                    raise ValueError("its header has no end")
        return meshio.read(path)


@contextmanager
def through_mne(task: str, advice: str) -> Iterator[Any]:
    """Yield the ``mne`` module. Its readers fail with every kind of error on a damaged file."""
    import mne

    with mne.use_log_level("error"), _explained(f"Cannot {task}", advice):
        yield mne


def is_fif(path: Path) -> bool:
    """Whether the name is that of a file in MNE's own format."""
    return path.name.lower().endswith((".fif", ".fif.gz"))
