"""From a recording to an average whose channels have places on a head."""

from typing import Any, NamedTuple

import numpy as np

from headfem.alignment.align import Alignment, align_electrodes
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.head.head import HeadMesh
from headfem.recordings.read import read_evoked
from headfem.sensors import montages
from headfem.sensors.derivations import derive, note_unmatched
from headfem.sensors.electrodes import Electrodes
from headfem.sensors.read import read_electrodes

_FEWEST = 3  # channels


class Prepared(NamedTuple):
    """An average, and the electrodes of all its channels on a head."""

    evoked: Any
    alignment: Alignment


class Matched(NamedTuple):
    """An average, and the electrodes of all its channels in their own frame."""

    evoked: Any
    cap: Electrodes
    standard: bool  # whether the positions come from the names alone


def prepare(
    recording: Any, head: HeadMesh, *, electrodes: Any = None, trans: Any = None, **options: Any
) -> Prepared:
    """Find the channels' positions and put them on the head, with ``align_electrodes``' options."""
    return on_head(match_cap(read_evoked(recording), electrodes), head, trans=trans, **options)


def match_cap(evoked: Any, electrodes: Any = None) -> Matched:
    """Positions from ``electrodes``, else from the recording, else from standard names."""
    channels = evoked.ch_names
    located = len(montages.located_channels(evoked.info))
    standard = electrodes is None and located < max(_FEWEST, len(channels) / 2)
    if standard:
        cap = montages.read_atlas().sites
    else:
        cap = read_electrodes(evoked if electrodes is None else electrodes)
    found = derive(channels, cap.names)
    if (count := len(found.channels)) < max(_FEWEST, min(len(channels), len(cap)) / 2):
        raise _unmatched(channels, None if standard else cap, count)
    if standard:
        note("The recording has no positions, so its channels take the sites of the 10-05 system.")
    note_unmatched([name for i, name in enumerate(channels) if i not in found.channels], cap.names)
    order = np.argsort(found.channels)
    kept, ends = [channels[found.channels[i]] for i in order], found.ends[order].ravel()
    places = dict.fromkeys(ends[ends < len(found.electrodes)])
    cap = cap.pick([cap.names[found.electrodes[place]] for place in places])
    if found.is_referential:
        cap = Electrodes(
            kept, cap.positions, kinds=cap.kinds, radii=cap.radii, landmarks=cap.landmarks
        )
    return Matched(evoked.copy().pick(kept, verbose="error"), cap, standard)


def on_head(matched: Matched, head: HeadMesh, *, trans: Any = None, **options: Any) -> Prepared:
    """Align the cap of a recording."""
    if matched.standard and trans is not None:
        note("The trans is not used: standard sites are fitted to the head itself.")
        trans = None
    return Prepared(matched.evoked, align_electrodes(head, matched.cap, trans=trans, **options))


def _unmatched(channels: list[str], cap: Electrodes | None, count: int) -> HeadFemError:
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
