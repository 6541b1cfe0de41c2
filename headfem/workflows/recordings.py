"""From a recording to an average whose channels have places on a head."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from headfem.io import erp, montages
from headfem.io.events import Event
from headfem.io.files import existing
from headfem.io.recording_files import open_recording
from headfem.model.electrodes import Electrodes
from headfem.model.errors import HeadFemError, listing
from headfem.model.head import HeadMesh
from headfem.model.names import wire
from headfem.model.progress import note
from headfem.workflows.electrodes import Alignment, align_electrodes, read_electrodes

_FEWEST = 3  # channels


def read_evoked(
    recording: Any,
    *,
    event: Event = None,
    window: erp.Span | None = None,
    baseline: erp.Span | str | None = "auto",
    highpass: float | None = None,
    lowpass: float | None = None,
    notch: float | None = None,
    reject: float | Mapping[str, float] | None = None,
    reference: str | Sequence[str] | None = "average",
    bads: str | Sequence[str] = (),
    continuous: bool = False,
    sfreq: float | None = None,
    unit: str | None = None,
) -> Any:
    """Make an ``mne.Evoked`` of a recording's good EEG channels. The input is not changed.

    Args:
        recording: a file that MNE reads, a table of samples, or an Evoked, Epochs or Raw.
        event: a condition, annotation or trigger code, or several to pool. By default the first
            average or the commonest event, with a note of the others.
        window: start and end in s. By default -0.2 to 0.6 around the events of continuous data.
        baseline: start and end in s of the stretch whose mean is subtracted; None in it stands
            for the data's edge. "auto" takes all before time zero if the data have no baseline.
        highpass: in Hz.
        lowpass: in Hz.
        notch: the mains frequency in Hz. Its harmonics go too.
        reject: drop trials in which a channel swings by more than this, in V peak to peak.
            MNE's {"eeg": limit} will do too.
        reference: "average", one or more channels, or None to keep the recording's.
        bads: channels to leave out, besides those that the recording marks.
        continuous: ignore events, and take the window from the recording's start, unaveraged.
        sfreq: the rate in Hz of a table with no times.
        unit: "V", "mV", "uV" or "nV", for a table that states none.
    """
    if isinstance(reject, Mapping):
        if "eeg" not in reject:
            raise HeadFemError("reject has no entry 'eeg'. Give the limit for the EEG, in V.")
        if others := [kind for kind in reject if kind != "eeg"]:
            note(f"Only the EEG rejects trials, so the limits for {listing(others)} are unused.")
        reject = reject["eeg"]
    settings = erp.Settings(
        event=event,
        window=window,
        baseline=baseline,
        highpass=highpass,
        lowpass=lowpass,
        notch=notch,
        reject=reject,
        reference=reference,
        bads=bads,
        continuous=continuous,
    )
    if isinstance(recording, str | os.PathLike):
        found = open_recording(existing(recording), sfreq, unit)
    else:
        found = list(recording) if isinstance(recording, list | tuple) else [recording]
    if not found or not all(hasattr(one, "info") and hasattr(one, "times") for one in found):
        raise HeadFemError(
            f"The recording is a {type(recording).__name__}. Give a file, or an MNE Evoked, "
            "Epochs or Raw."
        )
    return erp.average(found, settings)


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
    wiring = wire(channels, cap.names)
    if len(wiring) < max(_FEWEST, min(len(channels), len(cap)) / 2):
        raise _unmatched(channels, None if standard else cap, len(wiring))
    if standard:
        note("The recording has no positions, so its channels take the sites of the 10-05 system.")
    if spare := [name for i, name in enumerate(channels) if i not in wiring]:
        note(f"There is no position for {listing(spare, 30)}: left out.")
    places = list(dict.fromkeys(place for ends in wiring.values() for place in ends))
    cap = cap.pick([cap.names[place] for place in places])
    kept = [channels[i] for i in wiring]
    if all(len(ends) == 1 for ends in wiring.values()):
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
