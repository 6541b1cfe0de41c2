"""What MNE passes over in an EDF or BDF file: the units as spelt, and the pauses of EDF+D."""

import re
from pathlib import Path
from typing import Any

import numpy as np

_WIDTHS = {".edf": 2, ".bdf": 3}  # bytes in a sample
# Of the header's columns: the bytes for each signal that come before, and its own.
_LABEL, _UNIT, _SAMPLES = (0, 16), (96, 8), (216, 8)


def header_units(path: Path, raw: Any) -> dict[str, str]:
    """The unit that the header gives each channel. Empty for files of other formats."""
    if path.suffix.lower() not in _WIDTHS:
        return {}
    units = _column(path, *_UNIT)
    return {name: units[i] for name, i in zip(raw.ch_names, raw._raw_extras[0]["sel"], strict=True)}  # noqa: SLF001


def open_edf(mne: Any, path: Path) -> Any:
    """A Raw in which each pause is a boundary, and each annotation lies at its own sample."""
    try:
        raw = mne.io.read_raw(path, encoding=(encoding := "utf8"))
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = mne.io.read_raw(path, encoding=(encoding := "latin1"))
    with path.open("rb") as file:
        if file.read(256)[193:197] != b"DF+D":
            return raw
    starts = _record_starts(path)
    length = raw.n_times / raw.info["sfreq"] / len(starts)
    stored = length * np.arange(len(starts))
    joins = stored[1:][np.abs(np.diff(starts) - length) > 0.5 / raw.info["sfreq"]]
    if len(joins):
        # The records are stored end to end, but the annotations follow the clock.
        marks = mne.read_annotations(path, encoding=encoding)
        record = np.maximum(np.searchsorted(starts, marks.onset + 1e-6) - 1, 0)
        since = marks.onset - starts[record]
        kept = since < length
        onsets = (stored[record] + since)[kept]
        raw.set_annotations(mne.Annotations(onsets, marks.duration[kept], marks.description[kept]))
        raw.annotations.append(joins, 0, "boundary")
    return raw


def _column(path: Path, before: int, width: int) -> list[str]:
    with path.open("rb") as file:
        count = int(file.read(256)[252:].strip(b" \0"))
        file.seek(256 + before * count)
        return [file.read(width).decode("latin-1").strip(" \0") for _ in range(count)]


def _record_starts(path: Path) -> Any:
    """Each data record's time in s after the first, with which its annotations begin."""
    labels = _column(path, *_LABEL)
    sizes = _WIDTHS[path.suffix.lower()] * np.array(_column(path, *_SAMPLES), int)
    signal = next(i for i, label in enumerate(labels) if label.endswith("DF Annotations"))
    starts = []
    with path.open("rb") as file:
        for at in range(
            256 * (len(labels) + 1), path.stat().st_size - sizes.sum() + 1, sizes.sum()
        ):
            file.seek(at + sizes[:signal].sum())
            starts.append(float(re.split(b"[\x14\x15]", file.read(sizes[signal]))[0]))
    return np.array(starts) - starts[0]
