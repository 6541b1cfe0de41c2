"""A table of samples as a recording: a column for each channel, or a row for each."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from headfem.io.mne_files import through_mne
from headfem.io.tables import Row, heading, number, read_rows
from headfem.model.errors import Floats, HeadFemError, check_choice, check_positive, listing
from headfem.model.limits import check_limit, check_memory
from headfem.model.progress import note

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_UNITS = _VOLTS | _SECONDS
_TIME = {"time", "times", "t", "timestamp", "timestamps", "latency", "seconds", "ms"}
_EVENTS = {"event", "events", "trigger", "triggers", "stim", "marker", "markers", "status"}
_COUNTERS = {"", "#", "index", "sample", "samples", "n", "unnamed: 0"}


def read_sample_table(path: Path, sfreq: float | None, unit: str | None) -> Any:
    """An ``mne.Evoked``, or a Raw if there is a column of events."""
    if unit is not None:
        unit = str(unit).casefold().replace("μ", "u")
        check_choice("The samples' unit", unit, _VOLTS)
    check_memory(f"Reading {path}", 20 * path.stat().st_size, "Save it as FIF or EDF.")
    titles, values = _columns(path, read_rows(path))
    values[~(np.abs(values) < 1e30)] = np.nan
    names, units = zip(*(heading(title, _UNITS) for title in titles), strict=True)
    keys = [name.casefold() for name in names]
    clock = next((i for i, key in enumerate(keys) if key in _TIME), None)
    events = [i for i, key in enumerate(keys) if key in _EVENTS][:1]
    rows = [i for i, key in enumerate(keys) if key not in _TIME | _EVENTS | _COUNTERS]
    _check_channels(path, [names[i] for i in rows], values.shape[1])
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


def _columns(path: Path, rows: list[Row]) -> tuple[list[str], Floats]:
    """Titles, and the values (titles, samples) that belong to them."""
    for row in rows[:3]:
        if len(row.cells) < 9 and {"x", "y", "z"} <= {cell.casefold() for cell in row.cells}:
            raise HeadFemError(f"{path} holds positions, not samples. Give it as the electrodes.")
    last = rows[-1].cells
    if last[0] and number(last[0]) is None and not _is_clock_time(last[0]):
        return _by_rows(path, rows)
    start = next((i for i, row in enumerate(rows) if _is_numeric(row.filled)), None)
    if not start:
        lack = "numbers" if start is None else "channel names"
        raise HeadFemError(f"{path} has no {lack}. Give a header such as: time, Fp1, Fp2, ...")
    header = max(reversed(rows[:start]), key=lambda row: len(set(row.filled)))
    titles = header.cells
    if header is not rows[start - 1] and len(rows[start - 1].cells) == len(titles):
        units = [cell.strip("()[]") for cell in rows[start - 1].cells]  # a row of units
        full = (f"{title} ({unit})" for title, unit in zip(titles, units, strict=True))
        titles = [f if heading(f, _UNITS)[1] else t for t, f in zip(titles, full, strict=True)]
    body = [row for row in rows[start:] if row.cells != header.cells]
    worded = [i for i in range(len(titles)) if _is_worded(body, i)]
    if worded:
        note(f"The columns {listing(titles[i] for i in worded)} of {path} hold text: left out.")
    width = len(titles) - len(worded)
    values = [_values(path, row, _without(row.cells, worded), width) for row in body]
    return _without(titles, worded), np.array(values).T


def _is_worded(rows: list[Row], column: int) -> bool:
    """Whether a column holds text, and no number."""
    values = (number(cell) for row in rows for cell in row.cells[column : column + 1] if cell)
    return next(values, 0) is None and all(value is None for value in values)


def _without(cells: list[str], columns: list[int]) -> list[str]:
    return [cell for i, cell in enumerate(cells) if i not in columns] if columns else cells


def _by_rows(path: Path, rows: list[Row]) -> tuple[list[str], Floats]:
    """Each row has a name and then samples. A first row of even steps holds the times."""
    start = next((i for i, row in enumerate(rows) if _is_numeric(row.cells[1:])), None)
    if start is None:
        raise HeadFemError(f"{path} has no numbers. Give a header such as: time, Fp1, Fp2, ...")
    if number(rows[start].cells[0]) is not None:
        raise rows[-1].fault(path, "is no row of samples. Mend or delete it.")
    rows = rows[start:]
    width = max(max(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    titles = [row.cells[0] for row in rows]
    if titles[0].casefold() in ("", "channel", "channels", "name", "label", "electrode"):
        titles[0] = "time"
    return titles, np.array([_values(path, row, row.cells[1:], width) for row in rows])


def _is_clock_time(cell: str) -> bool:
    return cell[:1].isdigit() and ":" in cell


def _is_numeric(cells: list[str]) -> bool:
    values = [number(cell) for cell in cells if cell.strip("-")]
    return 2 * values.count(None) < len(values)


def _values(path: Path, row: Row, cells: list[str], width: int) -> Floats:
    if any(cells[width:]) or len(cells) < width - 1:
        raise row.fault(path, f"has {len(cells)} values, not {width}. Mend or delete it.")
    cells = [*cells, ""][:width]
    try:
        return np.array(cells, float)
    except ValueError:
        values = [number(cell or "nan") for cell in cells]
    if None in values:
        raise row.fault(path, f"has {cells[values.index(None)][:30]!r} for a number. Mend it.")
    return np.array(values)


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
        unit = "ms" if (step > 0.15 if len(steps) else abs(times[0]) > 10) else "s"
        if unit == "ms":
            note(f"{path} states no unit of time. It was read as milliseconds.")
    rate = 1 / (step * _SECONDS[unit]) if len(steps) else _given_rate(path, sfreq, 1)
    if sfreq is not None and not np.isclose(check_positive("sfreq", sfreq), rate, rtol=0.01):
        raise HeadFemError(f"The times in {path} give {rate:.5g} Hz, not {sfreq}. Leave out sfreq.")
    return float(times[0] * _SECONDS[unit]), sfreq or float(f"{rate:.9g}")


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
