"""The picture of a Cauchy solution."""

from matplotlib.figure import Figure

from headfem.core.arrays import Bools, Floats
from headfem.drawing.figures import new_figure
from headfem.drawing.surface import draw_surface
from headfem.head.head import Head


def plot_continuation(
    head: Head, scalp: Floats, measured: Bools, cortex: Floats, current: Floats, covered: Bools
) -> Figure:
    """The smoothed data, and the potential and current that they give on the cortex."""
    figure = new_figure(11.5, 4.6)
    left, middle, right = figure.subplots(1, 3)
    draw_surface(left, head.scalp, scalp, covered=measured, title="Scalp")
    draw_surface(middle, head.cortex, cortex, covered=covered, title="Cortex")
    title = "Current out of the cortex"
    draw_surface(right, head.cortex, 1e6 * current, covered=covered, unit="µA/m²", title=title)
    return figure
