"""Slices through a head, its surfaces or its labels, and the cap on the scalp."""

from collections.abc import Mapping, Sequence
from itertools import combinations, cycle
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from headfem.core.errors import Floats, Ints
from headfem.drawing import figures
from headfem.drawing.surface import draw_surface
from headfem.geometry.surface import Surface
from headfem.geometry.tetrahedra import boundary_faces
from headfem.geometry.transforms import cap_axes
from headfem.head.head import HeadMesh
from headfem.meshing.volume.segmentation import Segmentation
from headfem.sensors.electrodes import Electrodes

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
_PLANES = ((1, 2), (0, 2), (0, 1))  # the axes of the picture, in a slice across x, y or z
_SIZE = 12.5, 4.2  # of a row of three pictures, in inches


def plot_head(
    head: HeadMesh, electrodes: Electrodes | None = None, distances: Floats | None = None
) -> Figure:
    """Three slices with the cortex as a line, over any electrodes on the scalp."""
    figure = figures.new_figure(_SIZE[0], _SIZE[1] * (1 if electrodes is None else 2))
    rows = figure.subfigures(1 if electrodes is None else 2, squeeze=False)[:, 0]
    names = [tissue.name for tissue in head.tissues]
    colours, corners = _colours(names), head.cells[:, :4]
    cortex = boundary_faces(corners, head._neighbours, head.enclosed)
    holes = np.array([name.startswith("opening") for name in names])[head.labels]
    centre = head.points[cortex].mean(axis=(0, 1))
    if holes.any():
        centre = head.points[corners[head.labels == head.labels[holes].min()]].mean(axis=(0, 1))
    for axis, ax in enumerate(_slices(rows[0], centre, names, head.points)):
        polygons, cut = _section(head.points, corners, axis, centre[axis])
        fill = colours[head.labels[cut]]
        ax.add_collection(
            PolyCollection(polygons, fc=fill, ec=fill * (0.85, 0.85, 0.85, 1), lw=0.2)
        )
        outline = _section(head.points, cortex, axis, centre[axis])[0]
        ax.add_collection(LineCollection(outline, color=figures.INK, lw=0.5))
    if electrodes is not None:
        _cap(rows[1], head, electrodes, distances)
    return figure


def plot_cap(head: HeadMesh, electrodes: Electrodes, distances: Floats | None = None) -> Figure:
    """The electrodes on the scalp from three sides, coloured by their distances in m."""
    figure = figures.new_figure(*_SIZE)
    _cap(figure, head, electrodes, distances)
    return figure


def plot_layers(layers: Sequence[tuple[str, Surface]]) -> Figure:
    """Three slices through surfaces."""
    figure, names = figures.new_figure(*_SIZE), [name for name, _ in layers]
    centre, points = layers[0][1].points.mean(axis=0), np.vstack([s.points for _, s in layers])
    for axis, ax in enumerate(_slices(figure, centre, names, points)):
        for (_, surface), colour in zip(layers, _colours(names), strict=True):
            lines = _section(surface.points, surface.triangles, axis, centre[axis])[0]
            ax.add_collection(LineCollection(lines, color=colour, lw=1))
    return figure


def plot_labels(volume: Segmentation, names: Mapping[int, str]) -> Figure:
    """Three slices through a label volume, in its world coordinates."""
    figure, (low, high) = figures.new_figure(*_SIZE), volume.box
    shown = [names.get(label, f"label {label}") for label in volume.volumes]
    table = np.zeros((max(volume.volumes) + 1, 4))
    table[list(volume.volumes)] = _colours(shown)
    centre, to_voxels = (low + high) / 2, np.linalg.inv(volume.affine)[:3]
    for ax, (u, v) in zip(
        _slices(figure, centre, shown, np.array([low, high])), _PLANES, strict=True
    ):
        where = np.tile([*centre, 1], (400, 400, 1))
        where[..., u], where[..., v] = np.meshgrid(*np.linspace(low, high, 400).T[[u, v]])
        index = np.rint(where @ to_voxels.T).astype(int)
        inside = ((index >= 0) & (index < volume.labels.shape)).all(axis=2)
        labels = volume.labels[*np.moveaxis(index * inside[..., None], 2, 0)] * inside
        limits = 1e3 * np.array([low[u], high[u], low[v], high[v]])
        ax.imshow(table[labels], origin="lower", extent=limits, interpolation="nearest")
    return figure


