"""What a BIDS ``_channels.tsv`` says of a recording's channels.

MNE-BIDS reads this table only inside a whole dataset, and only if it lists every channel.
"""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from headfem.core.errors import listing
from headfem.core.log import note
from headfem.core.names import match_names, modern, standard_direction
from headfem.files.bids import Record, read_table, sidecars_of

_POTENTIALS = ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")
_TYPES = {kind: kind for kind in _POTENTIALS}
_TYPES |= {"heog": "eog", "veog": "eog", "ekg": "ecg", "trig": "stim"}
_GOOD = ("good", "ok")
_EARS = ("a1", "a2", "m1", "m2")


class ListedChannels:
    """The rows of a recording's channels.tsv, by the recording's names. There may be none."""

    def __init__(self, recording: Path, names: list[str]) -> None:
        self._rows: dict[str, Record] = {}
        self._path = next(iter(sidecars_of(recording, "channels.tsv")), recording)
        if self._path == recording:
            return
        rows = read_table(self._path, "name", ("type", "units", "status", "reference"))
        listed = [row.cells["name"] for row in rows]
        places = match_names(listed, names)
        self._rows = {names[at]: r for at, r in zip(places, rows, strict=True) if at is not None}
        if absent := [name for at, name in zip(places, listed, strict=True) if at is None]:
            note(f"{self._path.name} lists channels that the recording lacks: {listing(absent)}.")

    @property
    def units(self) -> dict[str, str]:
        """Each channel's unit as it is spelt, or an empty text."""
        return {name: row.cells.get("units", "") for name, row in self._rows.items()}

    def set_types_and_bads(self, parts: list[Any]) -> None:
        """Change the MNE objects of one file in place."""
        before = dict(zip(parts[0].ch_names, parts[0].get_channel_types(), strict=True))
        types = {}
        for name, row in self._rows.items():
            stated = row.cells.get("type", "ref").casefold()
            kind = _TYPES.get(stated, "misc")
            # Most formats have no types, so that MNE calls every channel EEG.
            if stated != "ref" and before[name] in _POTENTIALS and kind != before[name]:
                types[name] = kind
        if others := [name for name in types if before[name] == "eeg"]:
            note(f"By {self._path.name}, these are no scalp EEG: {listing(others)}.")
        bads = self._bads()
        for part in parts:
            part.set_channel_types(types, on_unit_change="ignore")
            _mark_bad(part, bads)

    def set_references(self, parts: list[Any]) -> None:
        """Where the EEG has several references, name each channel's in place, as in "C3-M1"."""
        references = self._references(parts[0].info)
        counts = Counter(modern(reference) for reference in references.values())
        if len(counts) < 2:
            return
        stated = {name: reference for name, reference in references.items() if reference}
        told = f"By {self._path.name}, the channels have several references"
        if all(_reads_as_pair(name, reference) for name, reference in stated.items()):
            renamed = {n: f"{n}-{ref}" for n, ref in stated.items() if modern(n) != modern(ref)}
            note(f"{told}, and are now named after them: {listing(renamed.values(), 4)}.")
            for part in parts:
                part.rename_channels(renamed)
            return
        usual = counts.most_common(1)[0][0]
        others = [name for name, reference in references.items() if modern(reference) != usual]
        note(f"{told}. Those without the commonest are left out: {listing(others)}.")
        for part in parts:
            _mark_bad(part, others)

    def _references(self, info: Any) -> dict[str, str]:
        """The reference that is stated for each good EEG channel, or else an empty text."""
        stated = {name: row.cells.get("reference", "") for name, row in self._rows.items()}
        used = {modern(reference) for reference in stated.values()}
        references = {}
        for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True):
            is_reference = modern(name) in used and not stated.get(name)
            names_its_own = re.search(r"\w-\w", name)
            if kind == "eeg" and not (name in info["bads"] or is_reference or names_its_own):
                references[name] = stated.get(name, "")
        return references

    def _bads(self) -> list[str]:
        """All channels but the good ones and those with no status."""
        states = {}
        for name, (cells, row) in self._rows.items():
            slipped = "status" not in cells and "bad" in row.cells  # into another column
            states[name] = "bad" if slipped else cells.get("status", "good").casefold()
        unknown = [name for name, state in states.items() if state not in (*_GOOD, "bad")]
        if len(unknown) > len(states) / 2:
            raise self._rows[unknown[0]].row.fault(self._path, "has no status. Use good or bad.")
        if unknown:
            which = listing(f"{name} ({states[name]!r})" for name in unknown)
            note(f"In {self._path.name}, a status that is not 'good' counts as bad: {which}.")
        return [name for name, state in states.items() if state not in _GOOD]


def _reads_as_pair(name: str, reference: str) -> bool:
    """Whether "name-reference" will be known for an electrode and its own reference."""
    plain_word = re.fullmatch(r"(?!(ref\d?|le|ar|av|avg|car)$)[^-]+", reference, re.IGNORECASE)
    return modern(reference) in _EARS or (bool(plain_word) and standard_direction(name) is not None)


def _mark_bad(part: Any, names: list[str]) -> None:
    part.info["bads"] = list(dict.fromkeys(part.info["bads"] + names))
