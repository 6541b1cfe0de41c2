"""MEG beside the EEG, as more channels of one measurement.

MEG is scaled into volts. Each kind of coil then counts as a group of electrodes with a reference
of its own, which costs it one component, its mean, and spares the methods a second path.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from headfem.core.arrays import Floats, as_floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.files.foreign import through_mne
from headfem.recordings.samples import Samples, channel_samples, finite_channels
from headfem.sensors.coils import Coils, check_recording
from headfem.sensors.derivations import Derivations
from headfem.sensors.electrodes import Electrodes, in_volts, is_meg

_LOUDEST = 1e-6  # T or T/m: a thousand times the heart's field
_FEWEST_BEFORE = 5  # samples that count as a baseline


def joint_samples(data: Any, sensors: Electrodes, coils: Coils, bads: Collection[str]) -> Samples:
    """The good channels of any electrodes, and then those of the coils, all in V."""
    count = len(sensors) - len(coils)
    if hasattr(data, "drop_log"):
        with through_mne("average the epochs", "Check that some are left."):
            data = data.average(picks="all")
    if hasattr(data, "info"):
        names, values = _from_mne(data, coils, bads)
        times, shape = np.array(data.times), values.shape[1:]
    else:
        data, times = as_floats("data", data), None
        if data.ndim not in (1, 2) or len(data) != len(sensors):
            raise HeadFemError(
                f"The data have shape {data.shape}. Give rows for the {count} electrodes and then "
                f"for the {len(coils)} good MEG channels, or give an Evoked."
            )
        names, values, shape = coils.names, data[count:].reshape(len(coils), -1), data.shape[1:]
        data = data[:count]
    good = finite_channels(names, values)
    magnetic = sensors.pick(np.array(names)[good].tolist())
    if np.abs(values[good]).max() > _LOUDEST:
        raise HeadFemError(f"The MEG reaches {np.abs(values[good]).max():.3g}. Give T and T/m.")
    values = in_volts(values[good], magnetic)
    eeg = None
    if count:
        eeg = channel_samples(data, sensors.pick(sensors.names[:count]), bipolar=True, bads=bads)

    def read(part: slice) -> Floats:
        return values[:, part] if eeg is None else np.vstack([eeg.read(part), values[:, part]])

    found = _joined(eeg.derivations if eeg else None, magnetic)
    names, channels = (eeg.names, eeg.channels) if eeg else ((), ())
    shape, trials = (len(found.ends), *shape), getattr(data, "nave", 1)
    return Samples(
        names + magnetic.names, channels + magnetic.names, found, shape, read, times, trials
    )


def check_noise_model(data: Any, std: float | None, covariance: Any) -> None:
    """Refuse a model of the noise that MEG cannot have."""
    if std is not None:
        raise HeadFemError("noise_std is in volts. With MEG, give noise_cov, or neither.")
    history = data.info.get("proc_history", ()) if hasattr(data, "info") else ()
    filtered = any(step.get("max_info", {}).get("sss_info") for step in history)
    if filtered and (covariance is None or isinstance(covariance, str)):
        raise HeadFemError(
            "Maxwell filtering has left this MEG's noise far from white, and of a low rank. Give "
            "the noise_cov of the filtered data."
        )


def scaled_covariance(matrix: Floats, used: Electrodes, coils: Coils) -> Floats:
    """A covariance of such samples in the channels' own units, as that of the samples."""
    magnetic = used.pick(np.array(used.names)[is_meg(used)].tolist())
    rows = [coils.names.index(name) for name in magnetic.names]
    projector = in_volts(coils.projector[np.ix_(rows, rows)], magnetic)
    mixing = block_diag(np.eye(len(matrix) - len(rows)), projector)
    return np.asarray(mixing @ matrix @ mixing.T)


def _from_mne(data: Any, coils: Coils, bads: Collection[str]) -> tuple[tuple[str, ...], Floats]:
    usable = set(data.ch_names) - set(data.info["bads"])
    names = tuple(name for name in coils.names if name in usable and name not in bads)
    if len(names) < len(coils) / 2:
        raise HeadFemError(
            f"Only {len(names)} good channels of the recording match the {len(coils)} coils. Make "
            "them from its own info."
        )
    if marked := [name for name in coils.names if name in usable and name in bads]:
        note(f"Left out, as bad in the noise covariance: {listing(marked, 30)}.")
    check_recording(coils, data.info)
    with through_mne("read the recording's samples", "Crop it, or average it."):
        values = np.array(data.get_data(list(names)), float)
    # A SQUID's offset is arbitrary, and far larger than the brain's field.
    if getattr(data, "baseline", None) is None:
        if (before := data.times < 0).sum() >= _FEWEST_BEFORE:
            values -= values[:, before].mean(axis=1, keepdims=True)
        elif hasattr(data, "n_times") and not data.info["highpass"]:
            raise HeadFemError("Continuous MEG holds the sensors' offsets. High-pass it first.")
    return names, values


def _joined(eeg: Derivations | None, magnetic: Electrodes) -> Derivations:
    """Each coil reads its own value, less an unknown one that its kind shares."""
    ends, count = (np.empty((0, 2), int), 0) if eeg is None else (eeg.ends, len(eeg.electrodes))
    ends, total = ends + len(magnetic) * (ends >= count), count + len(magnetic)
    unknown = max(total, ends.max(initial=0) + 1) + np.unique_inverse(magnetic.kinds)[1]
    ends = np.vstack([ends, np.c_[np.arange(count, total), unknown]])
    return Derivations(list(range(len(ends))), list(range(total)), ends)
