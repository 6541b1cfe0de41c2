"""The picture for checking a segmentation: its borders on slices of the scan."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import ndimage
from scipy.spatial import KDTree

from headfem.drawing import figures
from headfem.geometry.images import Image
from headfem.geometry.transforms import moved
from headfem.segmentation.checks import doubtful
from headfem.segmentation.labels import AIR, CSF, GREY, SCALP, SKULL, WHITE
from headfem.segmentation.tissues import Tissues

# Each border with the labels within it.
_BORDERS = {
    "scalp": ((SCALP, SKULL, CSF, GREY, WHITE, AIR), "#3ddc5a"),
    "outer skull": ((SKULL, CSF, GREY, WHITE), "#ffd21f"),
    "inner skull": ((CSF, GREY, WHITE), "#25d5f0"),
    "grey matter": ((GREY, WHITE), "#f0433a"),
    "white matter": ((WHITE,), "#3b63ff"),
    "air": ((AIR,), "#e85cf0"),
}
_DOUBT = "#ff7a00"
# The axis across each slice, and its place on that axis in MNI mm.
_SLICES = ((0, -8), (1, -20), (2, 40), (0, 36), (1, -65), (2, -10))
_MIDDLE, _HALF, _PIXEL = np.array([0, -16, -4]), 120, 0.7  # of the view, in mm
_MARKS = (0.002, 0.005)  # in m outside the skin, where marks hide nothing


def plot_borders(name: str, tissues: Tissues, faults: Sequence[str]) -> Figure:
    """Six slices along the axes of MNI space, so that a bad registration shows as a tilt."""
    figure = figures.new_figure(13.5, 9.8)
    feet, marked = KDTree(tissues.rays.hull.points), doubtful(tissues)
    labels, steps = Image(tissues.scan.grid, tissues.labels), np.arange(-_HALF, _HALF, _PIXEL)
    for ax, (axis, at) in zip(figure.subplots(2, 3).flat, _SLICES, strict=True):
        u, v = (other for other in range(3) if other != axis)
        places = np.full((len(steps), len(steps), 3), float(at))
        places[..., u], places[..., v] = np.meshgrid(_MIDDLE[u] + steps, _MIDDLE[v] + steps)
        places = moved(np.linalg.inv(tissues.warp.to_mni), places / 1e3)
        ax.imshow(tissues.scan.at(places), cmap="gray", vmin=0, vmax=1.25, origin="lower")
        found = labels.at(places, order=0)
        for within, colour in _BORDERS.values():
            mask = ndimage.gaussian_filter(np.isin(found, within).astype(float), 0.8)
            if mask.max() > 0.5:
                ax.contour(mask, [0.5], colors=colour, linewidths=0.6)
        away = ndimage.distance_transform_edt(found == 0) * _PIXEL / 1e3
        band = (away > _MARKS[0]) & (away < _MARKS[1])
        band[band] = marked[feet.query(places[band])[1]]
        ax.imshow(band[..., None] * np.array(to_rgba(_DOUBT)), origin="lower")
        for x, side in zip((0.02, 0.96), "PA" if axis == 0 else "LR", strict=True):
            ax.text(x, 0.95, side, color="white", transform=ax.transAxes)
        ax.set_title(f"MNI {'xyz'[axis]} = {at} mm", fontsize=10)
        ax.set_axis_off()
    keys = [Line2D([], [], color=colour, lw=2) for _, colour in _BORDERS.values()]
    keys.append(Line2D([], [], color=_DOUBT, lw=6))
    names = [*_BORDERS, "the skull under this is in doubt"]
    figure.legend(keys, names, loc="outside lower center", ncols=len(keys), frameon=False)
    title = f"{name} fails its checks: {'; '.join(faults)}" if faults else name
    figure.suptitle(
        textwrap.fill(figures.plain(title), 140), color="red" if faults else figures.INK
    )
    return figure
