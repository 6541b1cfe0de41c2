"""Results that are kept between runs, under a hash of all that they depend on.

The hash covers headfem's own source and its libraries' versions, so no entry outlives a change of
code. An entry is an .npz of arrays and a seal, which shows any damage. The cache is a convenience:
where it cannot be read or written, the work is simply done.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headfem.core.errors import HeadFemError
from headfem.core.log import log
from headfem.core.parallel import cache_folder, on_root
from headfem.files.atomic import staged_file

type Entry = dict[str, NDArray[Any]]

VERSION = 1  # of an entry's format
_GIGABYTES = 1.0  # some twenty montages on the template
_LIBRARIES = (
    *("numpy", "scipy", "gmsh", "nilearn", "scikit-image", "matplotlib", "dipy", "nibabel"),
    *("mne", "mne-bids", "pymatreader", "antio", "curryreader", "mffpy"),
    *("dolfinx-solver-real", "fenics-dolfinx", "fenics-basix", "fenics-ffcx", "petsc4py"),
)
_SOURCES = (".py", ".c", ".h", ".html", ".js", ".css")
_NAME = re.compile(r"[a-z]+-[0-9a-f]{32}\.npz")  # other files in the folder are not ours


def cached(kind: str, inputs: Any, make: Callable[[], Entry]) -> Entry:
    """What ``make`` gives for these inputs: arrays, plain values, and lists and dicts of them."""
    if not (room := capacity()):
        return make()
    path = results_folder() / f"{kind}-{_digest([VERSION, code_digest(), inputs])[:32]}.npz"
    if (found := on_root(lambda: _read(path))) is None:
        found = made = make()
        on_root(lambda: _write(path, made, room))
    return found


def capacity() -> float:
    """The most bytes that the entries may take. Zero turns the cache off."""
    given = os.environ.get("HEADFEM_CACHE_GB") or _GIGABYTES
    with suppress(ValueError):
        if float(given) >= 0:
            return 1e9 * float(given)
    raise HeadFemError(f"HEADFEM_CACHE_GB is {given!r}. Give gigabytes, or 0 for no cache.")


def results_folder() -> Path:
    """Where the entries lie. It may not exist yet."""
    return Path(os.environ.get("HEADFEM_CACHE") or cache_folder() / "results").expanduser()


def entries() -> dict[Path, int]:
    """Each entry's size in bytes, from the one that was used last to the one used longest ago."""
    found = {}
    for path in results_folder().glob("*.npz"):
        with suppress(OSError):  # another run may have just removed it
            if _NAME.fullmatch(path.name):
                found[path] = path.stat()
    return {p: found[p].st_size for p in sorted(found, key=lambda p: -found[p].st_mtime_ns)}


def trim(room: float) -> None:
    """Remove the entries that were used longest ago, until the rest fit in so many bytes."""
    for path, size in entries().items():
        room -= max(size, 1)
        if room < 0:
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise HeadFemError(
                    f"Cannot remove {path}: {error.strerror}. Check who owns its folder."
                ) from error


def _read(path: Path) -> Entry | None:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            found = dict(stored)
        if str(found.pop("seal")) != _seal(path, found):
            raise ValueError("the seal does not match")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception as error:  # damaged bytes raise all kinds, from zipfile and NumPy
        log.info("Rebuilding the cache's damaged entry %s (%s)", path.name, error)
        return None
    with suppress(OSError):
        path.touch()
    return found


def _write(path: Path, entry: Entry, room: float) -> None:
    if sum(array.nbytes for array in entry.values()) > room:
        return
    members: dict[str, Any] = {"seal": _seal(path, entry), **entry}
    try:
        with staged_file(path) as temporary:
            np.savez(temporary, **members)
        trim(room)
    except (HeadFemError, OSError) as error:
        log.debug("Not cached: %s", error)


def _seal(path: Path, entry: Entry) -> str:
    return f"headfem cache {VERSION} {_digest([path.name, entry])}"


def _digest(value: Any) -> str:
    if isinstance(value, Mapping):
        value = ["dict", *sorted(value.items(), key=lambda item: str(item[0]))]
    if isinstance(value, list | tuple):
        return hashlib.sha256(" ".join(map(_digest, value)).encode()).hexdigest()
    array = np.asarray(value)
    if array.dtype == object:  # its bytes would be addresses
        array = np.asarray(repr(array.tolist()))
    digest = hashlib.sha256(f"{array.dtype.str} {array.shape}".encode())
    digest.update(array.ravel().view(np.uint8) if array.nbytes else b"")
    return digest.hexdigest()


@cache
def code_digest() -> str:
    """A hash of this package's source, and of the versions of the libraries that do its work."""
    from importlib import metadata

    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*")):
        if file.suffix in _SOURCES:
            digest.update(file.read_bytes())
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            digest.update(f"{name} {metadata.version(name)}".encode())
    # conda's packages need not have Python's metadata. Its records name their versions and builds.
    for pattern in ("fenics-*.json", "petsc*.json", "gmsh-*.json"):
        for record in sorted(Path(sys.prefix, "conda-meta").glob(pattern)):
            digest.update(record.name.encode())
    return digest.hexdigest()
