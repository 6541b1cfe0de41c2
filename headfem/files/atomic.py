"""Paths in, and writes that leave either the old files or all the new ones."""

import fcntl
import hashlib
import os
import re
import shutil
import signal
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from headfem.core.errors import HeadFemError
from headfem.core.signals import heeded

type PathLike = str | os.PathLike[str]

_STAGE = ".headfem-unfinished-"
_NEW = f"{_STAGE}new"  # in a stage: the files to be published
_LOCK = "lock"  # in a stage
_FOLDER_LOCK = ".headfem-lock"
_OWNER = re.compile(rf"{re.escape(_STAGE)}(?P<host>\w+)-(?P<process>\d{{1,9}})-\w+")
_LONGEST_WRITE = 86_400  # in s: after this, another host's stage with a free lock is abandoned


def existing(path: PathLike) -> Path:
    """The path of a file or folder that is there."""
    found = Path(path).expanduser()
    if not os.path.exists(found):  # noqa: PTH110  (pathlib raises on a name that is too long)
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
            yield stage / _NEW
            _publish(stage)
    except OSError as error:
        shown = without_stages(str(target))
        raise HeadFemError(
            f"Cannot write in {shown}: {error.strerror or error}. "
            "Free some space, or choose another output."
        ) from error
    finally:
        for path in missing:
            with suppress(OSError):  # it stays unless it is empty
                path.rmdir()


def without_stages(text: str) -> str:
    """A message with each path in it as it will be once its files are in place."""
    return re.sub(rf"/?{re.escape(_STAGE)}[\w-]+", "", text)


@contextmanager
def _locked(file: Path, *, wait: bool = True) -> Iterator[int | None]:
    """Hold a lock that ends with this process, however it ends. Yields its handle, or None.

    It is on a file that is open for writing, since NFS passes no other lock on to its server.
    """
    handle = os.open(file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        held = None
        with suppress(OSError):  # another run has it, or the file system has no locks
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = handle
        yield held
    finally:
        os.close(handle)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Wait until no other run moves several files into the folder. No lock's file is left."""
    file = folder / _FOLDER_LOCK
    if file.exists() and not os.access(file, os.W_OK):  # another user's, whose run may be dead
        yield
        return
    while True:
        with _locked(file) as handle:
            if handle is None or _is_at(handle, file):  # else its last holder has removed it
                try:
                    yield
                finally:
                    with suppress(OSError):
                        file.unlink()
                return


def _is_at(handle: int, file: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(handle), file.stat())
    except OSError:
        return False


@contextmanager
def _stage_in(target: Path) -> Iterator[Path]:
    """A hidden folder that is named after this process, and locked while in use."""
    stage = target / f"{_STAGE}{_host()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    with ExitStack() as stack:
        (stage / _NEW).mkdir(parents=True)
        stack.callback(_remove, stage)
        stack.enter_context(_locked(stage / _LOCK))
        _remove_abandoned(stage)
        yield stage


def _host() -> str:
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]


def _remove_abandoned(stage: Path) -> None:
    """Clear up after this user's runs that were killed while they wrote beside this stage."""
    for other in stage.parent.glob(f"{_STAGE}*"):
        with suppress(OSError):
            if other == stage or other.lstat().st_uid != stage.stat().st_uid:
                continue
            if not _may_have_ended(other):
                continue
            with _locked(other / _LOCK, wait=False) as handle:
                if handle is None:
                    continue
            with _alone_in(stage.parent):  # which also takes away a lock's file that it left
                _remove(other)  # without its lock: NFS keeps a folder that holds an open file


def _may_have_ended(stage: Path) -> bool:
    """A free lock alone proves nothing: some clusters' disks keep each host's locks apart."""
    owner = _OWNER.fullmatch(stage.name)
    if owner is None or (stage / "whole").exists():
        return True
    if time.time() - stage.stat().st_mtime > _LONGEST_WRITE:
        return True
    if owner["host"] != _host():
        return False
    try:
        os.kill(int(owner["process"]), 0)  # which only asks whether it is there
    except ProcessLookupError:
        return True
    return False


def _remove(stage: Path) -> None:
    with suppress(OSError):
        _settle(stage)  # if this fails, the stage may hold results, and must stay
        shutil.rmtree(stage)


def _publish(stage: Path) -> None:
    files = sorted((stage / _NEW).iterdir())
    for file in files:
        check_writable(stage.parent / file.name)
        with file.open("rb") as stream:
            os.fsync(stream.fileno())
    _remove_abandoned(stage)
    if len(files) == 1:
        files[0].replace(stage.parent / files[0].name)
    if len(files) < 2:
        return
    with _alone_in(stage.parent), _uninterrupted():
        try:
            _switch(stage, [file.name for file in files])
        except OSError:  # no links here, as on FAT: after a kill, the next write moves the rest
            (stage / "whole").touch()
        _settle(stage)


def _switch(stage: Path, names: list[str]) -> None:
    """Make all these names in the folder show their new files, by one rename.

    Each name becomes a link to its old file by way of the link ``shown``, which is then pointed at
    the new files. Exchanging whole folders instead would strand every shell that is in the folder,
    and would have to move the user's other files.
    """

    def link(path: Path, to: str) -> None:
        (stage / "link").symlink_to(to)
        (stage / "link").replace(path)

    (stage / "old").mkdir()
    for name in names:
        if (stage.parent / name).exists():
            (stage / "old" / name).hardlink_to((stage.parent / name).resolve())
    link(stage / "shown", "old")
    for name in names:
        link(stage.parent / name, f"{stage.name}/shown/{name}")
    link(stage / "shown", _NEW)


def _settle(stage: Path) -> None:
    """Put in each link's place the file that it shows. This may be cut short and done again."""
    for file in sorted((stage / _NEW).glob("*")):
        place, shown = stage.parent / file.name, stage / "shown" / file.name
        if (stage / "whole").exists():
            file.replace(place)
        elif place.is_symlink() and place.readlink() == shown.relative_to(stage.parent):
            if shown.exists():
                shown.replace(place)
            else:
                place.unlink()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block is done."""
    caught: list[int] = []
    main = threading.current_thread() is threading.main_thread()  # only there can they interrupt
    ending = heeded(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    numbers = [n for n in ending if main and signal.getsignal(n) is not None]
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
