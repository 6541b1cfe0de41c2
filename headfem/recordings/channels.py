"""Which channels of a recording are good, and their reference."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_limit
from headfem.core.log import note
from headfem.core.names import is_other_signal, match_names
from headfem.recordings.projectors import is_average_reference
from headfem.recordings.samples import finite_channels
from headfem.sensors.bipolar import potential_channels
from headfem.sensors.derivations import split_names

SENSORS = ("auto", "eeg", "meg", "both")
_MEG = ("mag", "grad")


def good_channels(info: Any, bads: str | Sequence[str], sensors: str) -> list[str]:
    """The channels of an ``mne.Info`` that neither it nor ``bads`` marks as bad.

    ``sensors`` is one of ``SENSORS``. "auto" takes the EEG, or the MEG if there is no EEG.
    """
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    marked = {*info["bads"], *_channels(bads, list(types))}
    if sensors == "auto":
        only_meg = "eeg" not in types.values() and not set(_MEG).isdisjoint(types.values())
        sensors = "meg" if only_meg else "eeg"
    good = []
    if sensors != "meg":
        good += _good_eeg(info, types, marked)
    if sensors != "eeg":
        good += _good_meg(info, types, marked)
    check_limit("channels", len(good), "Pick fewer channels.")
    return good


def channels_of(data: Any, *kinds: str) -> list[str]:
    """The names of an MNE object's channels of these types."""
    pairs = zip(data.ch_names, data.get_channel_types(), strict=True)
    return [name for name, kind in pairs if kind in kinds]


def _good_eeg(info: Any, types: dict[str, str], marked: set[str]) -> list[str]:
    usable = (info["ch_names"][row] for row in potential_channels(info))
    names = [name for name in usable if types[name] == "eeg"]
    if others := [name for name in names if is_other_signal(name)]:
        note(f"Left out, as no EEG by name: {listing(others)}.")
    good = [name for name in _unmarked(names, marked) if name not in others]
    if len(good) < 2:
        raise HeadFemError(
            f"The recording has {len(good)} good EEG channels, of {_counts(types)}. Give one with "
            "scalp potentials, or set the channels' types."
        )
    return good


def _good_meg(info: Any, types: dict[str, str], marked: set[str]) -> list[str]:
    good = _unmarked([name for name, kind in types.items() if kind in _MEG], marked)
    if len(good) < 3:
        raise HeadFemError(
            f"The recording has {len(good)} good MEG channels, of {_counts(types)}. Use the EEG."
        )
    references = [name for name, kind in types.items() if kind == "ref_meg"]
    return good + references if info.compensation_grade else good


def _unmarked(names: list[str], marked: set[str]) -> list[str]:
    if bad := [name for name in names if name in marked]:
        note(f"Left out, as marked bad: {listing(bad, 30)}.")
    return [name for name in names if name not in marked]


def _counts(types: dict[str, str]) -> str:
    return listing(f"{count} {kind}" for kind, count in Counter(types.values()).items())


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
    eeg = channels_of(data, "eeg")
    ends = zip(eeg, split_names(eeg), strict=True)
    referential = [name for name, (_, own) in ends if own is None]
    if reference is None or len(referential) < 2:
        return data
    # MNE will not re-reference under waiting projectors. They go on waiting afterwards.
    projectors = data.info["projs"]
    waiting = [one for one in projectors if not (one["active"] or is_average_reference(one))]
    data.del_proj([i for i, projector in enumerate(projectors) if not projector["active"]])
    channels = referential if reference == "average" else _channels(reference, referential)
    data.info["bads"] = [name for name in eeg if name not in referential]  # MNE skips them
    data.set_eeg_reference(list(channels))
    data.info["bads"] = []
    return data.add_proj(waiting) if waiting else data
