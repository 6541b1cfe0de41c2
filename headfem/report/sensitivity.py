"""Pictures of the forward problem: a lead field, and a potential field."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from headfem.model.errors import Floats
from headfem.model.surface import Surface
from headfem.report.figures import INK, UNSIGNED, new_figure
from headfem.report.maps import draw_surface


def plot_sensitivity(gain: Floats, positions: Floats, electrodes: Floats) -> Figure:
    """Each source's RMS gain, from three sides. The near half of the sources is cut away."""
    size = np.sqrt(np.mean(gain.reshape(*gain.shape[:2], -1) ** 2, axis=(0, 2)))
    size, unit = (1e-3 * size, "µV per nA·m") if gain.ndim == 3 else (size, "µV per µA")
    seen = size[size > 0] if size.any() else np.ones(1)
    norm = LogNorm(*np.percentile(seen, [1, 99]) * [0.99, 1.01])
    figure = new_figure(11, 3.8)
    for ax, (a, b, c) in zip(figure.subplots(1, 3), [(0, 1, 2), (1, 2, 0), (0, 2, 1)], strict=True):
        order = np.argsort(positions[:, c])
        order = order[: len(order) // 2 if len(order) > 200 else None]
        x, y = 1e3 * positions[order][:, [a, b]].T
        dots = ax.scatter(x, y, c=size[order], s=22, cmap=UNSIGNED, norm=norm, linewidths=0)
        ax.plot(*1e3 * electrodes[:, [a, b]].T, "+", color=INK, markersize=3, markeredgewidth=0.6)
        ax.set(aspect="equal", xlabel=f"{'xyz'[a]} (mm)", ylabel=f"{'xyz'[b]} (mm)")
    figure.colorbar(dots, ax=figure.axes, shrink=0.8, label=f"RMS over electrodes ({unit})")
    return figure


def plot_potential(scalp: Surface, on_scalp: Floats, cortex: Surface, on_cortex: Floats) -> Figure:
    """Scalp and cortex side by side, from above."""
    figure = new_figure(8, 4.6)
    left, right = figure.subplots(1, 2)
    draw_surface(left, scalp, on_scalp, title="Scalp")
    draw_surface(right, cortex, on_cortex, title="Cortex")
    return figure
