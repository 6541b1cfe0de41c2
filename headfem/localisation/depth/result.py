"""The depth of a source, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass

from headfem.core.errors import Floats
from headfem.geometry.surface import Surface
from headfem.sensors.electrodes import Electrodes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Depth:
    """How deep the source of one map lies. Lengths are in m, in the head's frame.

    Attributes:
        depth: the distance under the scalp, or None if the data do not settle it.
        reason: why there is no depth, or else None.
        interval: holds the depth with 95 % probability, if the head and the model are right.
        position: (3,), the one dipole at that depth that explains the data best.
        place: (3,), the nearest place on the scalp to it.
        electrode: the name of the electrode nearest to that place.
        criterion: the criterion that gave the depth.
        estimates: what each criterion gives by itself, trustworthy or not.
        curves: for each criterion, its depths and its values at them.
        explained: the share of the data's power that the best single dipole explains.
        time: of the map, in s, where the data had times.
        electrodes: those that were used.
        data: (electrodes,) in V, the map with the average reference.
        scalp: the head's outer surface.
    """

    depth: float | None
    reason: str | None
    interval: tuple[float, float] | None
    position: Floats | None
    place: Floats | None
    electrode: str | None
    criterion: str
    estimates: Mapping[str, float | None]
    curves: Mapping[str, tuple[Floats, Floats]]
    explained: float
    time: float | None
    electrodes: Electrodes
    data: Floats
    scalp: Surface

    def __str__(self) -> str:
        when = "" if self.time is None else f" at {1e3 * self.time:.0f} ms"
        if self.depth is None or self.interval is None:
            return f"No depth{when}: {self.reason}"
        low, high = (1e3 * end for end in self.interval)
        return (
            f"{1e3 * self.depth:.1f} mm ({low:.1f} to {high:.1f}) under the scalp near "
            f"{self.electrode}{when}, by the criterion {self.criterion}"
        )
