"""The brain's background: independent dipoles, spread evenly under a conductor's cortex."""

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.memo import derived
from headfem.forward.conductor import Conductor
from headfem.geometry.filling import even_points, mean_radius
from headfem.sensors.channel_model import ChannelModel

_DIPOLES = 600  # several for each electrode of a dense cap
# How far under the cortex a background starts, as shares of its radius. The first is the model of
# the noise. One map may also come from a deeper one, so its dipoles have to beat all of them.
DEPTHS = (0.06, 0.2, 0.35)


class Background:
    """B = L Lᵀ for the gain L of those dipoles, on any reference and in any unit."""

    def __init__(self, covariances: Floats) -> None:
        """``covariances`` is (depths, sensors, sensors), for the first of ``DEPTHS`` or more."""
        self._covariances = covariances

    @classmethod
    def of_gain(cls, gain: Floats) -> "Background":
        """Where only a gain (sensors, ...) is known, its own sources make the background."""
        return cls(_gram(gain)[None])

    def covariance(self, channels: ChannelModel, depth: int = 0) -> Floats:
        """B (components, components) with a mean variance of one, for one of ``DEPTHS``."""
        covariance = channels.matrix @ self._covariances[depth] @ channels.matrix.T
        return np.asarray(covariance / np.mean(np.diag(covariance)))


def background_of(conductor: Conductor) -> Background:
    """A conductor's background, which is kept with it."""
    return derived(conductor, _background)


def _background(conductor: Conductor) -> Background:
    return Background(background_covariances(conductor))


def background_covariances(conductor: Conductor) -> Floats:
    """B (depths, sensors, sensors) for each of ``DEPTHS``."""
    cortex = conductor.cortex
    radius = mean_radius(cortex)
    places = even_points(cortex, _DIPOLES, DEPTHS[0] * radius)
    if conductor.head is not None:
        places = places[conductor.head.contains(places)]
    gain = conductor.gain(places)
    depths = cortex.project(places).distances / radius
    return np.array([_gram(gain[:, depths > least]) for least in DEPTHS])


def _gram(gain: Floats) -> Floats:
    columns = gain.reshape(len(gain), -1)
    return np.asarray(columns @ columns.T)
