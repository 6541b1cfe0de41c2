"""Paths in, and writes that leave either the old file or the whole new one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from headfem.model.errors import HeadFemError

type PathLike = str | os.PathLike[str]


def existing(path: PathLike) -> Path:
    """The path of a file or folder that is there."""
    found = Path(path).expanduser()
    if not found.exists():
        raise HeadFemError(f"{found} does not exist. Check the path.")
    return found


def check_writable(path: PathLike, *, folder: bool = False) -> None:
    """Refuse an output that cannot be written, before the long work. It creates nothing."""
    target = Path(path).expanduser().absolute()
    if target.exists() and target.is_dir() != folder:
        kind = "a file" if folder else "a folder"
        raise HeadFemError(f"Cannot write {path}: it is {kind}. Choose another output.")
    start = target if folder else target.parent
    parent = next(p for p in (start, *start.parents) if p.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK | os.X_OK)):
        raise HeadFemError(f"Cannot write {path}: {parent} is no writable folder. Choose another.")


@contextmanager
def staged_folder(folder: PathLike) -> Iterator[Path]:
    """Yield an empty folder. Its files move into ``folder`` only once all are whole."""
    target = Path(folder).expanduser()
    made = not target.exists()
    stage = None
    try:
        target.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".headfem-", dir=target))
        yield stage
        files = sorted(stage.iterdir())
        for file in files:
            with file.open("rb") as stream:
                os.fsync(stream.fileno())
        for file in files:
            file.replace(target / file.name)
    except OSError as error:
        raise HeadFemError(
            f"Cannot write in {target}: {error.strerror or error}. "
            "Free some space, or choose another output."
        ) from error
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)
            if made and not any(target.iterdir()):
                target.rmdir()


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path of the same name. Files written beside it move along with it."""
    check_writable(path)
    with staged_folder(Path(path).parent) as stage:
        yield stage / Path(path).name
