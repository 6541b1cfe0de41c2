"""Caps that nobody measured: a recording's names alone, or a manufacturer's montage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headfem.alignment.atlas import read_atlas
from headfem.alignment.routes import is_standard_montage
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.geometry.transforms import fit_sphere
from headfem.head.head import Head
from headfem.sensors.derivations import derive, note_unmatched
from headfem.sensors.electrodes import Electrodes, altered
from headfem.sensors.montages import located_channels

FEWEST = 3  # channels, which span a plane to align by
# In m. MNE's two tables of the 10-05 system lie about this far apart on the template.
_SLIP = 0.008


def unplaced_channels(source: Any) -> list[str]:
    """The EEG channels of an MNE object or its info, if it has no positions at all."""
    info = getattr(source, "info", source)
    if not hasattr(info, "get_channel_types") or located_channels(info):
        return []
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return [name for name, kind in kinds if kind == "eeg"]


def cap_of_channels(
    channels: Sequence[str], cap: Electrodes | None
) -> tuple[Electrodes, list[str]]:
    """The electrodes of some channels in their order, and the channels that have any.

    Without a cap, they take the sites of the 10-05 system.
    """
    sites = read_atlas().sites if cap is None else cap
    found = derive(channels, sites.names)
    if (count := len(found.channels)) < max(FEWEST, min(len(channels), len(sites)) / 2):
        raise _unmatched(channels, cap, count)
    if cap is None:
        note("The recording has no positions, so its channels take the sites of the 10-05 system.")
    note_unmatched(
        [name for i, name in enumerate(channels) if i not in found.channels], sites.names
    )
    order = np.argsort(found.channels)
    kept = [channels[found.channels[i]] for i in order]
    ends = found.ends[order].ravel()
    places = dict.fromkeys(ends[ends < len(found.electrodes)])
    picked = sites.pick([sites.names[found.electrodes[place]] for place in places])
    if found.is_referential:
        picked = altered(picked, names=kept)
    return (altered(picked, slip=_SLIP) if cap is None else picked), kept


def slip_on(head: Head, cap: Electrodes) -> float:
    """How far a cap may have sat from where it is put, in m. On spheres nobody wore it."""
    if fit_sphere(head.scalp.points).exact:
        return 0.0
    return cap.slip or (_SLIP if is_standard_montage(cap) else 0.0)


def _unmatched(channels: Sequence[str], cap: Electrodes | None, count: int) -> HeadFemError:
    ours = f"{count} of its {len(channels)} EEG channels ({listing(channels, 4)})"
    if cap is None:
        return HeadFemError(
            f"The recording has no electrode positions, and only {ours} have standard names. "
            "Give an electrode file, or a montage such as GSN-HydroCel-129 (--electrodes)."
        )
    return HeadFemError(
        f"The electrodes ({listing(cap.names, 4)}) match the recording in only {ours}. Channels "
        "are matched by name: rename one set, or give the right cap."
    )
