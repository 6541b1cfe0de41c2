"""Images of the cortex and of the sources under it, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from headfem.model.electrodes import Electrodes
from headfem.model.errors import Bools, Floats, Ints
from headfem.model.surface import Surface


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
        std: (points,) in V, the standard deviation of the potential at one sample.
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

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self.points, self.triangles)
