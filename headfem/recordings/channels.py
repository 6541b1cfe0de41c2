"""Which channels of a recording are good EEG, and their reference."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_limit
from headfem.core.log import note
from headfem.core.names import is_other_signal, match_names
from headfem.recordings.samples import finite_channels
from headfem.sensors.bipolar import potential_channels
from headfem.sensors.derivations import split_names


def good_eeg(info: Any, bads: str | Sequence[str]) -> list[str]:
    """The EEG channels of an ``mne.Info`` that neither it nor ``bads`` marks as bad."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    usable = (info["ch_names"][row] for row in potential_channels(info))
    names = [name for name in usable if types[name] == "eeg"]
    if others := [name for name in names if is_other_signal(name)]:
        note(f"Left out, as no EEG by name: {listing(others)}.")
    marked = {*info["bads"], *_channels(bads, list(types))}
    if bad := [name for name in names if name in marked]:
        note(f"Left out, as marked bad: {listing(bad, 30)}.")
    good = [name for name in names if name not in marked and name not in others]
    if len(good) < 2:
        held = listing(f"{count} {kind}" for kind, count in Counter(types.values()).items())
        raise HeadFemError(
            f"The recording has {len(good)} good EEG channels, of {held}. Give one with scalp "
            "potentials, or set the channels' types."
        )
    check_limit("channels", len(good), "Pick fewer channels.")
    for projector in info["projs"]:
        ours = set(projector["data"]["col_names"]) & set(good)
        if ours and projector["active"] and "average" not in projector["desc"].lower():
            note(f"The projector {projector['desc']!r} has changed the maps; no model undoes it.")
    return good


def _channels(wanted: str | Sequence[str], known: list[str]) -> list[str]:
    names = list(dict.fromkeys([wanted] if isinstance(wanted, str) else map(str, wanted)))
    found = match_names(names, known)
    if missing := [name for name, at in zip(names, found, strict=True) if at is None]:
        raise HeadFemError(f"There is no channel {listing(missing)}. Use: {listing(known, 20)}.")
    return [known[at] for at in found if at is not None]


def drop_broken(data: Any, values: Any) -> None:
    """Drop channels that hold NaN, and dead ones. One flat channel is the reference, and stays."""
    names, good = np.array(data.ch_names), finite_channels(data.ch_names, values)
    dead = good & ~values.any(axis=1)
    if values.shape[1] > 1 and 1 < dead.sum() < good.sum() / 2:
        note(f"{listing(names[dead], 30)} are all zero, and at most one is a reference: left out.")
        good &= ~dead
    data.drop_channels(names[~good].tolist())


def rereference(data: Any, reference: str | Sequence[str] | None) -> Any:
    """Set the reference in place. Bipolar channels keep their own."""
    ends = zip(data.ch_names, split_names(data.ch_names), strict=True)
    referential = [name for name, (_, own) in ends if own is None]
    if reference is None or len(referential) < 2:
        return data
    # MNE applies waiting projectors on reading, and will not re-reference under them.
    data.del_proj([i for i, projector in enumerate(data.info["projs"]) if not projector["active"]])
    channels = referential if reference == "average" else _channels(reference, referential)
    data.info["bads"] = [
        name for name in data.ch_names if name not in referential
    ]  # MNE skips them
    data.set_eeg_reference(list(channels))
    data.info["bads"] = []
    return data
