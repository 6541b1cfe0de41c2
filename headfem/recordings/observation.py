"""A measurement with the model of its noise. Every method chooses that model here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Floats
from headfem.inverse.noise import Moments, NoiseKind, NoiseModel, baseline_covariance, white_level
from headfem.inverse.scan import whitening
from headfem.recordings.measurement import Measurement
from headfem.sensors.channel_model import ChannelModel

type BackgroundOf = Callable[[ChannelModel], Floats]


class Observation(NamedTuple):
    """What a method learns from."""

    measured: Measurement
    noise: NoiseModel
    window: slice

    @property
    def channels(self) -> ChannelModel:
        return self.measured.channels

    @property
    def moments(self) -> Moments:
        return self.measured.moments(self.window)

    @property
    def length(self) -> int:
        """The number of samples in the window."""
        return int(self.window.stop - self.window.start)


def observe(measured: Measurement, background: BackgroundOf, *, fits_mixture: bool) -> Observation:
    """Choose the noise model and the window.

    Parameters
    ----------
    background
        Gives the covariance B of the brain's background. It is called only if B is needed.
    fits_mixture
        Whether the method tells background from sensor noise by itself. Such a method takes the
        baseline's noise by default, and without a baseline starts from white noise.
    """
    noise = _noise_model(measured, background, fits_mixture)
    window = measured.window or slice(0, measured.count)
    if measured.window is None and noise.kind is NoiseKind.MIXTURE_OF_BASELINE:
        assert measured.baseline is not None
        if (start := measured.baseline.shape[1]) < measured.count:
            window = slice(start, measured.count)
    return Observation(measured, noise, window)


def _noise_model(measured: Measurement, background: BackgroundOf, fits_mixture: bool) -> NoiseModel:
    channels = measured.channels
    white = np.eye(len(channels))
    if measured.noise_variance is not None:
        return NoiseModel(NoiseKind.WHITE_GIVEN, white, measured.noise_variance)
    if measured.noise_covariance is not None:
        return NoiseModel.of(NoiseKind.COVARIANCE_GIVEN, measured.noise_covariance)
    if channels.sensors.coils is not None:
        return _noise_with_meg(measured, background(channels))
    if measured.noise_rule == "baseline":
        assert measured.baseline is not None
        covariance = baseline_covariance(measured.baseline)
        return NoiseModel.of(NoiseKind.COVARIANCE_OF_BASELINE, covariance)
    if measured.noise_rule is None and not fits_mixture:
        return NoiseModel(NoiseKind.WHITE_ESTIMATED, white, None)
    if (baseline := _noisy_baseline(measured)) is not None:
        covariance = baseline_covariance(baseline, background(channels))
        return NoiseModel.of(NoiseKind.MIXTURE_OF_BASELINE, covariance)
    if fits_mixture:
        return NoiseModel(NoiseKind.MIXTURE_FITTED, white, None)
    # The data cannot tell background from signal, so take equal parts.
    return NoiseModel.of(NoiseKind.MIXTURE_EQUAL, white + background(channels), level_known=False)


def _noise_with_meg(measured: Measurement, background: Floats) -> NoiseModel:
    """Electrodes, magnetometers and gradiometers each have a level of white noise of their own."""
    baseline = _noisy_baseline(measured)
    if baseline is None:
        measured.check_signal()
        white = _white_noise(measured.channels, measured.moments().second, background)
        return NoiseModel.of(NoiseKind.WHITE_BY_AMPLIFIER, white, level_known=False)
    whitener = whitening(_white_noise(measured.channels, np.cov(baseline), background))
    covariance = baseline_covariance(whitener @ baseline, whitener @ background @ whitener.T)
    colouring = np.linalg.inv(whitener)
    return NoiseModel.of(NoiseKind.MIXTURE_OF_BASELINE, colouring @ covariance @ colouring.T)


def _white_noise(channels: ChannelModel, second_moment: Floats, background: Floats) -> Floats:
    """The covariance (components, components) of the sensors' own noise."""
    amplifiers = np.array(channels.sensors.amplifiers)
    variances = np.empty(len(amplifiers))
    for amplifier in np.unique(amplifiers):
        chosen = amplifiers == amplifier
        variances[chosen] = white_level(second_moment, background, channels.basis, chosen)
    return np.asarray(channels.basis * variances @ channels.basis.T)


def _noisy_baseline(measured: Measurement) -> Floats | None:
    """The baseline, unless it is flat, as in a simulation without noise."""
    baseline = measured.baseline
    if baseline is None:
        return None
    flat = np.ptp(baseline, axis=1).max() <= 1e-9 * measured.moments().strongest.std()
    return None if flat else baseline
