"""The picture of a depth estimate: the map, and each criterion against depth."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from headfem.alignment.coverage import covered
from headfem.drawing import figures
from headfem.drawing.surface import draw_surface
from headfem.inverse.splines import smooth_to_surface
from headfem.localisation.depth.result import DepthEstimate
from headfem.sensors.axes import upright

_MODELS = {"dipole": "one dipole", "layer": "dipoles all over a layer"}
_SWEEP = {
    "e": "e, the change of U (Algorithm 1)",
    "r": "r, the relative residual",
    "d": "d, the norm of λ",
    "m": "m, the largest |U|",
}


def plot_depth(estimate: DepthEstimate) -> Figure:
    """The map and the evidence, over the four curves of the sweep if there was one."""
    swept = "e" in estimate.curves
    figure = figures.new_figure(11, 4.8 + 2.6 * swept)
    parts = figure.subfigures(1 + swept, height_ratios=[1.8, 1][: 1 + swept], squeeze=False)[:, 0]
    left, right = parts[0].subplots(1, 2, width_ratios=[1, 1.6])
    _draw_map(left, estimate)
    _draw_evidence(right, estimate)
    if swept:
        for ax, (name, title) in zip(parts[1].subplots(1, 4), _SWEEP.items(), strict=True):
            depths, values = estimate.curves[name]
            ax.plot(1e3 * depths, values / figures.peak(values), ".-", color=figures.INK)
            if (found := estimate.estimates[name]) is not None:
                ax.axvline(1e3 * found, color=figures.INK, linestyle=":")
            ax.set_title(title, fontsize=10)
            ax.set_ylabel("Share of its largest" if name == "e" else "")
            _finish(ax, estimate)
    lines = textwrap.wrap(str(estimate), 110)
    if estimate.depth is not None:
        lines += textwrap.wrap(f"The interval allows for noise and {estimate.model_error}.", 110)
    figure.suptitle("\n".join(map(figures.plain, lines)), color=figures.INK)
    return figure


def _draw_map(ax: Axes, estimate: DepthEstimate) -> None:
    scalp = estimate.scalp
    to_ras = upright(estimate.electrodes)
    on_scalp = np.array(estimate.electrodes.kinds) == "scalp"
    sites = estimate.electrodes.positions[on_scalp]
    values = None
    under = None
    if len(sites) > 3:
        values = smooth_to_surface(scalp, sites) @ estimate.data[on_scalp]
        under = covered(scalp, sites)
    view = 0.0, 90.0
    if estimate.place is not None and estimate.position is not None:
        x, y, z = to_ras @ (estimate.place - estimate.position)
        if z < np.hypot(x, y) / 2:  # it would lie on the outline from above
            view = np.degrees(np.arctan2(x, y)), 20.0
    dots = sites if len(sites) else None
    seen = "top" if view[1] == 90 else view
    rows = draw_surface(ax, scalp, values, view=seen, to_ras=to_ras, electrodes=dots, covered=under)
    if estimate.place is not None:
        style = {"color": figures.ACCENT, "markeredgecolor": figures.INK, "markersize": 17}
        ax.plot(*(rows @ estimate.place)[:2], "*", zorder=5, **style)  # type: ignore[arg-type]


def _draw_evidence(ax: Axes, estimate: DepthEstimate) -> None:
    for (name, label), colour in zip(_MODELS.items(), ("#1f5fa8", "#3a8f5c"), strict=True):
        depths, evidence = estimate.curves[name]
        ax.plot(1e3 * depths, evidence, ".-", color=colour, label=label)
    ax.set_ylabel("Log evidence against noise and background")
    _finish(ax, estimate)
    ax.legend(frameon=False)


def _finish(ax: Axes, estimate: DepthEstimate) -> None:
    if estimate.depth is not None and estimate.interval is not None:
        low, high = estimate.interval
        ax.axvspan(1e3 * low, 1e3 * high, color=figures.ACCENT, alpha=0.25, linewidth=0)
        ax.axvline(1e3 * estimate.depth, color=figures.ACCENT, label="estimate")
    ax.set_xlabel("Depth under the scalp (mm)")
    ax.spines[["top", "right"]].set_visible(False)
