"""The samples of an array or an MNE object, matched to electrodes by name."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from headfem.io.mne_files import through_mne
from headfem.io.montages import KINDS
from headfem.model.electrodes import Electrodes
from headfem.model.errors import Bools, Floats, HeadFemError, Ints, listing
from headfem.model.limits import check_limit, check_memory
from headfem.model.names import is_other_signal, wire
from headfem.model.progress import note

_CHUNK = 2**22  # values read at once: 32 MB


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Good channels in V, in the recording's own reference. A Raw is read only when asked.

    Attributes:
        names: the electrodes that have data, in the electrodes' order. One for each channel,
            unless there are pairs.
        shape: (channels,) or (channels, times).
        read: gives the values (channels, times) of a slice of the samples.
        times: (times,) in s, where they are known.
        trials: how many trials were averaged.
        pairs: (channels, 2) places in ``names``: each channel is the first minus the second.
        channels: the recording's own name for each channel.
    """

    names: tuple[str, ...]
    shape: tuple[int, ...]
    read: Callable[[slice], Floats]
    times: Floats | None = None
    trials: int = 1
    pairs: Ints | None = None
    channels: tuple[str, ...] = ()

    @cached_property
    def values(self) -> Floats:
        """All samples at once."""
        check_memory("The recording", 8 * math.prod(self.shape), "Crop it, or resample it.")
        return self.read(slice(None)).reshape(self.shape)

    @property
    def baseline(self) -> Floats | None:
        """The samples (channels, n) before time zero, if there are two or more."""
        count = 0 if self.times is None else int(np.searchsorted(self.times, 0))
        return self.read(slice(count)) if count > 1 else None

    def chunks(self, size: int | None = None) -> Iterator[tuple[slice, Floats]]:
        """Runs of at most ``size`` samples in turn, each with its values (channels, samples)."""
        size, count = size or max(_CHUNK // self.shape[0], 1), (*self.shape, 1)[1]
        for start in range(0, count, size):
            part = slice(start, min(start + size, count))
            yield part, self.read(part)


def channel_samples(data: Any, electrodes: Electrodes, *, bipolar: bool = False) -> Samples:
    """Match an Evoked, Epochs (averaged) or Raw by name, or take an array's rows in order.

    Channels that are marked bad or hold NaN are left out. Unless ``bipolar`` is set, channels
    named like "Fp1-F7" are turned into potentials against their mean.
    """
    if isinstance(data, Samples):
        return data
    if not hasattr(data, "info"):
        return _from_array(data, electrodes.names)
    samples = _from_mne(data, electrodes.names)
    return samples if bipolar or samples.pairs is None else _referenced(samples)


def incidence(pairs: Ints, count: int) -> Floats:
    """The matrix (channels, electrodes) that takes potentials to bipolar channels."""
    return np.eye(count)[pairs[:, 0]] - np.eye(count)[pairs[:, 1]]


def finite_channels(names: Sequence[str], values: Floats) -> Bools:
    """Which rows of (channels, times) hold only numbers. The others are named in a note."""
    good = np.isfinite(values).all(axis=1)
    if not good.all():
        broken = listing(np.array(names)[~good], 30 if good.sum() > 1 else 8)
        if good.sum() < max(2, len(good) / 4):
            raise HeadFemError(f"{broken} hold NaN or infinity. Mend or crop those samples.")
        note(f"Left out, for holding NaN or infinity: {broken}.")
    return good


def _from_array(data: Any, names: tuple[str, ...]) -> Samples:
    try:
        values = np.asarray(data).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise HeadFemError(
            f"The data are a {type(data).__name__} that is no array of real numbers. Give volts, "
            "or an MNE Evoked, Epochs or Raw; read_evoked reads a file."
        ) from error
    if values.ndim not in (1, 2) or len(values) != len(names) or not values.size:
        raise HeadFemError(
            f"The data have shape {values.shape}, and there are {len(names)} electrodes. Give "
            f"({len(names)},) or ({len(names)}, times)."
        )
    table = values.reshape(len(names), -1)
    check_limit("samples", table.shape[1], "Give a shorter stretch.")
    if not (good := finite_channels(names, table)).all():
        names, table = tuple(np.array(names)[good].tolist()), table[good]
    shape = (len(names), *values.shape[1:])
    return Samples(names, shape, lambda part: table[:, part], channels=names)


def _from_mne(data: Any, known: tuple[str, ...]) -> Samples:
    if hasattr(data, "drop_log"):
        with through_mne("average the epochs", "Check that some are left."):
            data = data.average(picks="all")
    continuous = hasattr(data, "n_times")
    count = data.n_times if continuous else len(data.times)
    check_limit("samples", count, "Crop the recording, or resample it.")

    def fetch(rows: list[int], part: slice) -> Floats:
        if not continuous:
            return np.asarray(data.data[rows, part], float)
        with through_mne("read the recording's samples", "Copy or export the file again."):
            start, stop, _ = part.indices(count)
            return np.asarray(data.get_data(rows, start, stop), float)

    wiring = _wiring(data.info, known)
    rows = sorted(wiring, key=wiring.__getitem__)
    probe = fetch(rows, slice(_CHUNK // len(rows) if continuous else None))
    good = finite_channels([data.ch_names[row] for row in rows], probe)
    rows = [row for row, keep in zip(rows, good, strict=True) if keep]
    channels = tuple(data.ch_names[row] for row in rows)

    def read(part: slice) -> Floats:
        values = fetch(rows, part)
        if (broken := ~np.isfinite(values).all(axis=1)).any():
            raise HeadFemError(
                f"{listing(np.array(channels)[broken])} hold NaN or infinity later in the "
                "recording. Mark them as bad, or crop it."
            )
        return values

    ends = np.array([wiring[row] for row in rows])
    used = np.unique(ends)
    pairs = np.searchsorted(used, ends) if ends.shape[1] == 2 else None
    names, trials = tuple(known[i] for i in used), getattr(data, "nave", 1)
    return Samples(names, (len(rows), count), read, np.array(data.times), trials, pairs, channels)


def _wiring(info: Any, known: tuple[str, ...]) -> dict[int, tuple[int, ...]]:
    """For each good channel, by its place in the recording, the places of its electrodes."""
    rows = [i for i, kind in enumerate(info.get_channel_types()) if kind in KINDS]
    names, bads = [info["ch_names"][row] for row in rows], set(info["bads"])
    found = wire(names, known)
    good = {rows[i]: ends for i, ends in found.items() if names[i] not in bads}
    if len(good) < 2 or len(found) < min(len(names), len(known)) / 2:
        raise HeadFemError(
            f"Only {len(good)} good EEG channels ({listing(names, 4) or 'none'}) match the "
            f"electrodes' names ({listing(known, 4)}). Rename one set, or give the right cap."
        )
    spare = [n for i, n in enumerate(names) if i not in found and n not in bads]
    if spare := [name for name in spare if not is_other_signal(name)]:
        note(f"There is no electrode for {listing(spare, 30)}: left out.")
    return good


def _referenced(samples: Samples) -> Samples:
    assert samples.pairs is not None
    matrix = incidence(samples.pairs, len(samples.names))
    if (chains := len(samples.names) - np.linalg.matrix_rank(matrix)) > 1:
        raise HeadFemError(
            f"The bipolar channels form {chains} chains that share no electrode, so they give no "
            "common reference. Give referenced data, or add channels that join the chains."
        )
    inverse = np.linalg.pinv(matrix, rtol=1e-10)
    return replace(
        samples,
        shape=(len(samples.names), *samples.shape[1:]),
        read=lambda part: inverse @ samples.read(part),
        pairs=None,
        channels=samples.names,
    )
