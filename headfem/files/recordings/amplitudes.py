"""Whether a recording has a size that a head can make."""

from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.log import note
from headfem.files.fif import KINDS
from headfem.files.foreign import through_mne

# In V. Seizures and blinks reach 1 mV on the scalp and several on the cortex, and the smallest
# evoked responses are 0.1 µV. Each limit lies ten times or more beyond those.
_SCALP, _INTRACRANIAL, _SMALLEST = 1e-2, 1e-1, 1e-9
_BLOCK, _BLOCKS = 256, 16  # so short a block holds little drift, and few blocks hold a join


def check_amplitude(values: Floats, *, intracranial: bool = False) -> None:
    """Warn if values (channels,) or (channels, times) in V are no potentials of a head."""
    table = np.reshape(values, (len(values), -1))
    if fault := _fault([table[:, part] for part in _blocks(table.shape[1])], intracranial):
        note(f"{fault} Check the unit: values are taken as volts.")


def amplitude_fault(recording: Any) -> str | None:
    """What is wrong with the size of an Evoked, Epochs or Raw. Only a few blocks are read."""
    types, bads = recording.get_channel_types(), recording.info["bads"]
    rows = [i for i, kind in enumerate(types) if kind in KINDS]
    rows = [i for i in rows if recording.ch_names[i] not in bads]
    if not (rows := [i for i in rows if types[i] == "eeg"] or rows):
        return None
    with through_mne("read the recording's samples", "Copy or export the file again."):
        if hasattr(recording, "n_times"):
            blocks = [recording.get_data(rows, p.start, p.stop) for p in _blocks(recording.n_times)]
        else:
            if hasattr(recording, "drop_log"):
                tables = recording[:4].get_data(rows) if len(recording.events) else []
            else:
                tables = [recording.data[rows]]
            blocks = [table[:, part] for table in tables for part in _blocks(table.shape[1])]
    return _fault(blocks, types[rows[0]] != "eeg")


def _blocks(count: int) -> list[slice]:
    starts = np.linspace(0, max(count - _BLOCK, 0), min(-(-count // _BLOCK), _BLOCKS), dtype=int)
    return [slice(start, min(start + _BLOCK, count)) for start in starts.tolist()]


def _fault(blocks: list[Floats], intracranial: bool) -> str | None:
    blocks = [block[np.isfinite(block).all(axis=1)] for block in blocks]
    if not (blocks := [block for block in blocks if len(block) > 1]):
        return None
    # Neither the reference nor a channel's offset is signal, unless the map never changes.
    blocks = [block - np.median(block, axis=0) for block in blocks]
    if not any(np.ptp(block, axis=1).any() for block in blocks):
        blocks = [block[:, :1].T for block in blocks]
    # Percentiles and medians pass over stimulus artefacts, loose electrodes and joins.
    ranges = [np.ptp(np.percentile(block, [5, 95], axis=1), axis=0) for block in blocks]
    usual = np.median([np.median(swing) for swing in ranges])
    largest = max(np.percentile(np.ptp(block, axis=1), 75) for block in blocks)
    place = "inside a head" if intracranial else "on a scalp"
    if usual > (_INTRACRANIAL if intracranial else _SCALP):
        return f"The potentials swing by {usual:.2g} V, which is too large for EEG {place}."
    if 0 < largest < _SMALLEST:
        return f"The potentials swing by {largest:.2g} V, which is too small for EEG {place}."
    return None
