"""The depth of a source, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.drawing.save import save_as
from headfem.files.archive import open_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.geometry.surface import Surface
from headfem.head.inspect import in_mm
from headfem.inverse.model_error import EXACT
from headfem.sensors.electrodes import (
    Electrodes,
    pack_electrodes,
    unpack_electrodes,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_PLAIN = ("depth", "reason", "electrode", "criterion", "estimates", "explained", "time")
_ARRAYS = ("position", "place", "position_mni")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DepthEstimate:
    """How deep the source of one map lies. Lengths are in m, in the head's frame.

    Attributes
    ----------
    depth
        The distance under the scalp, or None if the data do not settle it.
    reason
        Why there is no depth, or else None.
    interval
        Holds the depth with 95 % probability, allowing for noise and for ``model_error``.
    position
        (3,), the one dipole at that depth that explains the data best.
    place
        (3,), the nearest place on the scalp to it.
    electrode
        The name of the electrode nearest to that place.
    criterion
        The criterion that gave the depth.
    estimates
        What each criterion gives by itself, reliable or not.
    curves
        For each criterion, its depths and its values at them.
    explained
        The share of the data's power that the best single dipole explains.
    time
        Of the map, in s, where the data had times.
    electrodes
        Those that were used.
    data
        (electrodes,) in V, the map with the average reference.
    scalp
        The head's outer surface.
    model_error
        The doubts about the head that the interval includes, in words.
    others
        The positions of further dipoles, where one does not explain the map.
    position_mni
        ``position`` in MNI space, if the head knows its transform.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.template_head("coarse")
    >>> cap = hf.align_electrodes(head, "biosemi32").electrodes
    >>> eeg = hf.lead_field(head, cap, [0, 0, 0.04]).apply([0, 0, 1e-8])
    >>> low, high = hf.estimate_depth(head, cap, eeg).interval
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
    model_error: str = str(EXACT)
    others: tuple[Floats, ...] = ()
    position_mni: Floats | None = None

    def __str__(self) -> str:
        when = "" if self.time is None else f" at {1e3 * self.time:z.0f} ms"
        if self.depth is None or self.interval is None:
            return f"No depth{when}: {self.reason}"
        low, high = (1e3 * end for end in self.interval)
        others = " and ".join(map(in_mm, self.others))
        return (
            f"{1e3 * self.depth:.1f} mm ({low:.1f} to {high:.1f}) under the scalp near "
            f"{self.electrode}{when}, by the criterion {self.criterion}"
            + f". One source does not explain the map: see also {others}"
            * bool(others)
        )

    def __repr__(self) -> str:
        return f"<DepthEstimate: {self}>"

    def plot(self) -> "Figure":
        """Draw the map with the place above the source, and each criterion against depth."""
        from headfem.localisation.depth.plot import plot_depth

        return plot_depth(self)

    def save(self, path: PathLike) -> None:
        """Write the picture (.png, .pdf, .svg), or else store the estimate for ``load``."""
        save_as(path, self, {"": _write_depth})


def summary(estimate: DepthEstimate) -> dict[str, Any]:
    """The findings as plain values, in m and s."""
    values = {
        name: getattr(estimate, name) for name in (*_PLAIN, "interval", *_ARRAYS, "model_error")
    }
    values["others"] = np.array(estimate.others)
    return {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in values.items()}


def _write_depth(path: PathLike, estimate: DepthEstimate) -> None:
    """Store the findings, the curves and the map."""
    arrays = {f"curve_{name}": np.array(curve) for name, curve in estimate.curves.items()}
    scalp = estimate.scalp
    arrays |= {"data": estimate.data, "points": scalp.points, "triangles": scalp.triangles}  # type: ignore[dict-item]
    header = {**summary(estimate), "electrodes": pack_electrodes(estimate.electrodes)}
    write_archive(path, "depth", header, arrays)


def load_depth(path: PathLike) -> DepthEstimate:
    """What ``save`` stored."""
    with open_archive(path, "depth") as (header, arrays):
        values = {name: header[name] for name in _PLAIN}
        values |= {name: header.get(name) and np.array(header[name]) for name in _ARRAYS}
        return DepthEstimate(
            **values,
            interval=header["interval"] and tuple(header["interval"]),
            curves={name: tuple(arrays[f"curve_{name}"]) for name in header["estimates"]},
            electrodes=unpack_electrodes(header["electrodes"]),
            data=arrays["data"],
            others=tuple(np.array(header.get("others", []))),
            model_error=header.get("model_error", str(EXACT)),
            scalp=Surface(arrays["points"], arrays["triangles"]),
        )
