"""Slices through the surfaces or the labels that a head is made from."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from headfem.drawing import figures
from headfem.drawing.slices import PLANES, ROW_SIZE, section, slice_axes, tissue_colours
from headfem.geometry.surface import Surface
from headfem.meshing.volume.segmentation import Segmentation


def plot_layers(layers: Sequence[tuple[str, Surface]]) -> Figure:
    """Three slices through surfaces."""
    figure, names = figures.new_figure(*ROW_SIZE), [name for name, _ in layers]
    centre, points = layers[0][1].points.mean(axis=0), np.vstack([s.points for _, s in layers])
    for axis, ax in enumerate(slice_axes(figure, centre, names, points)):
        for (_, surface), colour in zip(layers, tissue_colours(names), strict=True):
            lines = section(surface.points, surface.triangles, axis, centre[axis])[0]
            ax.add_collection(LineCollection(lines, color=colour, lw=1))
    return figure


def plot_labels(volume: Segmentation, names: Mapping[int, str]) -> Figure:
    """Three slices through a label volume, in its world coordinates."""
    figure, (low, high) = figures.new_figure(*ROW_SIZE), volume.box
    shown = [names.get(label, f"label {label}") for label in volume.volumes]
    table = np.zeros((max(volume.volumes) + 1, 4))
    table[list(volume.volumes)] = tissue_colours(shown)
    centre, to_voxels = (low + high) / 2, np.linalg.inv(volume.affine)[:3]
    for ax, (u, v) in zip(
        slice_axes(figure, centre, shown, np.array([low, high])), PLANES, strict=True
    ):
        where = np.tile([*centre, 1], (400, 400, 1))
        where[..., u], where[..., v] = np.meshgrid(*np.linspace(low, high, 400).T[[u, v]])
        index = np.rint(where @ to_voxels.T).astype(int)
        inside = ((index >= 0) & (index < volume.labels.shape)).all(axis=2)
        labels = volume.labels[*np.moveaxis(index * inside[..., None], 2, 0)] * inside
        limits = 1e3 * np.array([low[u], high[u], low[v], high[v]])
        ax.imshow(table[labels], origin="lower", extent=limits, interpolation="nearest")
    return figure
