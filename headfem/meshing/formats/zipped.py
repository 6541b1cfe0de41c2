"""Heads inside ZIP archives."""

import bz2
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from headfem.core.errors import HeadFemError
from headfem.core.limits import LIMITS
from headfem.files.foreign import reading

MOST_UNPACKED = LIMITS["unpacked bytes"]
_MOST_BZ2 = 200_000_000  # its size shows only while it unpacks, which is slow
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def check_unpacked(path: Path, size: float, most: int = MOST_UNPACKED) -> None:
    """Refuse a compressed file that unpacks to this many bytes, if that is past the limit."""
    if size > most:
        raise HeadFemError(
            f"{path} unpacks to more than it may, past the limit of {most / 1e6:,.0f} MB. Save "
            "the head alone, or at a lower resolution."
        )


def zip_members(path: Path) -> list[str]:
    """The files in an archive, without the hidden ones that macOS adds."""
    with reading(path, "a ZIP archive"), zipfile.ZipFile(path) as archive:
        names = (entry.filename for entry in archive.infolist() if not entry.is_dir())
        return sorted(name for name in names if not PurePosixPath(name).name.startswith("."))


@contextmanager
def unpacked(path: Path, members: Sequence[str]) -> Iterator[list[Path]]:
    """Temporary copies of some members of one folder, with any .bz2 unpacked too."""
    with TemporaryDirectory() as folder:
        copies = [Path(folder, PurePosixPath(name).name.removesuffix(".bz2")) for name in members]
        with reading(path, "a ZIP archive"), zipfile.ZipFile(path) as archive:
            entries = [archive.getinfo(name) for name in members]
            check_unpacked(path, sum(entry.file_size for entry in entries))
            if any(entry.flag_bits & 1 or entry.compress_type not in _METHODS for entry in entries):
                raise HeadFemError(
                    f"{path} is a ZIP archive with a password or an unusual compression. Unpack "
                    "it, and give the files in it."
                )
            for entry, copy in zip(entries, copies, strict=True):
                twice = entry.filename.endswith(".bz2")
                with archive.open(entry) as stream, copy.open("wb") as target:
                    source = bz2.BZ2File(stream) if twice else stream
                    while piece := source.read(2**22):
                        target.write(piece)
                        check_unpacked(path, target.tell(), _MOST_BZ2 if twice else MOST_UNPACKED)
        try:
            yield copies
        except HeadFemError as error:  # name the archive, not a folder that is about to go
            raise HeadFemError(str(error).replace(folder, str(path))) from error
