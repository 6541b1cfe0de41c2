"""The package's own C loops: compiled when first needed, and called without the GIL."""

import ctypes
import hashlib
import platform
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from headfem.compiled.code_cache import building, stored_libraries
from headfem.compiled.compiler import c_compiler, why_not_compiled
from headfem.core.errors import HeadFemError

type Argument = NDArray[Any] | int | None
type Block = NDArray[np.floating[Any]]

_LINE = 64  # bytes in a cache line
_HEADER = Path(__file__).with_name("vectors.h")


def arrays_of(rows: sparse.csr_array, kind: DTypeLike = float) -> tuple[NDArray[Any], ...]:
    """A matrix as the loops take it."""
    starts, columns = (a.astype(np.int32, copy=False) for a in (rows.indptr, rows.indices))
    return starts, columns, rows.data.astype(kind, copy=False)


def new_block(rows: int, width: int, kind: DTypeLike = float) -> Block:
    """Zeros (rows, width) that start on a cache line."""
    size = rows * width * np.dtype(kind).itemsize
    # Written now, each page is fetched once. One that is read first is fetched twice.
    memory = np.full(size + _LINE, 0, np.uint8)
    return memory[-memory.ctypes.data % _LINE :][:size].view(kind).reshape(rows, width)


def run(function: Any, *arguments: Argument) -> None:
    """Call a library's function. Arrays go as pointers, and numbers as 64-bit integers."""
    assert all(a.flags.c_contiguous for a in arguments if isinstance(a, np.ndarray))
    function(*map(_to_c, arguments))


def _to_c(argument: Argument) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return None if argument is None else ctypes.c_int64(argument)


@cache
def library(source: Path, **macros: int | str) -> ctypes.CDLL:
    """A C file, compiled with these macros or taken from the cache."""
    flags = ["-O3", "-fopenmp-simd", "-fPIC", "-shared", "-w"]
    flags += [f"-D{name}={value}" for name, value in macros.items()]
    inputs = source.read_text(), _HEADER.read_text(), flags, c_compiler(), platform.machine()
    key = hashlib.sha256(repr(inputs).encode())
    name = f"{source.stem}-{key.hexdigest()[:16]}.so"
    if stored := stored_libraries("", name).get(name):
        return ctypes.CDLL(str(stored))
    with building("") as folder:
        try:
            command = [
                *c_compiler(),
                *flags,
                f"-I{_HEADER.parent}",
                str(source),
                "-o",
                str(folder / name),
            ]
            subprocess.run(command, check=True, capture_output=True)
            return ctypes.CDLL(str(folder / name))
        except (OSError, subprocess.CalledProcessError) as error:
            raise HeadFemError(why_not_compiled(error)) from error
