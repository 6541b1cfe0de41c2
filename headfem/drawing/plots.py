"""Maps of the user's own values."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from headfem.core.errors import HeadFemError, as_floats, as_points
from headfem.drawing.figures import new_figure
from headfem.drawing.surface import draw_surface
from headfem.geometry.surface import Surface
from headfem.sensors.electrodes import Electrodes


def plot_surface(
    surface: Surface,
    values: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    view: str | tuple[float, float] = "top",
    electrodes: Electrodes | ArrayLike | None = None,
    covered: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    unit: str = "V",
    colorbar: bool = True,
    title: str = "",
) -> Figure:
    """Draw a shaded map on a surface in RAS, such as ``head.cortex`` or ``head.scalp``.

    Args:
        values: one for each of the surface's points. Without them the surface is bare.
        ax: ordinary two-dimensional axes to draw in. By default a new figure is made.
        view: "top", "bottom", "left", "right", "front", "back", or (azimuth, elevation) in
            degrees, with the azimuth running from the nose towards the right ear.
        electrodes: sensors, or any positions (n, 3), to mark with dots.
        covered: one truth value for each point. The rest of the surface is grey.
        limits: the ends of the colour scale, in the unit of the values.
        unit: the unit of the values. Volts are shown in µV, or another unit that fits.
    """
    if not isinstance(surface, Surface):
        raise HeadFemError(
            f"surface is of type {type(surface).__name__}. Give head.cortex, head.scalp or "
            "Surface(points, triangles)."
        )
    for name, given in (("values", values), ("covered", covered)):
        if given is not None and (shape := as_floats(name, given).shape) != (len(surface.points),):
            raise HeadFemError(
                f"{name} has shape {shape}, and the surface has {len(surface.points)} points. "
                "Give one value for each point, at one time."
            )
    if limits is not None and not (np.shape(limits) == (2,) and limits[0] < limits[1]):
        raise HeadFemError(f"limits is {limits!r}. Give (lowest, highest).")
    dots = electrodes.positions if isinstance(electrodes, Electrodes) else electrodes
    ax = new_figure(4, 4.4).add_subplot() if ax is None else ax
    draw_surface(
        ax,
        surface,
        None if values is None else as_floats("values", values),
        view=view,
        electrodes=None if dots is None else as_points("electrodes", dots),
        covered=None if covered is None else np.asarray(covered, dtype=bool),
        limits=None if limits is None else (limits[0], limits[1]),
        unit=unit,
        bar=colorbar,
        title=title,
    )
    return ax.get_figure(root=True)  # type: ignore[return-value]
