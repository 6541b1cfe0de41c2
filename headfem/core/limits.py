"""Sizes past which work is refused at once, and the check against the machine's memory."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from headfem.core.errors import HeadFemError

LIMITS = {
    "voxels": 250_000_000,  # a head and neck at 0.5 mm has about 130 million
    "cells": 12_000_000,  # SimNIBS's heads have about 4.5 million
    "sources": 5_000_000,  # a grid of 0.7 mm, whose lead field would take 8 GB for 64 electrodes
    "channels": 2048,
    "samples": 50_000_000,  # 14 hours at 1 kHz
    "unpacked bytes": 2_000_000_000,  # the limit on voxels, in double precision
    "bytes of text": 1_000_000_000,  # a text mesh at the limit of cells has about 750 million
    "bytes in a line": 16_000_000,  # a channel's row of 25 minutes at 1 kHz
    "bytes of metadata": 8_000_000,  # a cap with 40,000 head-shape points has about 2 million
    "levels of nesting": 100,  # BIDS and BrainVision need 4, and Python's stack holds 1,000
}


def check_limit(what: str, count: float, advice: str) -> None:
    """Refuse a count of one of ``LIMITS`` that is past its limit."""
    if count > LIMITS[what]:
        raise HeadFemError(f"{count:,.0f} {what} are past the limit of {LIMITS[what]:,}. {advice}")


def machine_memory() -> int:
    """Bytes of memory in this machine, or in its container or Slurm job where that is less."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for file in _memory_limit_files():
        with suppress(OSError, ValueError):
            total = min(total, int(file.read_text()))
    return total


@cache
def _memory_limit_files() -> list[Path]:
    """Those of this process's control group, and of all the groups that hold it."""
    groups = {Path()}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                group = Path(name.lstrip("/"))
                groups |= {group, *group.parents}
    top = Path("/sys/fs/cgroup")
    files = [top / group / "memory.max" for group in groups]
    files += [top / "memory" / group / "memory.limit_in_bytes" for group in groups]  # version 1
    return [file for file in files if os.access(file, os.R_OK)]


def check_memory(task: str, needed: float, advice: str) -> None:
    """Refuse a task whose estimated need in bytes exceeds the machine's memory."""
    available = machine_memory()
    if needed > available:
        raise HeadFemError(
            f"{task} needs about {needed / 1e9:.1f} GB, and this machine has "
            f"{available / 1e9:.1f} GB. {advice}"
        )
