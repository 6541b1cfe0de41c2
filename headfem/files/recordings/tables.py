"""A table of samples as a recording: a column for each channel, or a row for each."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice, check_positive, listing
from headfem.core.limits import check_limit
from headfem.core.log import note
from headfem.files.foreign import through_mne
from headfem.files.rows import Row, number, read_rows
from headfem.files.tables import AXES, Table, find_table, is_numeric

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_UNITS = _VOLTS | _SECONDS
_TIME = {"time", "times", "t", "timestamp", "timestamps", "latency", "seconds", "ms"}
_EVENTS = {"event", "events", "trigger", "triggers", "stim", "marker", "markers", "status"}
_COUNTERS = {"", "index", "sample", "samples", "n", "unnamed0"}


def read_sample_table(path: Path, sfreq: float | None, unit: str | None) -> Any:
    """An ``mne.Evoked``, or a Raw if there is a column of events."""
    if unit is not None:
        unit = str(unit).casefold().replace("μ", "u")
        check_choice("The samples' unit", unit, _VOLTS)
    table = _table(path, read_rows(path))
    if worded := [i for i in range(len(table.keys)) if table.is_text(i)]:
        note(
            f"The columns {listing(table.names[i] for i in worded)} of {path} hold text: left out."
        )
    kept = [i for i in range(len(table.keys)) if i not in worded]
    names, keys = [table.names[i] for i in kept], [table.keys[i] for i in kept]
    clock = next((i for i, key in enumerate(keys) if key in _TIME), None)
    events = [i for i, key in enumerate(keys) if key in _EVENTS][:1]
    rows = [i for i, key in enumerate(keys) if key not in _TIME | _EVENTS | _COUNTERS]
    _check_channels(path, [names[i] for i in rows], len(table.rows))
    columns, units = zip(*map(table.values, kept), strict=True)
    values = np.array(columns)
    if clock is None:
        start, rate = 0.0, _given_rate(path, sfreq, values.shape[1])
    else:
        start, rate = _clock(path, values[clock], units[clock] or keys[clock], sfreq)
    stated = [unit or (units[i] if units[i] in _VOLTS else None) for i in rows]
    usual = next(filter(None, stated), None) or _likely_unit(path, values[rows])
    volts = values[rows] * np.array([_VOLTS[own or usual] for own in stated])[:, None]
    with through_mne(f"read {path} as a recording", "Check its header.") as mne:
        types = ["eeg"] * len(rows) + ["stim"] * len(events)
        info = mne.create_info([names[i] for i in rows + events], rate, types)
        if events and np.nan_to_num(values[events]).any():
            return mne.io.RawArray(np.vstack([volts, np.nan_to_num(values[events])]), info)
        info = mne.pick_info(info, range(len(rows)))
        return mne.EvokedArray(volts, info, comment=path.stem).shift_time(start, relative=False)


def _table(path: Path, rows: list[Row]) -> Table:
    first = rows[-1].cells[0]
    across = first and not is_numeric([first], _UNITS) and not (first[0].isdigit() and ":" in first)
    table = find_table(path, rows, _UNITS, [AXES, *([key] for key in _TIME)])
    if table and set(AXES) <= set(table.keys) and len(table.keys) < 9:
        raise HeadFemError(f"{path} holds positions, not samples. Give it as the electrodes.")
    if not any(is_numeric(row.cells[bool(across) :], _UNITS) for row in rows):
        raise HeadFemError(f"{path} has no numbers. Give a header such as: time, Fp1, Fp2, ...")
    if across:
        return _transposed(path, rows)
    # Channels may be numbered. Other numbers in a header are samples or times.
    numbers = [name for name in table.names if number(name) is not None] if table else []
    numbered = all(map(str.isdecimal, numbers)) and 1 in np.diff(np.array(numbers, float))
    if not (table and table.rows) or (is_numeric(table.names) and not numbered):
        raise HeadFemError(f"{path} has no channel names. Give a header such as: time, Fp1, Fp2")
    for row in table.body:
        if len(row.cells) < len(table.header.filled) - 1:
            raise row.fault(path, f"has only {len(row.cells)} values. Correct or delete it.")
    return table


def _transposed(path: Path, rows: list[Row]) -> Table:
    """Each row has a name and then samples. A first row with no channel's name holds the times."""
    rows = rows[next(i for i, row in enumerate(rows) if is_numeric(row.cells[1:], _UNITS)) :]
    if number(rows[0].cells[0]) is not None:
        raise rows[-1].fault(path, "is no row of samples. Correct or delete it.")
    check_limit("channels", len(rows) - 2, f"Keep fewer in {path}.")
    width = max(max(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    for row in rows:
        if len(row.cells) < width:
            raise row.fault(path, f"has {len(row.cells) - 1} values, not {width}. Correct it.")
    names, *samples = map(list, zip(*([*r.cells, ""][: width + 1] for r in rows), strict=True))
    if names[0].casefold() in ("", "channel", "channels", "name", "label", "electrode"):
        names[0] = "time"
    body = [Row(-column, cells) for column, cells in enumerate(samples, 2)]
    return Table(path, Row(-1, names), body, _UNITS)


def _check_channels(path: Path, names: list[str], samples: int) -> None:
    check_limit("channels", len(names), f"Keep fewer in {path}.")
    check_limit("samples", samples, f"Keep a shorter stretch of {path}.")
    if len(names) < 2:
        raise HeadFemError(f"{path} has fewer than two channels. Give a column for each.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise HeadFemError(f"The channels {listing(twice)} stand twice in {path}. Rename one.")


def _given_rate(path: Path, sfreq: float | None, samples: int) -> float:
    if sfreq is None and samples > 1:
        raise HeadFemError(f"{path} has no times. Add a column named time, or give --sfreq in Hz.")
    return 1000.0 if sfreq is None else check_positive("sfreq", sfreq)


def _clock(path: Path, times: Floats, unit: str, sfreq: float | None) -> tuple[float, float]:
    """The first time in s, and the rate in Hz."""
    steps = np.diff(times)
    step = float(steps.mean()) if len(steps) else np.nan
    # Times that were rounded wander, but by less than the gap that a lost row leaves.
    even = not len(steps) or (0 < step < 1e9 and np.abs(steps - step).max() < 0.6 * step)
    if not (even and np.isfinite(times).all()):
        at = times[np.nan_to_num(np.abs(steps - step), nan=np.inf).argmax() if len(steps) else 0]
        raise HeadFemError(
            f"The times in {path} do not rise in even steps (see {at:g}). Give one stretch, "
            "with no row missing."
        )
    if unit not in _SECONDS:
        unit = _likely_time_unit(path, times, step, sfreq)
    rate = 1 / (step * _SECONDS[unit]) if len(steps) else _given_rate(path, sfreq, 1)
    if sfreq is not None and not np.isclose(check_positive("sfreq", sfreq), rate, rtol=0.01):
        raise HeadFemError(f"The times in {path} give {rate:.5g} Hz, not {sfreq}. Leave out sfreq.")
    return float(times[0] * _SECONDS[unit]), sfreq or float(f"{rate:.9g}")


def _likely_time_unit(path: Path, times: Floats, step: float, sfreq: float | None) -> str:
    """No EEG is sampled below 28 Hz, though a response of a few seconds may be binned to 7 Hz."""
    if len(times) == 1:
        fast = abs(times[0]) > 10
    elif sfreq is not None:
        fast = step * check_positive("sfreq", sfreq) > 30  # 1 in seconds, 1000 in milliseconds
    else:
        fast = step > (0.035 if np.ptp(times) > 5 else 0.15)
    if fast or step > 0.015:
        read = "milliseconds" if fast else "seconds, not milliseconds"
        note(f"{path} states no unit of time. It was read as {read}.")
    return "ms" if fast else "s"


def _likely_unit(path: Path, values: Floats) -> str:
    """EEG is 0.1 to 1000 µV, so volts and microvolts cannot be confused. Millivolts can."""
    spread = np.abs(np.diff(values, axis=1 if values.shape[1] > 1 else 0))
    largest = spread[np.isfinite(spread)].max(initial=0)
    if 0.003 < largest < 0.05:
        raise HeadFemError(
            f"{path} states no unit, and its values could be in V, mV or µV. Give --unit."
        )
    unit = "uv" if largest >= 0.05 else "v"
    note(f"{path} states no unit. It was read as {'microvolts' if unit == 'uv' else 'volts'}.")
    return unit
