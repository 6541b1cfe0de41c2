"""A hole in the skull, as a user asks for it."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_points
from headfem.core.errors import HeadFemError, check_positive


@dataclass(frozen=True, eq=False, init=False)
class Opening:
    """A round hole straight through the skull: a burr hole or a craniotomy.

    Parameters
    ----------
    centre
        (3,) in m, in the head's frame: a point in the skull, or on the scalp over it.
    radius
        In m.
    conductivity
        In S/m, of what fills the hole. None stands for the scalp's.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> head = hf.mesh_spheres(model, 0.02, openings=[hf.Opening([0, 0, 0.086], 0.02)])
    """

    centre: Floats
    radius: float
    conductivity: float | None

    def __init__(
        self, centre: ArrayLike, radius: float, *, conductivity: float | None = None
    ) -> None:
        point, *more = as_points("An opening's centre", centre)
        if more:
            raise HeadFemError("An opening has one centre. Make one Opening for each hole.")
        if conductivity is not None:
            conductivity = check_positive("An opening's conductivity", conductivity)
        object.__setattr__(self, "centre", point)
        object.__setattr__(self, "radius", check_positive("An opening's radius", radius))
        object.__setattr__(self, "conductivity", conductivity)
