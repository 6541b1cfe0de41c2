"""Amplifiers' formats for which ``mne.io.read_raw`` alone fails, or gives the wrong thing."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError
from headfem.files.fif import head_landmarks


def open_cnt(mne: Any, path: Path) -> list[Any]:
    """ANT Neuro and Neuroscan share the suffix."""
    with path.open("rb") as file:
        start = file.read(4)
    if start in (b"RIFF", b"RF64"):
        return [mne.io.read_raw_ant(path, impedance_annotation="BAD_impedance")]
    return [_neuroscan_samples(mne, path)]


def _neuroscan_samples(mne: Any, path: Path) -> Any:
    """The header need not tell 16 bits from 32. Read at the wrong width, a signal is rough."""
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError:
        pass
    short, long = (
        mne.io.read_raw_cnt(path, data_format=width, recompute_n_samples=True)
        for width in ("int16", "int32")
    )

    def roughness(raw: Any) -> float:
        # Each wrong reading interleaves two signals, so that neighbours differ more than
        # samples two apart do.
        values = raw.get_data(stop=min(raw.n_times, 4000))
        near, far = (np.abs(values[:, n:] - values[:, :-n]).sum() for n in (1, 2))
        return float(near / far) if far else np.inf

    # Read as 32 bits, 16-bit samples stay smooth, so only the 16-bit reading tells.
    return short if roughness(short) < 1.5 else long


def open_mff(mne: Any, path: Path) -> list[Any]:
    """EGI's continuous or segmented data, or its averages with time zero at their event."""
    import mffpy

    if not (path / "categories.xml").exists():
        return [mne.io.read_raw_egi(path)]
    categories = mffpy.Reader(str(path)).categories.categories
    if all(len(segments) == 1 for segments in categories.values()):
        averages = mne.read_evokeds_mff(path)
        for evoked in averages:
            segment = categories[evoked.comment][0]
            evoked.shift_time((segment["beginTime"] - segment["evtBegin"]) / 1e6)
        return list(averages)
    raw = mne.io.read_raw_egi(path)
    kept = [(name, s) for name, found in categories.items() for s in found if s["status"] != "bad"]
    if not kept:
        raise HeadFemError(f"Every segment of {path} is marked bad. Keep some in Net Station.")
    samples, first = raw.info["sfreq"] / 1e6, kept[0][1]  # the times are in µs
    trials = [(round(s["evtBegin"] * samples), name) for name, s in kept]
    start, end = (round((first[k] - first["evtBegin"]) * samples) for k in ("beginTime", "endTime"))
    return [cut_trials(mne, raw, trials, start, end)]


def open_curry(mne: Any, path: Path) -> list[Any]:
    """Curry's x runs to the left and its y to the back, which MNE takes for its head frame."""
    import curryreader
    from mne.io.curry.curry import RawCurry

    # read_raw_curry needs pandas for epochs, starts them at time zero, and reads no averages.
    raw = RawCurry(path)
    if not head_landmarks(raw.info):
        for channel, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
            if kind == "eeg":
                channel["loc"][:2] *= -1
    data = Path(raw.filenames[0])
    headers = (data.with_suffix(suffix) for suffix in (".cdt.dpa", ".cdt.dpo", ".dap"))
    header = next(file for file in headers if file.exists()).read_text("latin-1")
    if "EPOCH_INFORMATION START_LIST" not in header:
        return [raw]
    found = curryreader.read(str(data), plotdata=0, verbosity=1)
    if not len(rows := np.array(found["epochinfo"], int)):  # trials averaged, total, type, ...
        return [raw]
    offset = re.search(r"(?i)trigger_?offset_?usec\s*=\s*(\S+)", header)
    start = round(float(offset[1]) * raw.info["sfreq"] / 1e6) if offset else 0
    length = raw.n_times // len(rows)
    names = found["epochlabels"]
    trials = [(i * length - start, name) for i, name in enumerate(names)]
    if (rows[:, 0] <= 1).all():
        return [cut_trials(mne, raw, trials, start, start + length)]
    pieces = np.split(raw.get_data(stop=length * len(rows)), len(rows), axis=1)
    return [
        mne.EvokedArray(piece, raw.info, start / raw.info["sfreq"], name, max(int(count), 1))
        for piece, name, count in zip(pieces, names, rows[:, 0], strict=True)
    ]


def cut_trials(mne: Any, raw: Any, trials: list[tuple[int, str]], start: int, end: int) -> Any:
    """Trials by their event's sample and name, from ``start`` to before ``end`` samples."""
    codes = {name: code for code, name in enumerate(dict.fromkeys(n for _, n in trials), 1)}
    events = np.array(sorted((at, 0, codes[name]) for at, name in trials))
    first, last = np.array([start, end - 1]) / raw.info["sfreq"]
    options = {"baseline": None, "reject_by_annotation": False, "event_repeated": "merge"}
    return mne.Epochs(raw, events, codes, first, last, **options)
