"""The picture of a cortical image: scalp and cortex side by side, over the butterfly plot."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from headfem.alignment.coverage import covered
from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.memo import Latest, derived
from headfem.drawing import figures
from headfem.drawing.folds import Folds
from headfem.drawing.surface import draw_surface
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.template_cache import derived_on
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.currents.image import CurrentImage
from headfem.imaging.power import power_title
from headfem.inverse.splines import smooth_to_surface
from headfem.meshing.plot_folds import folds_of
from headfem.recordings.times import sample_at
from headfem.sensors.axes import upright
from headfem.sensors.electrodes import Electrodes

_SIDES = ("left", "right", "back")
_MOST_SAMPLES = 2000  # more than a plot has pixels


class Panel(NamedTuple):
    """One map of the picture."""

    title: str
    surface: Surface
    values: Floats  # (points,) or (points, samples) in V
    covered: Bools
    electrodes: Floats | None = None
    limits: tuple[float, float] | None = None
    folds: Folds | None = None
    unit: str = "V"


def plot_image(image: CorticalImage, time: float | None = None, head: Head | None = None) -> Figure:
    """Scalp and cortex at a time in s, by default at the peak of the global field power."""
    sample = sample_at(image.data, image.times, time)
    return plot_panels(image, panels(image, sample, head), sample, _SIDES)


def panels(image: CorticalImage, samples: int | Ints, head: Head | None = None) -> list[Panel]:
    """The measured scalp, where the image has one, and the restored cortex."""
    potential = image.potential.reshape(len(image.points), -1)[:, samples]
    cortex = Panel(
        "Cortex, restored",
        Surface(image.points, image.triangles),
        potential,
        image.covered,
        folds=folds_of(head),
        unit=image.unit or "V",
    )
    if image.scalp is None:
        return [cortex]
    sites = image.electrodes.positions
    spline, under = scalp_spline(image.scalp, sites, head)
    values = spline @ image.data.reshape(len(sites), -1)[:, samples]
    if image.unit == "V²":  # a spline may overshoot
        values = np.maximum(values, 0)
    scalp = Panel("Scalp, measured", image.scalp, values, under, sites, unit=cortex.unit)
    return [scalp, cortex]


def scalp_spline(scalp: Surface, sites: Floats, head: Head | None) -> tuple[Floats, Bools]:
    """The matrix that spreads the electrodes' values over the scalp, and where it holds."""

    def make() -> tuple[Floats, Bools]:
        inputs = scalp.points, sites
        return (
            derived_on(head, "spline", inputs, lambda: smooth_to_surface(scalp, sites)),
            derived_on(head, "covered", inputs, lambda: covered(scalp, sites)),
        )

    return derived(scalp, _latest_spline).get(sites.tobytes(), make)


def _latest_spline(_: Surface) -> Latest[bytes, tuple[Floats, Bools]]:
    """The picture and the report draw the same cap."""
    return Latest()


def plot_panels(
    image: CorticalImage, maps: list[Panel], sample: int, sides: tuple[str, ...] = ()
) -> Figure:
    """Maps from above, each with small side views, over the image's channels."""
    timed = image.data.size > len(image.electrodes)
    width, floor = (5.6 if sides else 3.7), 2.1 * timed
    figure = figures.new_figure(width * len(maps), floor + 4.5)
    figure.set_layout_engine("none")  # maps have a fixed shape, which defeats automatic layout
    when = f" at {time_labels(image, np.array([sample]))[0]}" if timed else ""
    if image.unit is not None:
        figure.suptitle(power_title(image.unit, image.settings), y=0.995, fontsize=11)
    for column, panel in enumerate(maps):
        left = column * width + 0.05
        places = {"top": _axes(figure, left, floor + 0.05, 3.7 if sides else 3.6, 4.05)}
        for row, side in enumerate(reversed(sides)):
            places[side] = _axes(figure, left + 3.75, floor + 0.2 + 1.38 * row, 1.4, 1.36)
        _draw_panel(places, panel._replace(title=panel.title + when), upright(image.electrodes))
    if timed:
        _draw_butterfly(_axes(figure, 0.8, 0.55, width * len(maps) - 1.1, 1.5), image, sample)
    return figure


def shown_samples(image: CorticalImage, sample: int) -> Ints:
    """Evenly spaced samples that include this one: all of them, unless the recording is long."""
    count = image.data.size // len(image.electrodes)
    stride = -(-count // _MOST_SAMPLES)
    return np.arange(sample % stride, count, stride)


def time_axis(image: CorticalImage | CurrentImage, samples: Ints) -> tuple[Floats, str]:
    """Times in ms, or in s for a long recording. Data without times count their samples."""
    if image.times is None:
        return samples.astype(float), ""
    long = np.ptp(image.times) > 10
    return (image.times[samples], "s") if long else (1e3 * image.times[samples], "ms")


def time_labels(image: CorticalImage | CurrentImage, samples: Ints) -> list[str]:
    """The times of these samples, in words."""
    times, unit = time_axis(image, samples)
    if image.times is None:
        return [f"sample {sample}" for sample in samples]
    digits = 3 if unit == "s" else int(np.diff(image.times[:2]).sum() < 9e-4)
    return [f"{time:z.{digits}f} {unit}".replace("-", "−") for time in times]


def channel_colours(electrodes: Electrodes) -> Floats:
    """Colours (channels, 3) that follow the positions, so that neighbours look alike."""
    positions = electrodes.positions @ upright(electrodes).T
    spread = np.maximum(np.ptp(positions, axis=0), 1e-12)
    return np.asarray(0.1 + 0.75 * (positions - positions.min(axis=0)) / spread)


def _axes(figure: Figure, *inches: float) -> Axes:
    """Axes at a left and a bottom edge, with a width and a height."""
    left, bottom, width, height = np.array(inches) / np.tile(figure.get_size_inches(), 2)
    return figure.add_axes((left, bottom, width, height))


def _draw_panel(places: dict[str, Axes], panel: Panel, to_ras: Floats) -> None:
    for view, ax in places.items():
        draw_surface(
            ax,
            panel.surface,
            panel.values,
            view=view,
            to_ras=to_ras,
            electrodes=panel.electrodes,
            covered=panel.covered,
            limits=panel.limits,
            unit=panel.unit,
            folds=panel.folds,
            bar=view == "top",
            title=panel.title if view == "top" else "",
        )


def _draw_butterfly(ax: Axes, image: CorticalImage, sample: int) -> None:
    samples = shown_samples(image, sample)
    times, time_unit = time_axis(image, samples)
    factor, unit = figures.volt_unit(figures.peak(image.data[:, samples]))
    curves = factor * image.data[:, samples]
    lines = [np.column_stack([times, curve]) for curve in curves]
    colours = channel_colours(image.electrodes).tolist()
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=0.6))
    power = curves.std(axis=0)
    ax.fill_between(times, power, color=figures.INK, alpha=0.18, linewidth=0, zorder=3)
    ax.plot(times, power, color=figures.INK, linewidth=1.3, zorder=3, label="global field power")
    ax.axvline(times[samples == sample][0], color=figures.ACCENT, linewidth=1.6, zorder=4)
    ax.set(xlim=times[[0, -1]], xlabel=f"Time ({time_unit})" if time_unit else "Sample")
    ax.set_ylabel(f"{len(curves)} channels ({unit})")
    ax.legend(loc="upper left", frameon=False, fontsize=9, borderaxespad=0.2)
    ax.spines[["top", "right"]].set_visible(False)
