"""When freed memory goes back to the system."""

import ctypes
from contextlib import suppress

# The numbers of mallopt's parameters.
_TRIM_THRESHOLD = -1
_MMAP_MAX = -4
_ARENA_MAX = -8


def reuse_freed_memory() -> None:
    """Keep what this process frees for its next arrays, in one heap for all threads.

    glibc would fetch each large array from the system, which clears it first. In a virtual machine
    that can take a fifth of a job's time. It holds for the whole process, so only commands ask.
    """
    with suppress(AttributeError, OSError):  # other C libraries have no such call
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_MAX, 0)
        mallopt(_TRIM_THRESHOLD, 2**30)
