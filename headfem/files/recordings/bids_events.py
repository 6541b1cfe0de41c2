"""A BIDS ``_events.tsv``, whose events MNE-BIDS names, put on continuous data or on trials."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_memory
from headfem.core.log import note
from headfem.files.bids import Record, merged_json, read_table, sidecars_of
from headfem.files.foreign import through_mne
from headfem.files.recordings.amplifiers import cut_trials
from headfem.files.rows import number

LISTED_TYPE = "headfem_trial_type"  # with LISTED_CODES, the keys of a listed annotation's extras
LISTED_CODES = "headfem_codes"
_TYPE_COLUMNS = ("trial_type", "stim_type", "event_type", "value")  # the first that is filled
_TIMING_COLUMNS = ("onset", "duration", "sample", "response_time", "hed")
_NEAR = 1.5  # samples: writers count from zero or from one, and round


class ListedEvent(NamedTuple):
    """A row of events.tsv."""

    onset: float  # in s from the first sample
    duration: float
    name: str  # MNE-BIDS's: the trial type, with "/" and the value if it has several
    trial_type: str  # empty in a row that has a value alone
    codes: tuple[str, ...]  # what else it may be asked for by: its value and its event_type


def plain_code(text: str) -> str:
    """A whole number without the ".0" that pandas gives it in a column with gaps."""
    return re.sub(r"^([-+]?\d+)[.,]0*$", r"\1", text)


def read_events(path: Path) -> list[ListedEvent]:
    """The events in a table, in its order."""
    rows = [row for row in read_table(path, "onset", _TYPE_COLUMNS) if _is_timed(path, row)]
    column = next((key for key in _TYPE_COLUMNS if any(key in r.cells for r in rows)), None)
    if column is None:
        _note_unused_columns(path, rows)
    values = [plain_code(row.cells.get("value", "")) for row in rows]
    types = [plain_code(row.cells.get(column, "")) if column else "event" for row in rows]
    for i, value in enumerate(values):
        # EEGLAB's export leaves its joins in this column, whatever the type.
        if value.casefold() == "boundary" or (not types[i] and value.startswith("BAD_")):
            types[i] = value
    renumbered = _is_count(types, values)
    events = []
    for row, name, kind, value in zip(
        rows, _names(path, types, values), types, values, strict=True
    ):
        numbers = [digits.lstrip("0") for digits in re.findall(r"\d+", kind)]
        if renumbered and numbers and value not in numbers:
            value = ""  # the type holds the trigger, which this number would be mistaken for
        codes = (value, row.cells.get("event_type", ""))
        onset = number(row.cells["onset"]) or 0.0
        duration = np.nan_to_num(number(row.cells.get("duration", "")) or 0.0)
        others = tuple(code for code in codes if code and code != kind)
        events.append(ListedEvent(onset, max(float(duration), 0.0), name, kind, others))
    return [event for event in events if event.trial_type or event.codes]


def apply_events(mne: Any, path: Path, data: Any) -> Any:
    """The Raw or Epochs of this file, with the events that its events.tsv lists."""
    if not (tables := sidecars_of(path, "events.tsv")):
        return data
    events = read_events(tables[0])
    if isinstance(data, mne.io.BaseRaw):
        if (trials := _as_trials(mne, data, events, _stated(path))) is None:
            _annotate(tables[0], data, events)
            return data
        data = trials
    if isinstance(data, mne.BaseEpochs) and events:
        _name_trials(tables[0], data, events)
    return data


def _stated(recording: Path) -> dict[str, Any]:
    """What the recording's own JSON says. The samples can be read without it."""
    kind = recording.name.rpartition("_")[2].partition(".")[0]
    try:
        return merged_json(sidecars_of(recording, f"{kind}.json"))
    except HeadFemError as error:
        note(f"{error} The recording is taken to be continuous.")
        return {}


def _is_timed(path: Path, record: Record) -> bool:
    if (onset := number(record.cells["onset"])) is None:
        raise record.row.fault(path, "has an onset that is no number. Give seconds.")
    return bool(np.isfinite(onset))


def _note_unused_columns(path: Path, rows: list[Record]) -> None:
    titles = {key for row in rows for key in row.cells} - set(_TIMING_COLUMNS)
    if varied := sorted(key for key in titles if len({row.cells.get(key) for row in rows}) > 1):
        note(
            f"{path.name} has no trial_type, so all its rows are one event. If the column "
            f"{listing(varied)} holds the conditions, give it the title trial_type."
        )


def _is_count(types: list[str], values: list[str]) -> bool:
    """Whether the values are 1, 2, 3, ..., as MNE-BIDS numbers the types anew in each file."""
    small = {int(value) for value in values if value.isdecimal() and len(value) < 4}
    one_each = len(set(zip(types, values, strict=True))) == len(set(types)) == len(set(values))
    return one_each and small == set(range(1, len(small) + 1))


