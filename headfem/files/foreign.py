"""Calling other libraries' readers, which fail in many ways on a damaged file."""

import io
import re
import signal
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError
from headfem.core.limits import check_limit, check_memory
from headfem.files.text import check_if_text, check_xml, is_plain_text, read_text

_BY_SIGNAL = (128 + signal.SIGTERM, 128 + signal.SIGHUP)  # how the command ends at these
_XML_MESHES = (".vtu", ".xdmf", ".xmf", ".xml")
_EDITED_MESHES = (".ply", ".vtk", ".mesh")  # which are whole in one file, and may be text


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
        with path.open("rb") as stream:
            start = stream.read(2**16)
        if path.suffix.lower() in _XML_MESHES:
            check_xml(path)
            counts = re.findall(rb'NumberOf(?:Cells|Elements)="(\d+)"', start)
            check_limit("cells", sum(map(int, counts[:1])), "Give a coarser mesh.")
        else:
            check_if_text(path)
        if path.suffix.lower() == ".ply" and b"end_header" not in start.replace(b"\0", b""):
            raise ValueError("its header has no end")  # for which meshio would wait for ever
        if path.suffix.lower() not in _EDITED_MESHES or not is_plain_text(start):
            return meshio.read(path)
        # meshio takes neither other encodings, nor a byte-order mark, nor blanks at the end.
        with tempfile.TemporaryDirectory() as folder:
            tidy = Path(folder, f"mesh{path.suffix.lower()}")
            tidy.write_text(read_text(path).strip() + "\n", encoding="utf-8")
            return meshio.read(tidy)


@contextmanager
def through_mne(task: str, advice: str) -> Iterator[Any]:
    """Yield the ``mne`` module. Its readers fail with every kind of error on a damaged file."""
    import mne

    with mne.use_log_level("error"), _explained(f"Cannot {task}", advice):
        yield mne


def is_fif(path: Path) -> bool:
    """Whether the name is that of a file in MNE's own format."""
    return path.name.lower().endswith((".fif", ".fif.gz"))
