"""Which channels of an ``mne.Info`` are potentials, and the electrodes of bipolar ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.core.names import match_names, modern
from headfem.files.fif import KINDS
from headfem.geometry.transforms import match_points, moved
from headfem.sensors.derivations import split_names
from headfem.sensors.electrodes import Electrodes

_BIPOLAR = 5  # FIF's coil type


def potential_channels(info: Any) -> list[int]:
    """The places of the channels that measure potentials between electrodes that they name."""
    types = info.get_channel_types()
    rows = [row for row, kind in enumerate(types) if kind in KINDS]
    if "csd" in types and len(rows) < types.count("csd"):
        raise HeadFemError(
            "The channels hold current source density (a surface Laplacian), and not potentials. "
            "Give the recording as it was before that transform."
        )
    names = [info["ch_names"][row] for row in rows]
    nameless = [
        row
        for row, name, ends in zip(rows, names, split_names(names), strict=True)
        if info["chs"][row]["coil_type"] == _BIPOLAR and ends == (name, None)
    ]
    if nameless:
        note(
            f"The names of the bipolar channels {listing(info['ch_names'][i] for i in nameless)} "
            "do not tell their electrodes: left out. Name them like Fp1-F7 to use them."
        )
    return [row for row in rows if row not in nameless]


def between_electrodes(info: Any) -> set[str]:
    """The channels whose position, if they have one, may be that of neither electrode.

    MNE gives a bipolar channel the position of its first electrode. For a chain, other programs
    may take the middle of the pair.
    """
    ends = split_names(info["ch_names"])
    starts = {modern(start) for start, reference in ends if reference}
    if not any(reference and modern(reference) in starts for _, reference in ends):
        return set()
    pairs = zip(info["chs"], ends, strict=True)
    return {c["ch_name"] for c, (_, other) in pairs if other and c["coil_type"] != _BIPOLAR}


def own_electrodes(located: Electrodes, standard: Callable[[], Electrodes]) -> Electrodes:
    """The electrodes behind channels that each lie at their first electrode.

    One that is never the first gets its ``standard`` site, fitted to the rest.
    """
    ends = split_names(located.names)
    if not any(reference for _, reference in ends):
        return located
    first: dict[str, int] = {}
    for i in sorted(range(len(ends)), key=lambda i: ends[i][1] is not None):
        first.setdefault(modern(ends[i][0]), i)
    rows = sorted(first.values())
    names, positions = [ends[i][0] for i in rows], located.positions[rows]
    kinds = [located.kinds[i] for i in rows]
    cap = Electrodes(names, positions, kinds=kinds, landmarks=located.landmarks)
    lacking = {
        modern(end): end for pair in ends for end in pair if end and modern(end) not in first
    }
    sites = _sites([*names, *lacking.values()], standard())
    shared = [i for i, name in enumerate(names) if name in sites]
    added = [name for name in lacking.values() if name in sites]
    if not added or len(shared) < 4:
        return cap
    source = np.array([sites[names[i]] for i in shared])
    transform, misfit = match_points(source, positions[shared], scale=True)
    if misfit > 0.3:  # the names are standard by chance
        return cap
    note(f"The recording has no position for {listing(added)}, so standard sites were fitted.")
    guessed = moved(transform, np.array([sites[name] for name in added]))
    # The template's shape is not this head's: take the nearest electrodes' misses along.
    misses = positions[shared] - moved(transform, source)
    weights = np.linalg.norm(guessed[:, None] - positions[shared], axis=2) ** -4
    return cap + Electrodes(added, guessed + weights / weights.sum(axis=1, keepdims=True) @ misses)


def _sites(names: list[str], standard: Electrodes) -> dict[str, Any]:
    found = zip(names, match_names(names, standard.names), strict=True)
    return {name: standard.positions[at] for name, at in found if at is not None}
