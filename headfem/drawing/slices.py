"""Three slices through tissues, in millimetres."""

from collections.abc import Sequence
from itertools import combinations, cycle
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch

from headfem.core.arrays import Floats, Ints
from headfem.drawing import figures

_COLOURS = {
    "white": "#f6f3ee",
    "grey": "#9b9ba6",
    "brain": "#c3c0c9",
    "csf": "#58a9dd",
    "blood": "#b5283a",
    "skull": "#e8cf7a",
    "compact": "#e8cf7a",
    "spongy": "#b8943c",
    "air": "#33373d",
    "opening": "#d23f77",
    "scalp": "#e5a58c",
}
_SPARE = ("#1b9e77", "#d95f02", "#7570b3", "#66a61e", "#a6761d", "#e7298a", "#17becf", "#666666")
PLANES = ((1, 2), (0, 2), (0, 1))  # the axes of the picture, in a slice across x, y or z
ROW_SIZE = 12.5, 4.2  # of a row of three pictures, in inches


def tissue_colours(names: Sequence[str]) -> Floats:
    """A colour (tissues, 4) for each name."""
    spare = cycle(_SPARE)
    chosen = {name: _COLOURS.get(name) or next(spare) for name in names}
    return to_rgba_array([chosen[name] for name in names])


def slice_axes(figure: Any, centre: Floats, names: Sequence[str], points: Floats) -> Any:
    """Empty axes in mm for the slices through a centre, with a legend."""
    low, high = 1e3 * points.min(axis=0), 1e3 * points.max(axis=0)
    middle, half = (low + high) / 2, 0.52 * (high - low).max() * np.array([-1, 1])
    axes = figure.subplots(1, 3)
    for axis, (ax, (u, v)) in enumerate(zip(axes, PLANES, strict=True)):
        ax.set(xlim=middle[u] + half, ylim=middle[v] + half, aspect=1)
        ax.set(xlabel=f"{'xyz'[u]} (mm)", ylabel=f"{'xyz'[v]} (mm)")
        ax.set_title(f"{'xyz'[axis]} = {round(1e3 * centre[axis])} mm", fontsize=11)
    entries = dict(zip(map(figures.plain, names), tissue_colours(names), strict=True))
    keys = [Patch(fc=colour, ec=figures.INK, lw=0.4) for colour in entries.values()]
    axes[-1].legend(keys, list(entries), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return axes


def section(points: Floats, simplices: Ints, axis: int, at: float) -> tuple[Any, Ints]:
    """Where a plane cuts cells or triangles: polygons or lines in mm, and which it cuts."""
    height = points[:, axis] - at
    above = (height > 0)[simplices]
    cut = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    ends = simplices[cut][:, list(combinations(range(simplices.shape[1]), 2))]
    crossed = (height > 0)[ends].sum(axis=2) == 1
    # An edge that is not crossed stands in for one that is, so that all polygons are as long.
    spare = ends[np.arange(len(cut)), crossed.argmax(axis=1), None]
    a, b = np.moveaxis(np.where(crossed[..., None], ends, spare), 2, 0)
    flat, share = 1e3 * points[:, PLANES[axis]], height[a] / (height[a] - height[b])
    corners = flat[a] + share[..., None] * (flat[b] - flat[a])
    x, y = np.moveaxis(corners - corners.mean(axis=1, keepdims=True), 2, 0)
    return np.take_along_axis(corners, np.argsort(np.arctan2(y, x))[..., None], axis=1), cut
