"""Events and conditions: finding them, and choosing by name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from headfem.core.arrays import Ints
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.files.foreign import through_mne

type Event = str | int | Sequence[str | int] | None

# How MNE, EEGLAB, BrainVision and BIDS mark a join, and how MNE marks a stretch with no data.
_JOIN = r"edge(?![a-z])|(bad.)?boundary$|new segment|(stimulus/|comment/)?dc correction"
_GAP = r"bad_acq_skip|bad_disconnection|bad_impedance"
_NEW_EPOCH = 1 << 16  # BioSemi raises this bit of its Status channel after a pause


def segments(raw: Any) -> Ints:
    """The samples that bound the unbroken stretches of a Raw, from 0 to ``n_times``."""
    marks, times = raw.annotations, []
    for onset, duration, name in zip(marks.onset, marks.duration, marks.description, strict=True):
        if re.match(_GAP, name, re.IGNORECASE):
            times += [onset, onset + duration]
        elif re.match(_JOIN, name, re.IGNORECASE):
            times.append(onset)  # EEGLAB's duration is that of the data that were cut out
    # EEGLAB puts its mark half a sample before the new stretch, and the others on its start.
    starts = np.ceil((np.array(times) - raw.first_time) * raw.info["sfreq"] - 0.25)
    if "Status" in raw.ch_names and raw.get_channel_types("Status") == ["stim"]:
        resumed = np.diff(_codes(raw, "Status") & _NEW_EPOCH) > 0
        starts = np.append(starts, np.flatnonzero(resumed) + 1)
    return np.unique(np.clip([0, *starts, raw.n_times], 0, raw.n_times)).astype(int)


def mark_breaks(raw: Any) -> Any:
    """Annotate each break in place as MNE does a join, so that no trial or filter crosses it."""
    onsets = raw.first_time + segments(raw)[1:-1] / raw.info["sfreq"]
    for name in ("BAD boundary", "EDGE boundary") if len(onsets) else ():
        raw.annotations.append(onsets, 0, name)
    return raw


def find_events(raw: Any) -> dict[str, Ints]:
    """The sample numbers of each kind of event, from annotations and from stim channels."""
    with through_mne("read the recording's events", "Check its markers.") as mne:
        pattern = rf"(?i)^(?!bad|edge|boundary|{_JOIN})"
        found = {}
        if any(re.match(pattern, name) for name in raw.annotations.description):
            events, codes = mne.events_from_annotations(raw, event_id=None, regexp=pattern)
            found = {str(name): events[events[:, 2] == code, 0] for name, code in codes.items()}
        types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        # EGI has a channel for each annotation, and Neuromag one that sums the single lines.
        lines = [name for name, kind in types.items() if kind == "stim" and name not in found]
        triggers: dict[int, list[int]] = {}
        for name in [name for name in ("STI101", "STI 014") if name in lines][:1] or lines:
            values = _codes(raw, name)
            if name == "Status":  # BioSemi keeps the amplifier's state in the high bits
                values &= _NEW_EPOCH - 1
            for at in _onsets(values):
                triggers.setdefault(values[at], []).append(raw.first_samp + at)
        for code in sorted(triggers):
            found.setdefault(str(code), np.unique(triggers[code]))
    return {name: samples for name, samples in found.items() if len(samples)}


def _codes(raw: Any, channel: str) -> Ints:
    with through_mne("read the recording's triggers", "Copy or export the file again."):
        return np.abs(np.rint(np.nan_to_num(raw.get_data([channel])[0]))).astype(np.int64)


def _onsets(codes: Ints) -> Ints:
    """The samples at which a trigger line leaves its idle level. A line's return is no event."""
    levels, counts = np.unique(codes, return_counts=True)
    resting = levels[0] != 0 and counts.max() > 0.75 * len(codes)
    active = codes ^ (levels[counts.argmax()] if resting else 0)
    before, now, after = active[:-1], active[1:], np.append(active[2:], 0)[: len(codes) - 1]
    # Lines that rise one sample apart pass through a code that nobody sent.
    passing = (now & ~after == 0) & (after != now)
    return np.flatnonzero((now & ~before != 0) & ~passing) + 1


def choose_events(counts: Mapping[str, int], event: Event, default: str) -> list[str]:
    """The names that the user means, given how many trials each has."""
    choices = listing((f"{name!r} ({count})" for name, count in counts.items()), 30)
    wanted = [event] if isinstance(event, str | int | np.integer) else list(event or ())
    if not wanted:
        if len(counts) > 1:
            note(f"No event was named, so {default!r} is used. The recording has: {choices}.")
        return [default]
    chosen: list[str] = []
    for name in wanted:
        if not (found := _matches(str(name), list(counts))):
            advice = f"Use one of: {choices}." if counts else "It has no events: leave that out."
            raise HeadFemError(f"The recording has no event {str(name)!r}. {advice}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _matches(wanted: str, names: list[str]) -> list[str]:
    """The exact name; else any case and spacing; else MNE's tags, as "left" for "visual/left"."""

    def tags(name: str) -> list[str]:
        return "".join(name.casefold().split()).split("/")

    return (
        [name for name in names if name == wanted]
        or [name for name in names if tags(name) == tags(wanted)]
        or [name for name in names if set(tags(wanted)) <= set(tags(name))]
    )
