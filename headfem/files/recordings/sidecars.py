"""The BIDS ``_channels.tsv`` and ``_events.tsv`` of a recording, in a data set or loose."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.core.names import match_names
from headfem.files.rows import number
from headfem.files.text import read_text

_TYPES = {kind: kind for kind in ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")}
_TYPES |= {"heog": "eog", "veog": "eog", "ekg": "ecg", "trig": "stim"}


def apply_channels(path: Path, parts: list[Any]) -> dict[str, str]:
    """Set the channels' types and mark the bad ones, in place. Returns the listed units."""
    if (sidecar := _find(path, "channels")) is None:
        return {}
    rows, names = filled_rows(sidecar, "name"), parts[0].ch_names
    places = match_names([row["name"] for row in rows], names)
    found = {names[at]: row for at, row in zip(places, rows, strict=True) if at is not None}
    if absent := [row["name"] for at, row in zip(places, rows, strict=True) if at is None]:
        note(f"{sidecar.name} lists channels that the recording lacks: {listing(absent)}.")
    before = dict(zip(names, parts[0].get_channel_types(), strict=True))
    # Most formats have no types, so that MNE calls every channel EEG. Other types are known.
    types = {
        name: _TYPES.get(row["type"].casefold(), "misc")
        for name, row in found.items()
        if before[name] == "eeg" and row.get("type", "").casefold() not in ("", "eeg", "ref")
    }
    bads = [name for name, row in found.items() if row.get("status", "").casefold() == "bad"]
    if types:
        note(f"By {sidecar.name}, these are no scalp EEG: {listing(types)}.")
    for part in parts:
        part.set_channel_types(types, on_unit_change="ignore")
        part.info["bads"] = list(dict.fromkeys(part.info["bads"] + bads))
    return {name: row.get("units", "") for name, row in found.items()}


def apply_events(path: Path, raw: Any) -> None:
    """Annotate a Raw with the listed events. They replace its own of the same names."""
    if (sidecar := _find(path, "events")) is None:
        return
    events = set()
    for row in filled_rows(sidecar, "onset"):
        onset, duration = (number(row.get(key, "")) for key in ("onset", "duration"))
        if onset is None:
            raise HeadFemError(f"{sidecar} has the onset {row['onset']!r}. Give seconds.")
        names = {row.get(key) for key in ("trial_type", "event_type", "value")} - {None, ""}
        for name in names or {"event"}:
            events.add((onset, np.nan_to_num(duration or 0.0), name))
    half = 0.5 / raw.info["sfreq"]
    inside = sorted(event for event in events if -half <= event[0] <= raw.times[-1] + half)
    if outside := {event[0] for event in events - set(inside) if np.isfinite(event[0])}:
        if len(outside) > len({event[0] for event in inside}):
            note(f"Most onsets in {sidecar.name} lie outside the recording, so it is not used.")
            return
        note(f"{len(outside)} onsets in {sidecar.name} lie outside the recording: left out.")
    if inside:
        onsets, durations, labels = zip(*inside, strict=True)
        marks = raw.annotations
        own = [name in labels and not name.lower().startswith("bad") for name in marks.description]
        marks.delete(np.flatnonzero(own))
        marks.append(raw.first_time + np.array(onsets), durations, labels)


def inherited(path: Path, ending: str, free: str | None = None) -> list[Path]:
    """The sidecars whose entities are all this file's, as BIDS inherits them: the nearest first.

    ``ending`` is such as "events.tsv". The ``free`` entity may have any value.
    """
    entities, folders = set(path.name.split("_")[:-1]), list(path.absolute().parents)[:4]
    roots = [i for i, at in enumerate(folders) if (at / "dataset_description.json").exists()]

    def fits(file: Path) -> bool:
        *parts, last = file.name.split("_")
        own = all(part in entities or part.partition("-")[0] == free for part in parts)
        return own and last == ending and bool(parts or roots)

    return [
        file
        for folder in folders[: roots[0] + 1 if roots else 1]
        for file in sorted(folder.glob(f"*{ending}"), key=lambda f: (-f.name.count("_"), f))
        if fits(file)
    ]


def _find(path: Path, kind: str) -> Path | None:
    if not re.fullmatch(r"(.+)_(i?eeg|meg)\.[\w.]+", path.name, re.IGNORECASE):
        return None
    return next(iter(inherited(path, f"{kind}.tsv")), None)


def filled_rows(path: Path, needed: str) -> list[dict[str, str]]:
    """The rows that have a value in the needed column, by header, without the cells of "n/a"."""
    try:
        lines = [line for line in csv.reader(read_text(path).split("\n"), delimiter="\t") if line]
    except csv.Error as error:
        raise HeadFemError(f"{path} is no table ({error}). Repair or remove it.") from error
    header = [cell.strip().casefold() for cell in lines[0]] if lines else [needed]
    if needed not in header:
        raise HeadFemError(f"{path} has no column {needed!r} between tabs. Repair or remove it.")
    rows = (zip(header, map(str.strip, line), strict=False) for line in lines[1:])
    filled = (
        {key: cell for key, cell in row if cell.casefold() not in ("", "n/a")} for row in rows
    )
    return [row for row in filled if needed in row]
