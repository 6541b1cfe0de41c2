"""A recording as the imagers see it: free of its reference, with a model of its noise."""

import os
from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, Self

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, check_positive
from headfem.core.log import note
from headfem.inverse.model_error import Misplacement, ModelError
from headfem.inverse.noise import (
    Moments,
    Noise,
    baseline_covariance,
    contrasts,
    sensor_levels,
    whiten,
)
from headfem.recordings.covariance import noise_covariance, read_covariance
from headfem.recordings.magnetic import check_noise_model, joint_samples, scaled_covariance
from headfem.recordings.samples import channel_samples
from headfem.recordings.times import sample_at, samples_in
from headfem.sensors.coils import Coils
from headfem.sensors.electrodes import Electrodes, check_electrodes, index_of, is_meg

_TOO_FEW = "An image needs three good electrodes or more. Give more channels."
FROM_THE_DATA = ("auto", "baseline")  # values of noise_cov that name no file
_FEWEST_BEFORE = 5  # samples that count as a baseline
_LEAST_KEPT = 0.1  # of the strongest map's size, which a usable image gives back nearly whole


def check_cap(electrodes: Any) -> None:
    """Refuse electrodes that no recording could be imaged from, before they are solved for."""
    check_electrodes(electrodes)
    if len(electrodes) < 3:
        raise HeadFemError(_TOO_FEW)


