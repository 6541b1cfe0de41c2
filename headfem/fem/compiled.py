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

from headfem.core.errors import HeadFemError
from headfem.fem.backend import c_compiler, why_not_compiled
from headfem.fem.code_cache import building, stored_libraries

type Argument = NDArray[Any] | int | None


def arrays_of(rows: sparse.csr_array, kind: DTypeLike = float) -> tuple[NDArray[Any], ...]:
    """A matrix as the loops take it."""
    starts, columns = (a.astype(np.int32, copy=False) for a in (rows.indptr, rows.indices))
    return starts, columns, rows.data.astype(kind, copy=False)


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
    key = hashlib.sha256(
        repr((source.read_text(), flags, c_compiler(), platform.machine())).encode()
    )
    name = f"{source.stem}-{key.hexdigest()[:16]}.so"
    if stored := stored_libraries("", name).get(name):
        return ctypes.CDLL(str(stored))
    with building("") as folder:
        try:
            command = [*c_compiler(), *flags, str(source), "-o", str(folder / name)]
            subprocess.run(command, check=True, capture_output=True)
            return ctypes.CDLL(str(folder / name))
        except (OSError, subprocess.CalledProcessError) as error:
            raise HeadFemError(why_not_compiled(error)) from error