def _colours(names: Sequence[str]) -> Floats:
    spare = cycle(_SPARE)
    chosen = {name: _COLOURS.get(name) or next(spare) for name in names}
    return to_rgba_array([chosen[name] for name in names])


def _slices(figure: Any, centre: Floats, names: Sequence[str], points: Floats) -> Any:
    """Empty axes in mm for the slices through a centre, with a legend."""
    low, high = 1e3 * points.min(axis=0), 1e3 * points.max(axis=0)
    middle, half = (low + high) / 2, 0.52 * (high - low).max() * np.array([-1, 1])
    axes = figure.subplots(1, 3)
    for axis, (ax, (u, v)) in enumerate(zip(axes, _PLANES, strict=True)):
        ax.set(xlim=middle[u] + half, ylim=middle[v] + half, aspect=1)
        ax.set(xlabel=f"{'xyz'[u]} (mm)", ylabel=f"{'xyz'[v]} (mm)")
        ax.set_title(f"{'xyz'[axis]} = {round(1e3 * centre[axis])} mm", fontsize=11)
    entries = dict(zip(map(figures.plain, names), _colours(names), strict=True))
    keys = [Patch(fc=colour, ec=figures.INK, lw=0.4) for colour in entries.values()]
    axes[-1].legend(keys, list(entries), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return axes


def _section(points: Floats, simplices: Ints, axis: int, at: float) -> tuple[Any, Ints]:
    """Where a plane cuts cells or triangles: polygons or lines in mm, and which it cuts."""
    height = points[:, axis] - at
    above = (height > 0)[simplices]
    cut = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    ends = simplices[cut][:, list(combinations(range(simplices.shape[1]), 2))]
    crossed = (height > 0)[ends].sum(axis=2) == 1
    # An edge that is not crossed stands in for one that is, so that all polygons are as long.
    spare = ends[np.arange(len(cut)), crossed.argmax(axis=1), None]
    a, b = np.moveaxis(np.where(crossed[..., None], ends, spare), 2, 0)
    flat, share = 1e3 * points[:, _PLANES[axis]], height[a] / (height[a] - height[b])
    corners = flat[a] + share[..., None] * (flat[b] - flat[a])
    x, y = np.moveaxis(corners - corners.mean(axis=1, keepdims=True), 2, 0)
    return np.take_along_axis(corners, np.argsort(np.arctan2(y, x))[..., None], axis=1), cut


def _cap(figure: Any, head: HeadMesh, electrodes: Electrodes, distances: Floats | None) -> None:
    found = head.scalp.project(electrodes.positions)
    millimetres = 1e3 * (found.distances if distances is None else distances)
    colours = ScalarMappable(Normalize(0, max(millimetres.max(), 1)), figures.UNSIGNED)
    normals = head.scalp.normals[head.scalp.triangles[found.triangles, 0]]
    axes, upright = figure.subplots(1, 3), cap_axes(electrodes)
    for ax, view in zip(axes, ("left", "top", "right"), strict=True):
        rows = draw_surface(ax, head.scalp, view=view, to_ras=upright, title=f"From the {view}")
        seen = normals @ rows[2] > -0.05
        x, y = rows[:2] @ electrodes.positions[seen].T
        ax.scatter(x, y, 22, colours.to_rgba(millimetres[seen]), ec="white", lw=0.5, zorder=5)
        for i in np.flatnonzero(normals @ rows[2] > 0.45) if len(electrodes) <= 100 else ():
            name, at = figures.plain(electrodes.names[i]), rows[:2] @ electrodes.positions[i]
            ax.annotate(name, at, (0, 4), textcoords="offset points", size=6, ha="center")
    figure.colorbar(colours, ax=axes, shrink=0.6, label="distance from the scalp (mm)")
