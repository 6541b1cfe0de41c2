"""Compiles kernels.c for a block's width and precision, and calls it."""

import ctypes
import hashlib
import platform
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from headfem.core.errors import HeadFemError
from headfem.core.parallel import cache_folder
from headfem.fem.backend import c_compiler, why_not_compiled

type Block = NDArray[np.floating[Any]]

WIDEST = 64  # more sums than this do not fit in the registers
_SOURCE = Path(__file__).with_suffix(".c")
_LINE = 64  # bytes in a cache line


def padded(width: int) -> int:
    """The next width that fills whole vector registers."""
    return -(-width // 16) * 16 if width > 8 else 1 << (width - 1).bit_length()


def new_block(rows: int, width: int, kind: DTypeLike = float) -> Block:
    """Zeros (rows, width) that start on a cache line."""
    size = rows * width * np.dtype(kind).itemsize
    memory = np.zeros(size + _LINE, np.uint8)
    return memory[-memory.ctypes.data % _LINE :][:size].view(kind).reshape(rows, width)


def call(name: str, like: Block, *arguments: NDArray[Any] | int | None) -> None:
    """Run a kernel for blocks like this one, without the GIL."""
    assert all(a.flags.c_contiguous for a in arguments if isinstance(a, np.ndarray))
    library = _library(like.shape[1], "float" if like.dtype == np.float32 else "double")
    getattr(library, name)(*map(_to_c, arguments))


def _to_c(argument: NDArray[Any] | int | None) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return None if argument is None else ctypes.c_int64(argument)


@cache
def _library(width: int, real: str) -> ctypes.CDLL:
    flags = ["-O3", "-fopenmp-simd", "-fPIC", "-shared", "-w"]
    flags += [f"-DWIDTH={width}", f"-DREAL={real}"]
    key = hashlib.sha256(
        repr((_SOURCE.read_text(), flags, c_compiler(), platform.machine())).encode()
    )
    folder = cache_folder()
    path = folder / f"kernels-{key.hexdigest()[:16]}.so"
    if not path.exists():
        try:
            with tempfile.TemporaryDirectory(dir=folder) as stage:  # others see it whole or not
                built = Path(stage, path.name)
                command = [*c_compiler(), *flags, str(_SOURCE), "-o", str(built)]
                subprocess.run(command, check=True, capture_output=True)
                built.replace(path)
        except (OSError, subprocess.CalledProcessError) as error:
            raise HeadFemError(why_not_compiled(error)) from error
    return ctypes.CDLL(str(path))
