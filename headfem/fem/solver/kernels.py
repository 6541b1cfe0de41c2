"""Blocks of vectors, and the solver's C loops for a block's width and precision."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from headfem.compiled.loops import Block, library

WIDEST = 64  # more sums than this do not fit in the registers
_FOLDER = Path(__file__).parent


def padded(width: int) -> int:
    """The next width that fills whole vector registers."""
    return -(-width // 16) * 16 if width > 8 else 1 << (width - 1).bit_length()


def loops(like: Block) -> Any:
    """Those of kernels.c, for blocks like this one."""
    return library(_FOLDER / "kernels.c", WIDTH=like.shape[1], REAL=_in_c(like.dtype))


def setup_loops(kind: DTypeLike) -> Any:
    """Those of setup.c, for blocks in this precision."""
    return library(_FOLDER / "setup.c", REAL=_in_c(kind))


def _in_c(kind: DTypeLike) -> str:
    return "float" if kind == np.float32 else "double"
