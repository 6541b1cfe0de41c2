"""MNE's signal-space projectors, as patterns on a recording's channels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.sensors.derivations import split_names

_AVERAGE_REFERENCE = 10  # FIF's kind of projector


def is_average_reference(projector: Mapping[str, Any]) -> bool:
    """Whether it is the one that ``set_eeg_reference(projection=True)`` adds."""
    return bool(projector["kind"] == _AVERAGE_REFERENCE or "average" in projector["desc"].lower())


def projector_patterns(
    projectors: Iterable[Mapping[str, Any]], channels: tuple[str, ...]
) -> Floats:
    """The vectors (channels, k) of some projectors, on the channels that are in use.

    A bipolar channel that was made after the projection gets the difference of its electrodes.
    """
    ends = split_names(channels)
    patterns = []
    for projector in projectors:
        names = projector["data"]["col_names"]
        for vector in projector["data"]["data"]:
            by_name = dict(zip(names, vector, strict=True))
            patterns.append(
                [
                    by_name.get(channel, by_name.get(start, 0.0) - by_name.get(reference, 0.0))
                    for channel, (start, reference) in zip(channels, ends, strict=True)
                ]
            )
    return np.array(patterns, float).reshape(-1, len(channels)).T
