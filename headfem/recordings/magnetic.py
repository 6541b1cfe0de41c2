"""The samples of MEG channels, after those of any electrodes."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from headfem.core.arrays import Floats, as_floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_limit
from headfem.core.log import note
from headfem.files.foreign import through_mne
from headfem.recordings.baseline import FEWEST, baseline_samples
from headfem.recordings.drift import CHUNK
from headfem.recordings.samples import (
    Samples,
    channel_samples,
    check_finite,
    finite_channels,
    read_channels,
)
from headfem.sensors.coils import Coils, check_recording
from headfem.sensors.derivations import Derivations
from headfem.sensors.electrodes import Electrodes

_LOUDEST = 1e-6  # T or T/m: a thousand times the heart's field

type _Reader = Callable[[slice], Floats]


def joint_samples(
    data: Any, electrodes: Electrodes | None, coils: Coils, bads: Collection[str], baseline: Any
) -> Samples:
    """The good channels of any electrodes in V, and then those of the coils in T or T/m."""
    if hasattr(data, "drop_log"):
        with through_mne("average the epochs", "Check that some are left."):
            data = data.average(picks="all")
    if hasattr(data, "info"):
        times = np.array(data.times)
        time_axis = times.shape
        names, read_meg = _from_mne(data, coils, bads, baseline)
    else:
        times = None
        data, fields = _split_array(data, electrodes, coils)
        time_axis = fields.shape[1:]
        names, read_meg = _from_array(fields.reshape(len(coils), -1), coils)
    largest = np.abs(read_meg(slice(CHUNK // len(names)))).max()
    if largest > _LOUDEST:
        raise HeadFemError(f"The MEG reaches {largest:.3g}. Give T and T/m.")

    kinds = coils.pick(names).kinds
    trials = getattr(data, "nave", 1)
    if electrodes is None:
        shape = (len(names), *time_axis)
        return Samples(names, names, _joined(None, kinds), shape, read_meg, times, trials)
    eeg = channel_samples(data, electrodes, bipolar=True, bads=bads, baseline=baseline)
    return Samples(
        eeg.names + names,
        eeg.channels + names,
        _joined(eeg.derivations, kinds),
        (len(eeg.channels) + len(names), *time_axis),
        lambda part: np.vstack([eeg.read(part), read_meg(part)]),
        times,
        trials,
    )


def _split_array(data: Any, electrodes: Electrodes | None, coils: Coils) -> tuple[Floats, Floats]:
    """The rows of the electrodes, and those of the coils."""
    count = 0 if electrodes is None else len(electrodes)
    values = as_floats("data", data)
    if values.ndim not in (1, 2) or len(values) != count + len(coils):
        raise HeadFemError(
            f"The data have shape {values.shape}. Give rows for the {count} electrodes and then "
            f"for the {len(coils)} good MEG channels, or give an Evoked."
        )
    return values[:count], values[count:]


def _from_array(fields: Floats, coils: Coils) -> tuple[tuple[str, ...], _Reader]:
    good = finite_channels(coils.names, fields)
    return tuple(np.array(coils.names)[good].tolist()), lambda part: fields[good, part]


def _from_mne(
    data: Any, coils: Coils, bads: Collection[str], baseline: Any
) -> tuple[tuple[str, ...], _Reader]:
    check_limit("samples", len(data.times), "Crop the recording, or resample it.")
    usable = set(data.ch_names) - set(data.info["bads"])
    names = [name for name in coils.names if name in usable and name not in bads]
    if len(names) < len(coils) / 2:
        raise HeadFemError(
            f"Only {len(names)} good channels of the recording match the {len(coils)} coils. Make "
            "them from its own info."
        )
    if marked := [name for name in coils.names if name in usable and name in bads]:
        note(f"Left out, as bad in the noise covariance: {listing(marked, 30)}.")
    check_recording(coils, data.info)
    rows = [data.ch_names.index(name) for name in names]
    good = finite_channels(names, read_channels(data, rows, slice(CHUNK // len(rows))))
    rows = np.array(rows)[good].tolist()
    kept = tuple(data.ch_names[row] for row in rows)
    offsets = _offsets(data, rows, baseline_samples(data, data.times, len(data.times), baseline))
    return kept, lambda part: check_finite(kept, read_channels(data, rows, part)) - offsets


def _offsets(data: Any, rows: list[int], quiet: slice) -> Floats | float:
    """What to subtract. A SQUID's offset is arbitrary, and far larger than the brain's field."""
    if getattr(data, "baseline", None) is not None:
        return 0.0
    if quiet.stop - quiet.start >= FEWEST:
        return np.asarray(read_channels(data, rows, quiet).mean(axis=1, keepdims=True))
    if hasattr(data, "n_times") and not data.info["highpass"]:
        raise HeadFemError("Continuous MEG holds the sensors' offsets. High-pass it first.")
    return 0.0


def _joined(eeg: Derivations | None, kinds: tuple[str, ...]) -> Derivations:
    """Each coil reads its own field, plus an unknown disturbance that its kind shares."""
    ends = np.empty((0, 2), int) if eeg is None else eeg.ends
    electrodes = 0 if eeg is None else len(eeg.electrodes)
    sensors = electrodes + len(kinds)
    ends = np.where(ends < electrodes, ends, ends + len(kinds))  # unknown ends follow the sensors
    first_free = max(sensors, ends.max(initial=0) + 1)
    shared = first_free + np.unique_inverse(kinds).inverse_indices
    ends = np.vstack([ends, np.column_stack([np.arange(electrodes, sensors), shared])])
    return Derivations(list(range(len(ends))), list(range(sensors)), ends)