class Measurement:
    """Potentials at the good electrodes, which are read from a long recording piece by piece.

    Bipolar channels may form several groups of electrodes, each with a reference of its own.
    Every group is given zero mean. Methods learn from the samples of ``window`` alone. With
    ``meg``, the cap ends with those coils, whose samples are scaled into volts.
    """

    def __init__(
        self,
        data: Any,
        cap: Electrodes,
        noise_std: float | None,
        noise_cov: Any,
        window: Any = None,
        meg: Coils | None = None,
    ) -> None:
        if isinstance(noise_cov, str | os.PathLike) and noise_cov not in FROM_THE_DATA:
            noise_cov = read_covariance(noise_cov)
        bads = noise_cov["bads"] if hasattr(noise_cov, "ch_names") else ()
        if meg is None:
            samples = channel_samples(data, cap, bipolar=True, bads=bads)
        else:
            check_noise_model(data, noise_std, noise_cov)
            samples = joint_samples(data, cap, meg, bads)
        self._samples, self._meg = samples, meg
        self.electrodes, self.index = (
            cap.pick(samples.names),
            np.array(index_of(cap, samples.names)),
        )
        self.count = (*samples.shape, 1)[1]
        self.groups, self._potentials = samples.derivations.groups, samples.derivations.potentials
        if len(self.index) - self.groups.max() < 3:
            raise HeadFemError(_TOO_FEW)
        self.window = samples_in(window, samples.times, self.count)
        self._whole_window = window is None
        self._sums: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        self.noise, self.noise_source = self._noise(noise_std, noise_cov, cap)

    def with_background(self, background: Callable[[], Floats], *, own: bool = False) -> Self:
        """The same, with sensor noise plus the brain's background as its noise, if that was asked.

        ``background`` gives its covariance for the whole cap, up to a factor. A method that fits
        its ``own`` mixture takes this noise by default, and needs it only with a baseline.
        """
        if self.noise_source not in ("auto", "white, estimated"):
            return self
        if self._meg is not None:
            return self._with_levels(background()[np.ix_(self.index, self.index)], own)
        if self.noise_source != "auto" and not own:
            return self
        new, before = copy(self), self._baseline()
        if (
            before is not None
            and np.ptp(before, axis=1).max() <= 1e-9 * self.moments.strongest.std()
        ):
            before = None  # as in a simulation without noise
        if before is None and own:
            new.noise_source = "sensor noise and background, fitted"
            return new
        shape = background()[np.ix_(self.index, self.index)]
        if before is None:  # the data cannot tell background from signal, so take equal parts
            new.noise = whiten(self.groups, shape + np.eye(len(shape)))._replace(variance=None)
            new.noise_source = "sensor noise and background, in equal parts"
            return new
        new.noise = whiten(self.groups, baseline_covariance(before, self.groups, shape))
        new.noise_source = "sensor noise and background, from the baseline"
        if self._whole_window and before.shape[1] < self.count:
            new.window = slice(before.shape[1], self.count)
        return new

    def _with_levels(self, shape: Floats, own: bool) -> Self:
        """The same for MEG, where each kind of channel has a level of sensor noise of its own."""
        new, before, kinds = copy(self), self._baseline(), self._kinds()
        if before is None or not (before - before[:, :1]).any():
            self.check_signal()
            levels = sensor_levels(self.moments.scatter, shape, self.groups, kinds)
            new.noise = whiten(self.groups, np.diag(levels**2))._replace(variance=None)
            new.noise_source = "white for each kind of channel, estimated"
            return new
        levels = sensor_levels(np.cov(before), shape, self.groups, kinds)
        scales = np.outer(levels, levels)
        matrix = baseline_covariance(before / levels[:, None], self.groups, shape / scales)
        new.noise = whiten(self.groups, scales * matrix)
        new.noise_source = "sensor noise and background, from the baseline"
        if self._whole_window and before.shape[1] < self.count and own:
            new.window = slice(before.shape[1], self.count)
        return new

    def _kinds(self) -> Ints:
        """A number for each sensor, which the electrodes share."""
        return np.unique_inverse(np.where(is_meg(self.electrodes), self.electrodes.kinds, ""))[1]

    def check_signal(self) -> None:
        """Refuse data in which no two channels differ."""
        if not self.moments.scatter.any():
            raise HeadFemError(
                "The recording is flat: all electrodes have the same value. Give a signal."
            )

    @property
    def moments(self) -> Moments:
        """What the choice of a prior needs, from one pass over the window."""
        if (key := (self.window.start, self.window.stop)) not in self._sums:
            total, peaks = np.zeros((len(self.index),) * 2), []
            for _, values in self._samples.chunks(within=self.window):
                piece = self._potentials(values)
                total += piece @ piece.T
                peaks.append(piece[:, sample_at(piece, None, None)].copy())
            self._sums[key] = total / (key[1] - key[0]), max(peaks, key=lambda y: y @ y)
        return Moments(*self._sums[key], self.noise.variance)

    def whole(self) -> tuple[Floats, Floats | None]:
        """The potentials (electrodes,) or (electrodes, times) in V, and their times in s."""
        return self._potentials(self._samples.values), self._samples.times

    def pieces(self, length: int) -> Iterator[tuple[Floats, Floats | None]]:
        """The same, in runs of at most this many samples."""
        times = self._samples.times
        for part, values in self._samples.chunks(length):
            yield self._potentials(values), None if times is None else times[part]

    def condensed(self) -> Floats:
        """As many samples as electrodes at most, with the recording's mean of y yᵀ."""
        if self.count <= len(self.index):
            return self.whole()[0].reshape(len(self.index), -1)[:, self.window]
        powers, axes = np.linalg.eigh(self.moments.scatter)
        return np.asarray(axes * np.sqrt(len(powers) * np.maximum(powers, 0)))

    def leveller(self, gain: Floats, kernel: Floats) -> Callable[[Floats], Floats]:
        """The function that puts all groups on one reference, by the offsets of the estimate."""
        if self._meg is not None or not self.groups.any():
            return lambda values: values
        same = self.groups[:, None] == self.groups
        offsets = (same / same.sum(axis=1) - 1 / len(same)) @ gain @ kernel
        return lambda values: values + offsets @ values

    def note_if_ignored(self, gain: Floats, kernel: Floats) -> None:
        """Say so if the image gives back next to nothing of the strongest map.

        A picture would hide it, because its colours fill whatever range is left.
        """
        strongest = self.moments.strongest
        if (gain @ (kernel @ strongest)).std() < _LEAST_KEPT * strongest.std():
            note(
                "Nearly all of the data was taken for noise, so the image is almost flat. Average "
                "more trials. If you gave the noise or the parameter, check its size and unit."
            )

    def _baseline(self) -> Floats | None:
        before = self._samples.baseline
        if before is None or before.shape[1] < _FEWEST_BEFORE:
            return None
        return self._potentials(before)

    def _noise(self, std: float | None, covariance: Any, cap: Electrodes) -> tuple[Noise, str]:
        if covariance is None:
            if std is None:
                return Noise(contrasts(self.groups), None), "white, estimated"
            exact = np.ndim(std) == 0 and std == 0
            variance = 0.0 if exact else check_positive("noise_std", std) ** 2
            return Noise(contrasts(self.groups), variance), "white, given"
        if std is not None:
            raise HeadFemError("Both noise_std and noise_cov are given. Give one of them.")
        if isinstance(covariance, str) and covariance == "auto":  # with_background completes it
            return Noise(contrasts(self.groups), None), "auto"
        if isinstance(covariance, str) and covariance == "baseline":
            if (baseline := self._baseline()) is None:
                raise HeadFemError(
                    "The data have fewer than five samples before time zero. Give an Evoked with "
                    "a baseline, or leave the noise covariance out."
                )
            if self._meg is not None:
                return Noise(contrasts(self.groups), None), "auto"
            matrix = baseline_covariance(baseline, self.groups)
            return whiten(self.groups, matrix), "covariance of the baseline"

        matrix = noise_covariance(covariance, self._samples, cap)
        if self._meg is not None:
            matrix = scaled_covariance(matrix, self.electrodes, self._meg)
        lifted = self._potentials(self._potentials(matrix).T)
        return whiten(self.groups, lifted), "covariance, given"


def measure(
    data: Any,
    cap: Electrodes,
    noise_std: float | None,
    noise_cov: Any,
    window: Any = None,
    meg: Coils | None = None,
) -> Measurement:
    """The measurement of some data. A pipeline gives one that it has made and checked already."""
    if isinstance(data, Measurement):
        return data
    return Measurement(data, cap, noise_std, noise_cov, window, meg)


def misplacement(electrodes: Electrodes, doubt: ModelError) -> Misplacement:
    """What that doubt about their places does to the maps of these electrodes."""
    on_scalp = np.array(electrodes.kinds) == "scalp"
    return Misplacement(electrodes.positions, on_scalp, doubt.placement)
