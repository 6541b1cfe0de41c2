"""Pictures of the forward problem: a lead field, and a potential field."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from headfem.core.arrays import Floats
from headfem.drawing.figures import INK, UNSIGNED, new_figure
from headfem.drawing.surface import draw_surface
from headfem.geometry.surface import Surface

# The axes that run to the right, upwards and along the view, and the last one's sign at the eye.
_SIDES = {"top": (0, 1, 2, 1), "right": (1, 2, 0, 1), "back": (0, 2, 1, -1)}


def plot_sensitivity(gain: Floats, positions: Floats, electrodes: Floats) -> Figure:
    """Each source's RMS gain, from three sides. The near half of the sources is cut away."""
    size = np.sqrt(np.mean(gain.reshape(*gain.shape[:2], -1) ** 2, axis=(0, 2)))
    size, unit = (1e-3 * size, "µV per nA·m") if gain.ndim == 3 else (size, "µV per µA")
    seen = size[size > 0] if size.any() else np.ones(1)
    low, high = np.percentile(seen, [1, 99]) * [0.99, 1.01]
    norm, figure = LogNorm(low, high), new_figure(11, 4.2)
    for ax, (side, (a, b, c, sign)) in zip(figure.subplots(1, 3), _SIDES.items(), strict=True):
        order = np.argsort(sign * positions[:, c])
        order = order[: len(order) // 2 if len(order) > 200 else None]
        x, y = 1e3 * positions[order][:, [a, b]].T
        dots = ax.scatter(x, y, c=size[order], s=22, cmap=UNSIGNED, norm=norm, linewidths=0)
        ax.plot(*1e3 * electrodes[:, [a, b]].T, "+", color=INK, markersize=3, markeredgewidth=0.6)
        ax.set(aspect="equal", xlabel=f"{'xyz'[a]} (mm)", ylabel=f"{'xyz'[b]} (mm)")
        ax.set_title(f"From the {side}")
    figure.suptitle("How strongly the electrodes (+) see each source")
    figure.colorbar(
        dots,
        ax=figure.axes,
        shrink=0.8,
        label=f"RMS over electrodes ({unit})",
        ticks=LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(5),
        format="%g",
    ).minorticks_off()
    return figure


def plot_potential(scalp: Surface, on_scalp: Floats, cortex: Surface, on_cortex: Floats) -> Figure:
    """Scalp and cortex side by side, from above."""
    figure = new_figure(8, 4.6)
    left, right = figure.subplots(1, 2)
    draw_surface(left, scalp, on_scalp, title="Scalp")
    draw_surface(right, cortex, on_cortex, title="Cortex")
    return figure
