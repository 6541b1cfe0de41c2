"""Images of the cortex and of the sources under it, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from headfem.core.errors import Bools, Floats, HeadFemError, Ints
from headfem.geometry.surface import Surface
from headfem.head.head import HeadMesh
from headfem.sensors.electrodes import Electrodes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CorticalMap:
    """The potential on the cortex, and how far to trust it. Lengths are in m, in the head's frame.

    Attributes:
        points, triangles: the cortex, (points, 3) and (triangles, 3).
        potential: (points,) or (points, times) in V, against the average of the electrodes.
        times: (times,) in s, where the data had them.
        electrodes: those that were used, on the scalp.
        data: (electrodes,) or (electrodes, times) in V, as measured, with the average reference.
        scalp: the outer surface, where the head has one.
        method: the name of the method.
        parameter: the regularisation parameter that was used.
        settings: how the image was made, as plain values.
        std: (points,) in V, the standard deviation of the potential at the strongest sample.
        resolution: (points,) in m, the full width at half maximum of a point's image.
        covered: (points,), true under the cap. Elsewhere the image is an extrapolation.
        left_out_error: (electrodes,) in V, the root mean square error of each electrode when it
            is predicted from the others.
        suspects: the electrodes that the others predict far worse than they should.
    """

    points: Floats
    triangles: Ints
    potential: Floats
    times: Floats | None
    electrodes: Electrodes
    data: Floats
    scalp: Surface | None
    method: str
    parameter: float
    settings: Mapping[str, Any]
    std: Floats | None
    resolution: Floats | None
    covered: Bools
    left_out_error: Floats | None
    suspects: tuple[str, ...]
    _head: HeadMesh | None = None  # for the report's checks; it is not stored

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self.points, self.triangles)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CurrentMap:
    """Estimated sources.

    Attributes:
        positions: (sources, 3) in m, in the head's frame.
        amplitude: (sources,) in A for monopoles, or (sources, 3) in A·m for dipoles, with a last
            axis of times where the data had one.
        source: "monopole" or "dipole".
        times: (times,) in s, where the data had them.
        electrodes: those that were used.
        data: (electrodes,) or (electrodes, times) in V, as measured, with the average reference.
        method: the name of the method.
        parameter: the regularisation parameter that was used.
        settings: how the image was made, as plain values.
    """

    positions: Floats
    amplitude: Floats
    source: str
    times: Floats | None
    electrodes: Electrodes
    data: Floats
    method: str
    parameter: float
    settings: Mapping[str, Any]

    @property
    def strength(self) -> Floats:
        """(sources,) or (sources, times): a monopole's current, or the length of a moment."""
        dipoles = self.source == "dipole"
        return np.asarray(np.linalg.norm(self.amplitude, axis=1)) if dipoles else self.amplitude

    def _strength_at(self, time: float | None) -> tuple[Floats, int]:
        """Every source's strength at one sample, and that sample."""
        sample = sample_at(self.data, self.times, time)
        values = self.amplitude[..., sample] if self.data.ndim == 2 else self.amplitude
        return np.linalg.norm(values, axis=1) if self.source == "dipole" else values, sample


def sample_at(data: Floats, times: Floats | None, time: float | None) -> int:
    """The sample nearest to a time in s, or else that of the greatest global field power.

    Data (electrodes, samples) without times count their samples from zero.
    """
    if data.ndim == 1:
        return 0
    if time is None:
        return int(np.einsum("et,et->t", data, data).argmax())
    if times is None and not float(time).is_integer():
        raise HeadFemError(
            f"These data have no times, so {time:g} is none of their samples. Give a sample's "
            f"number, 0 to {data.shape[1] - 1}, or data with times, such as an Evoked."
        )
    axis, unit = (np.arange(data.shape[1]), "samples") if times is None else (times, "seconds")
    slack = np.ptp(axis) / max(len(axis) - 1, 1)
    if not axis[0] - slack <= time <= axis[-1] + slack:
        raise HeadFemError(f"There is no time {time:g}. Give {axis[0]:g} to {axis[-1]:g} {unit}.")
    return int(np.abs(axis - time).argmin())
