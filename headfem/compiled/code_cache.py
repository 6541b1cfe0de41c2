"""Compiled libraries, kept between runs.

A library is stored whole by one rename, under a name that holds the digest of its content. So runs
on any hosts need no lock, and a damaged one, which would crash the loader, is seen and left out.
"""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from headfem.core.parallel import cache_folder, usual_cache_folder
from headfem.files.atomic import staged_folder

_SEALED = re.compile(r"([0-9a-f]{16})-(.+\.so)")


def stored_libraries(subfolder: str, pattern: str = "*.so") -> dict[str, Path]:
    """The sound libraries whose own names fit the pattern, by those names.

    The user's cache serves even where it may only be read.
    """
    found = {}
    for folder in dict.fromkeys([usual_cache_folder(), cache_folder()]):
        for file in (folder / subfolder).glob(f"*-{pattern}"):
            if (parts := _SEALED.fullmatch(file.name)) is None:
                continue
            with suppress(OSError):
                if _digest(file) == parts[1]:
                    found[parts[2]] = file
                else:
                    file.unlink()
    return found


@contextmanager
def building(subfolder: str) -> Iterator[Path]:
    """Yield a private folder to compile in. The libraries that are made there are then stored."""
    with (
        staged_folder(cache_folder() / subfolder) as stage,
        tempfile.TemporaryDirectory(dir=stage) as scratch,
    ):
        yield Path(scratch)
        for file in Path(scratch).glob("*.so"):
            if not file.is_symlink():
                file.replace(stage / f"{_digest(file)}-{file.name}")


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()[:16]
