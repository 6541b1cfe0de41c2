"""A stored image that is larger than memory, written piece by piece."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from headfem.core.errors import HeadFemError
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.store import write_image

_TYPES = {"potential": "<f4", "data": "<f8", "times": "<f8"}


def check_space(folder: Path, points: int, channels: int, samples: int) -> int:
    """The bytes that ``write_pieces`` needs in this folder, if the disk has them."""
    needed = samples * (4 * points + 2 * 8 * channels)
    place = folder.expanduser().absolute()
    free = shutil.disk_usage(next(p for p in (place, *place.parents) if p.exists())).free
    if needed > free:
        raise HeadFemError(
            f"The image of {samples:,} samples takes {needed / 1e9:.1f} GB, and the disk of "
            f"{folder} has {free / 1e9:.1f} GB free. Give a shorter --window, or another output."
        )
    return needed


def write_pieces(path: Path, pieces: Iterable[CorticalImage], samples: int) -> None:
    """Store successive pieces as one image, with the potential in single precision.

    In Fortran's order time is the slowest axis, so each piece follows the last in the file.
    """
    rest = iter(pieces)
    first = next(rest)
    with (
        tempfile.TemporaryDirectory(dir=path.parent) as scratch,
        zipfile.ZipFile(path, "w") as whole,
    ):
        write_image(Path(scratch, "first"), first)
        with zipfile.ZipFile(Path(scratch, "first")) as stored:
            for name in stored.namelist():
                if Path(name).stem not in _TYPES:
                    whole.writestr(name, stored.read(name))
        # An archive takes one member at a time, so the two smaller ones wait on disk.
        with (
            whole.open("potential.npy", "w", force_zip64=True) as potential,
            Path(scratch, "data").open("wb") as data,
            Path(scratch, "times").open("wb") as times,
        ):
            streams: dict[str, IO[bytes]] = {"potential": potential, "data": data, "times": times}
            for name, stream in streams.items():
                shape = (*getattr(first, name).shape[:-1], samples)
                header = {"descr": _TYPES[name], "fortran_order": True, "shape": shape}
                npy.write_array_header_1_0(stream, header)
            for piece in chain([first], rest):
                for name, stream in streams.items():
                    stream.write(getattr(piece, name).astype(_TYPES[name]).tobytes("F"))
        for name in ("data", "times"):
            whole.write(Path(scratch, name), f"{name}.npy")
