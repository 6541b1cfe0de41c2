"""Paths in, and writes that leave either the old file or the whole new one."""

import fcntl
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from headfem.model.errors import HeadFemError

type PathLike = str | os.PathLike[str]

_STAGE = ".headfem-unfinished-"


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
    missing = [path for path in (target, *target.parents) if not path.exists()]
    try:
        target.mkdir(parents=True, exist_ok=True)
        with _stage_in(target) as stage:
            yield stage
            _publish(stage, target)
    except OSError as error:
        shown = Path(*(part for part in target.parts if not part.startswith(_STAGE)))
        raise HeadFemError(
            f"Cannot write in {shown}: {error.strerror or error}. "
            "Free some space, or choose another output."
        ) from error
    finally:
        for path in missing:
            with suppress(OSError):  # it stays unless it is empty
                path.rmdir()


@contextmanager
def _locked(folder: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold a lock that ends with this process, however it ends. Yields whether it was had."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        held = False
        with suppress(OSError):  # another run has it, or the file system has no locks
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        yield held
    finally:
        os.close(handle)


@contextmanager
def _stage_in(target: Path) -> Iterator[Path]:
    """A hidden folder, locked while in use. Those that killed runs left behind are removed."""
    with ExitStack() as stack:
        with _turn_in(target):
            for old in target.glob(f"{_STAGE}*"):
                with suppress(OSError), _locked(old, wait=False) as abandoned:
                    if abandoned:
                        shutil.rmtree(old)
            stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=target))
            stack.callback(shutil.rmtree, stage, ignore_errors=True)
            stack.enter_context(_locked(stage))
        yield stage


def _turn_in(target: Path) -> AbstractContextManager[object]:
    """Wait for other runs that write here. A stage is this run's own, and is locked already."""
    return nullcontext() if target.name.startswith(_STAGE) else _locked(target)


def _publish(stage: Path, target: Path) -> None:
    files = sorted(stage.iterdir())
    for file in files:
        check_writable(target / file.name)
        with file.open("rb") as stream:
            os.fsync(stream.fileno())
    with _turn_in(target), _uninterrupted():
        for file in files:
            file.replace(target / file.name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block is done."""
    caught: list[int] = []
    main = threading.current_thread() is threading.main_thread()  # only there can they interrupt
    numbers = [
        n for n in (signal.SIGINT, signal.SIGTERM) if main and signal.getsignal(n) is not None
    ]
    before = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for late in caught:
            signal.raise_signal(late)


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path of the same name. Files written beside it move along with it."""
    check_writable(path)
    with staged_folder(Path(path).parent) as stage:
        yield stage / Path(path).name
