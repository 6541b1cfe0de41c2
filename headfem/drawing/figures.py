"""What all figures share. Nothing here needs a screen or changes matplotlib's global state."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

SIGNED = "RdBu_r"  # positive is red, as in MNE's and EEGLAB's maps
UNSIGNED = "viridis"
GREY = "#bcbcbc"  # where a map says nothing
INK = "#22262b"
ACCENT = "#e08a00"


class _NotebookFigure(Figure):
    """A notebook shows this figure without pyplot's help."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def new_figure(width: float, height: float) -> Figure:
    """An empty figure with constrained layout, in inches. Add axes with ``subplots``."""
    figure = _NotebookFigure(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def plain(text: object) -> str:
    """A user's text for a title or label: on one line, and never read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def peak(values: ArrayLike) -> float:
    """The largest finite magnitude, as the limit of a colour scale. It is 1 if there is none."""
    given = np.asarray(values, dtype=float)
    largest = max(given.max(initial=0), -given.min(initial=0))
    if not np.isfinite(largest):
        largest = np.abs(given[np.isfinite(given)]).max(initial=0)
    return float(largest) or 1.0


def volt_unit(largest: float) -> tuple[float, str]:
    """The factor from volts, and the unit's name: µV for anything of an EEG's size."""
    for factor, name, below in ((1e9, "nV", 1e-8), (1e6, "µV", 2e-3), (1e3, "mV", 0.1)):
        if 0 < largest < below:
            return factor, name
    return 1.0, "V"


def fitting_unit(largest: float, unit: str) -> tuple[float, str]:
    """The factor to a unit with a fitting prefix, and its name, for "V", "A", "A·m" or a square."""
    if unit == "V":
        return volt_unit(largest)
    if unit.endswith("²"):
        factor, name = fitting_unit(np.sqrt(largest), unit.strip("()²"))
        return factor**2, f"({name})²" if "·" in name else f"{name}²"
    if unit not in ("A", "A·m"):
        return 1.0, unit
    thousands = int(np.clip(np.ceil(-np.log10(largest) / 3), 0, 5))
    return 1e3**thousands, ("", "m", "µ", "n", "p", "f")[thousands] + unit


def colour_bar(ax: Axes, colours: ScalarMappable, label: str) -> Colorbar:
    """A slim colour bar in the lowest eighth of the axes, so that no layout can cut it off."""
    place = ax.inset_axes((0.2, 0.075, 0.6, 0.03))
    bar = ax.figure.colorbar(colours, cax=place, orientation="horizontal")
    bar.set_ticks(MaxNLocator(5, steps=[1, 2, 5, 10]))
    bar.set_label(plain(label), fontsize=9, ha="left", va="center")
    place.xaxis.set_label_coords(1.04, 0.5)
    place.tick_params(labelsize=8, length=2, pad=2)
    place.spines[:].set_linewidth(0.4)
    return bar


@contextmanager
def _any_letters() -> Iterator[None]:
    """A letter that the font lacks shows as a box, quietly."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def write_figure(figure: Figure, target: Path, **options: Any) -> None:
    """Write a figure as ``savefig`` does."""
    with _any_letters():
        figure.savefig(target, **{"dpi": 150, **options})


def png(figure: Figure, dpi: float) -> bytes:
    """The figure as the bytes of a PNG file. ``savefig`` would draw it twice."""
    stream = io.BytesIO()
    canvas = figure.canvas
    before = figure.dpi
    try:
        figure.set_dpi(dpi)
        with _any_letters():
            FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": 3})
    finally:
        figure.set_dpi(before)
        figure.set_canvas(canvas)
    return stream.getvalue()
