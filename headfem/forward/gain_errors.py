"""What a ``ModelError`` does to a conductor's gain. Every error bar gets it from here."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.forward.conductivity_range import ConductivityRange, conductivity_range
from headfem.forward.conductor import Conductor
from headfem.inverse.model_error import EXACT, Misplacement, ModelError
from headfem.sensors.channel_model import ChannelModel

# The skull's factor counts as so many standard deviations. With 1.96, a skull at its very edge
# would be missed half of the time, and that one person's error does not average out.
_SKULL_EDGE = 1.5


class GainErrors:
    """The changes of a gain, to first order, for one standard deviation of each error.

    Attributes
    ----------
    model_error
        As given, with the skull's factor widened by the error of its thickness in the head's scan.
    """

    def __init__(self, conductor: Conductor, model_error: Any) -> None:
        self.conductor = conductor
        self.model_error = _with_thickness(checked_model_error(model_error), conductor)

    @property
    def skull_std(self) -> float:
        """The standard deviation of ε, the logarithm of the skull's conductivity."""
        return float(np.log(self.model_error.skull) / _SKULL_EDGE)

    @cached_property
    def skulls(self) -> ConductivityRange:
        """The head's own skull, and one at the upper edge of the error if there is any.

        A better skull shows more of the brain, and a worse one hides about as much.
        """
        if self.model_error.skull == 1:
            return conductivity_range(self.conductor, [0.0])
        return conductivity_range(self.conductor, [0.0, float(np.log(self.model_error.skull))])

    def skull_change(self, read: Callable[[Conductor], Floats]) -> Floats | None:
        """How much the skull's error changes what ``read`` takes of a conductor, or None."""
        if self.model_error.skull == 1:
            return None
        own, better = self.skulls.solved
        return (read(better) - read(own)) / _SKULL_EDGE

    def misplacement(self, channels: ChannelModel) -> Misplacement:
        """What misplaced electrodes do to the components of these channels."""
        sensors = channels.sensors
        distance = self.model_error.placement
        return Misplacement(sensors.positions, sensors.on_scalp, distance, channels.basis)


def checked_model_error(model_error: Any) -> ModelError:
    """The model error that a user gave, where None means none."""
    if not isinstance(model_error, ModelError | None):
        raise HeadFemError(f"model_error is {model_error!r}. Give ModelError(skull, placement).")
    return model_error or EXACT


def _with_thickness(model_error: ModelError, conductor: Conductor) -> ModelError:
    """The skull's resistance is its thickness over its conductivity.

    The two errors are independent, so their logarithms add in squares.
    """
    head = conductor.head
    if head is None or model_error.skull == 1 or head.thickness_error == 1:
        return model_error
    factor = np.exp(np.hypot(np.log(model_error.skull), np.log(head.thickness_error)))
    return replace(model_error, skull=min(round(float(factor), 2), 10))
