"""Calling other libraries' readers, which fail in many ways on a damaged file."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError
from headfem.core.limits import check_memory


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong inside into one line that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except HeadFemError:
        raise
    except (Exception, SystemExit) as error:  # meshio ends the program on a bad file
        detail = " ".join(str(error).split())[:120] if isinstance(error, Exception) else ""
        raise HeadFemError(
            f"{path} is cut off, damaged or not {kind}{f' ({detail})' if detail else ''}. "
            "Check the file, or export it again."
        ) from error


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

    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield mne
        except HeadFemError:
            raise
        except ImportError as error:
            raise HeadFemError(f"Cannot {task}: {_brief(error)}. Install it.") from error
        except Exception as error:
            raise HeadFemError(f"Cannot {task}: {_brief(error)}. {advice}") from error


def is_fif(path: Path) -> bool:
    """Whether the name is that of a file in MNE's own format."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:240].rstrip(".") or type(error).__name__
