"""Events and conditions: finding them, and choosing by name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from headfem.io.mne_files import through_mne
from headfem.model.errors import HeadFemError, Ints, listing
from headfem.model.progress import note

type Event = str | int | Sequence[str | int] | None

# How MNE, EEGLAB, BrainVision and BIDS mark a join, and how MNE marks a stretch with no data.
_JOIN = r"edge(?![a-z])|(bad.)?boundary$|new segment|(stimulus/|comment/)?dc correction"
_GAP = r"bad_acq_skip|bad_disconnection"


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
    return np.unique(np.clip([0, *starts, raw.n_times], 0, raw.n_times)).astype(int)


def find_events(raw: Any) -> dict[str, Ints]:
    """The sample numbers of each kind of event, from annotations and from a stim channel."""
    with through_mne("read the recording's events", "Check its markers.") as mne:
        pattern = r"(?i)^(?!bad|edge|boundary|new segment)"
        found = {}
        if any(re.match(pattern, name) for name in raw.annotations.description):
            events, codes = mne.events_from_annotations(raw, event_id=None, regexp=pattern)
            found = {str(name): events[events[:, 2] == code, 0] for name, code in codes.items()}
        if "stim" in raw.get_channel_types():
            # BioSemi keeps the amplifier's state in the high bits.
            mask = 0xFFFF if "Status" in raw.ch_names else None
            events = mne.find_events(raw, shortest_event=1, consecutive=True, mask=mask)
            for code in np.unique(events[:, 2]):
                found.setdefault(str(code), events[events[:, 2] == code, 0])
    return {name: samples for name, samples in found.items() if len(samples)}


def choose(counts: Mapping[str, int], event: Event, default: str) -> list[str]:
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
