"""The picture of a stimulus."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.drawing import figures
from headfem.drawing.slices import PLANES, ROW_SIZE, section
from headfem.drawing.surface import draw_surface
from headfem.head.head import Head
from headfem.sensors.axes import cap_axes
from headfem.sensors.electrodes import Electrodes
from headfem.stimulation.sampling import brain_cells, cell_fields, grid_fields

if TYPE_CHECKING:
    from headfem.fem.injection import Injection

_PIXELS, _ARROWS = 200, 10  # across a slice, and pixels between arrows
_ANODE, _CATHODE = "#d6332b", "#2b6fd6"
_LABEL = (0.42, 0.1)  # the room that a label takes, in widths of the brain


def plot_stimulus(
    solved: "Injection", electrodes: Electrodes, currents: Floats, target: Floats | None
) -> Figure:
    """|E| on the brain under the electrodes, over slices through the target or the peak."""
    head, brain = solved.head, brain_cells(solved.head)
    centres, field = cell_fields(solved, brain)
    strength = np.linalg.norm(field, axis=1)
    # A few cells beside an implant or a corner would leave all the rest dark.
    top = float(np.percentile(strength, 99.9))
    if target is None:
        hottest = centres[strength >= top]
        focus = hottest[KDTree(hottest).query(np.median(hottest, axis=0))[1]]
    else:
        focus = target.mean(axis=0)
    figure = figures.new_figure(ROW_SIZE[0], 2 * ROW_SIZE[1])
    above, below = figure.subplots(2, 3)
    under = head.cortex.points - 0.5 * np.sqrt(head.cortex.areas.mean()) * head.cortex.normals
    cells, beneath = grid_fields(solved, under)
    nearest = strength[KDTree(centres).query(under)[1]]  # where the cortex lies on fluid
    on_cortex = np.where(np.isin(cells, brain), np.linalg.norm(beneath, axis=1), nearest)
    for ax, view in zip(above, ("left", "top", "right"), strict=True):
        options: dict[str, Any] = {"limits": (0, top), "unit": "V/m", "bar": False, "view": view}
        rows = draw_surface(ax, head.cortex, on_cortex, to_ras=cap_axes(electrodes), **options)
        ax.set_title(f"From the {view}", fontsize=11)
        _montage(ax, rows, head, electrodes, currents)
    colours = ScalarMappable(Normalize(0, top), figures.UNSIGNED)
    for axis, ax in enumerate(below):
        _slice(ax, solved, brain, axis, focus, colours)
    label = "electric field in the brain (V/m)"
    figure.colorbar(colours, ax=[*above, *below], shrink=0.5, label=label, extend="max")
    where = "strongest field" if target is None else "target"
    figure.suptitle(
        f"{1e3 * currents.clip(0).sum():.3g} mA from the anodes (red) to the cathodes (blue), "
        f"with slices through the {where} (+)"
    )
    return figure


def _montage(ax: Any, rows: Floats, head: Head, electrodes: Electrodes, currents: Floats) -> None:
    """The electrodes with their currents in mA. Those on the far side are hollow."""
    x, y, depth = rows @ electrodes.positions.T
    near = depth > rows[2] @ head.cortex.points.mean(axis=0)
    idle = near & (currents == 0)
    ax.scatter(x[idle], y[idle], 6, figures.GREY, zorder=4)
    room, named = np.ptp(head.cortex.points, axis=0).min() * np.array(_LABEL), list[int]()
    for i in np.argsort(-np.abs(currents))[: np.count_nonzero(currents)]:
        colour = _ANODE if currents[i] > 0 else _CATHODE
        share = abs(currents[i]) / abs(currents).max()
        fill, edge = (colour, "white") if near[i] else ("none", colour)
        ax.scatter(x[i], y[i], 15 + 110 * share, fc=fill, ec=edge, zorder=5, clip_on=False)
        crowded = (abs(x[named] - x[i]) < room[0]) & (abs(y[named] - y[i]) < room[1])
        if near[i] and not crowded.any():  # the stronger electrode keeps its label
            named.append(i)
            text = f"{figures.plain(electrodes.names[i])} {1e3 * currents[i]:+.2f}"
            box = {"fc": "white", "ec": "none", "alpha": 0.75, "pad": 1}
            ax.annotate(
                text, (x[i], y[i]), (7, 6), textcoords="offset points", size=8, bbox=box, zorder=6
            )
    flat = np.vstack([head.scalp.points, electrodes.positions]) @ rows[:2].T
    low, high = np.array([ax.get_xlim(), ax.get_ylim()]).T
    margin = 0.04 * np.ptp(flat, axis=0)
    shown = np.column_stack([x, y])[near | (currents != 0)]
    low, high = (
        np.vstack([low, shown - margin]).min(axis=0),
        np.vstack([high, shown + margin]).max(axis=0),
    )
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _slice(
    ax: Any, solved: "Injection", brain: Ints, axis: int, focus: Floats, colours: ScalarMappable
) -> None:
    """|E| in the brain with arrows for its part in the plane, and the other tissues in grey."""
    head, (u, v) = solved.head, PLANES[axis]
    low, high = head.points.min(axis=0), head.points.max(axis=0)
    steps = 0.52 * (high - low).max() * np.linspace(-1, 1, _PIXELS)
    points = np.tile(focus, (_PIXELS, _PIXELS, 1))
    points[..., u], points[..., v] = np.meshgrid(*((low + high)[k] / 2 + steps for k in (u, v)))
    cells, field = grid_fields(solved, points.reshape(-1, 3))
    cells, field = cells.reshape(_PIXELS, _PIXELS), field.reshape(points.shape)
    strength, inside = np.linalg.norm(field, axis=2), np.isin(cells, brain)
    picture = colours.to_rgba(strength)
    picture[~inside] = to_rgba("#e4e4e4")
    picture[~inside & (head.labels[cells] % 2 == 1)] = to_rgba(figures.GREY)
    picture[cells < 0] = 0
    x, y = 1e3 * points[..., u], 1e3 * points[..., v]
    ax.pcolormesh(x, y, picture, rasterized=True)
    for surface in (head.cortex, head.scalp):
        outline = section(surface.points, surface.triangles, axis, focus[axis])[0]
        ax.add_collection(LineCollection(outline, color=figures.INK, lw=0.5))
    sown = np.zeros_like(inside)
    sown[::_ARROWS, ::_ARROWS] = inside[::_ARROWS, ::_ARROWS]
    along = field[sown][:, [u, v]].T / strength[sown]
    ax.quiver(
        x[sown], y[sown], *along, color="white", alpha=0.7, pivot="mid", scale=28, width=0.004
    )
    ax.plot(1e3 * focus[u], 1e3 * focus[v], "+", color=_ANODE, markersize=11, markeredgewidth=1.5)
    ax.set(aspect=1, xlabel=f"{'xyz'[u]} (mm)", ylabel=f"{'xyz'[v]} (mm)")
    ax.set_title(f"{'xyz'[axis]} = {round(1e3 * focus[axis])} mm", fontsize=11)