def _names(path: Path, types: list[str], values: list[str]) -> list[str]:
    """What MNE-BIDS calls each row. It reads only tidy tables, so it is shown a tidy copy."""
    from mne_bids import events_file_to_annotation_kwargs

    pairs = list(dict.fromkeys(pair for pair in zip(types, values, strict=True) if pair[0]))
    if not pairs:
        return ["n/a"] * len(types)
    longest = max(len(kind) + len(value) for kind, value in pairs)
    check_memory(f"Reading {path}", 100 * longest * len(pairs), "Shorten its names of events.")
    lines = ["onset\tduration\ttrial_type\tvalue"]
    for kind, value in pairs:
        lines.append(
            "\t".join(cell.replace("\t", " ") for cell in ("0", "0", kind, value or "n/a"))
        )
    with tempfile.TemporaryDirectory() as folder, through_mne(f"read {path}", "Check its events."):
        tidy = Path(folder, "events.tsv")
        tidy.write_text("\n".join(lines), encoding="utf-8")
        described = events_file_to_annotation_kwargs(tidy)["description"]
    names = dict(zip(pairs, map(str, described), strict=True))
    return [names.get(pair, "n/a") for pair in zip(types, values, strict=True)]


def _annotate(table: Path, raw: Any, events: list[ListedEvent]) -> None:
    half = 0.5 / raw.info["sfreq"]
    inside = sorted({event for event in events if -half <= event.onset <= raw.times[-1] + half})
    onsets = {event.onset for event in inside}
    if outside := {event.onset for event in events} - onsets:
        if len(outside) > len(onsets):
            note(f"Most onsets in {table.name} lie outside the recording, so it is not used.")
            return
        note(f"{len(outside)} onsets in {table.name} lie outside the recording: left out.")
    if inside:
        raw.annotations.append(
            [raw.first_time + event.onset for event in inside],
            [event.duration for event in inside],
            [event.name for event in inside],
            extras=[{LISTED_TYPE: e.trial_type, LISTED_CODES: "\n".join(e.codes)} for e in inside],
        )


def _as_trials(mne: Any, raw: Any, events: list[ListedEvent], stated: dict[str, Any]) -> Any:
    """Epochs, if the sidecar says that the file holds trials end to end, and the events agree."""
    seconds = stated.get("EpochLength")
    if stated.get("RecordingType") != "epoched" or not isinstance(seconds, int | float):
        return None
    length = round(seconds * raw.info["sfreq"]) if 0 < seconds < raw.times[-1] else 0
    if not length or raw.n_times % length:
        return None
    count = raw.n_times // length
    samples = np.unique([round(e.onset * raw.info["sfreq"]) for e in events if _is_trial(e)])
    samples = samples[(samples >= 0) & (samples < raw.n_times)].astype(int)
    offsets, hits = np.unique(samples % length, return_counts=True)
    if not (hits == count).any():
        return None
    zero = int(offsets[hits == count].max())  # a mark of each trial's start may come before it
    trials = [(raw.first_samp + i * length + zero, "") for i in range(count)]
    return cut_trials(mne, raw, trials, -zero, length - zero).load_data()


def _is_trial(event: ListedEvent) -> bool:
    return not re.match(r"bad|edge|boundary|new segment", event.trial_type, re.IGNORECASE)


def _name_trials(table: Path, epochs: Any, events: list[ListedEvent]) -> None:
    """Name each trial after the event at its time zero. Other names follow as MNE's tags."""
    events = [event for event in events if _is_trial(event)]
    count, length = len(epochs.events), len(epochs.times)
    zeros = length * np.arange(count) - epochs.times[0] * epochs.info["sfreq"]
    samples = epochs.info["sfreq"] * np.array([event.onset for event in events])
    # Onsets count through the trials as they are stored, end to end.
    at_zero = [np.flatnonzero(np.abs(samples - zero) < _NEAR) for zero in zeros]
    if sum(len(rows) > 0 for rows in at_zero) <= count / 2:
        if len(events) != count:
            note(f"The onsets in {table.name} are not those of the file's trials: it is not used.")
            return
        at_zero = [np.array([row]) for row in np.argsort(samples, kind="stable")]
    types = {tag for event in events for tag in event.trial_type.split("/")}
    own = {code: name for name, code in epochs.event_id.items()}
    names = []
    for code, rows in zip(epochs.events[:, 2], at_zero, strict=True):
        tags = _tags(events[row].trial_type for row in rows)
        others = _tags([*(code for row in rows for code in events[row].codes), own[code]])
        # A code must not pass for the trial type that is spelt like it.
        tags += [f"code {tag}" if tag in types else tag for tag in others if tag not in tags]
        names.append("/".join(tags))
    epochs.event_id = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    epochs.events[:, 2] = [epochs.event_id[name] for name in names]


def _tags(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(tag for name in names for tag in name.split("/") if tag))
