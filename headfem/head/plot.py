"""Slices through a head, its surfaces or its labels, and the cap on the scalp."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from headfem.core.arrays import Floats
from headfem.drawing import figures
from headfem.drawing.slices import ROW_SIZE, section, slice_axes, tissue_colours
from headfem.drawing.surface import draw_surface
from headfem.geometry.tetrahedra import boundary_faces
from headfem.head.head import Head
from headfem.head.mesh import mesh_of
from headfem.sensors.axes import cap_axes
from headfem.sensors.electrodes import Electrodes


def plot_head(
    head: Head, electrodes: Electrodes | None = None, distances: Floats | None = None
) -> Figure:
    """Three slices with the cortex and its sheet as lines, over any electrodes on the scalp."""
    figure = figures.new_figure(ROW_SIZE[0], ROW_SIZE[1] * (1 if electrodes is None else 2))
    rows = figure.subfigures(1 if electrodes is None else 2, squeeze=False)[:, 0]
    names = [tissue.name for tissue in head.tissues]
    colours, corners = tissue_colours(names), head.cells[:, :4]
    cortex = boundary_faces(corners, mesh_of(head).neighbours, head.enclosed)
    holes = np.array([name.startswith("opening") for name in names])[head.labels]
    centre = head.points[cortex].mean(axis=(0, 1))
    if holes.any():
        centre = head.points[corners[head.labels == head.labels[holes].min()]].mean(axis=(0, 1))
    for axis, ax in enumerate(slice_axes(rows[0], centre, names, head.points)):
        polygons, cut = section(head.points, corners, axis, centre[axis])
        fill = colours[head.labels[cut]]
        ax.add_collection(
            PolyCollection(polygons, fc=fill, ec=fill * (0.85, 0.85, 0.85, 1), lw=0.2)
        )
        outline = section(head.points, cortex, axis, centre[axis])[0]
        ax.add_collection(LineCollection(outline, color=figures.INK, lw=0.5))
        if (sheet := head.cortical_sheet) is not None:
            folds = section(sheet.points, sheet.triangles, axis, centre[axis])[0]
            ax.add_collection(LineCollection(folds, color="#b5283a", lw=0.5))
    if electrodes is not None:
        _cap(rows[1], head, electrodes, distances)
    return figure


def plot_cap(head: Head, electrodes: Electrodes, distances: Floats | None = None) -> Figure:
    """The electrodes on the scalp from three sides, coloured by their distances in m."""
    figure = figures.new_figure(*ROW_SIZE)
    _cap(figure, head, electrodes, distances)
    return figure


def _cap(figure: Any, head: Head, electrodes: Electrodes, distances: Floats | None) -> None:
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
            ax.annotate(
                name, at, (0, 4), textcoords="offset points", size=6, ha="center", in_layout=False
            )
    figure.colorbar(colours, ax=axes, shrink=0.6, label="distance from the scalp (mm)")
