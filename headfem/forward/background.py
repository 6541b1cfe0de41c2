"""The brain's background: independent dipoles, spread evenly under a conductor's cortex."""

from headfem.core.memo import derived
from headfem.forward.conductor import Conductor
from headfem.geometry.filling import even_points, mean_radius
from headfem.inverse.noise import Background

_DIPOLES = 600  # several for each electrode of a dense cap
# How far under the cortex a background starts, as shares of its radius. The first is the model of
# the noise. One map may also come from a deeper one, so its dipoles have to beat all of them.
DEPTHS = (0.06, 0.2, 0.35)


def background_of(conductor: Conductor) -> Background:
    """A conductor's background, which is kept with it."""
    return derived(conductor, _background)


def _background(conductor: Conductor) -> Background:
    cortex = conductor.cortex
    radius = mean_radius(cortex)
    places = even_points(cortex, _DIPOLES, DEPTHS[0] * radius)
    if conductor.head is not None:
        places = places[conductor.head.contains(places)]
    return Background(conductor.gain(places), cortex.project(places).distances / radius)
