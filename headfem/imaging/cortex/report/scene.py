"""What the report's script draws: surfaces, maps and curves, as plain values."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from headfem.core.arrays import Floats, Ints
from headfem.drawing import figures
from headfem.drawing.raster import VIEWS
from headfem.drawing.surface import softened
from headfem.imaging.cortex import plot as cortex
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.report.packing import packed, packed_series
from headfem.recordings.times import sample_at
from headfem.sensors.axes import upright


def scene(image: CorticalImage, samples: Ints) -> dict[str, Any]:
    """Everything for assets/page.js, at these samples."""
    panels = dict(zip(("cortex", "scalp"), reversed(cortex.panels(image, samples)), strict=False))
    rank = len(image.electrodes)
    maps = {name: _map(name, panel, panel.values, "V", rank) for name, panel in panels.items()}
    if image.std is not None:
        maps["std"] = _map("cortex", panels["cortex"], image.std, "V", None)
    if image.resolution is not None:
        widths = 1e3 * image.resolution
        maps["resolution"] = _map("cortex", panels["cortex"], widths, "mm", None)
    colours = cortex.channel_colours(image.electrodes)
    return {
        "views": VIEWS,
        "surfaces": {name: _surface(panel, image) for name, panel in panels.items()},
        "maps": maps,
        "colours": {
            name: colormaps[name](np.arange(256), bytes=True)[:, :3].tolist()
            for name in (figures.SIGNED, figures.UNSIGNED)
        },
        "channels": [
            {"name": name, "colour": to_hex(colour), "suspect": name in image.suspects}
            for name, colour in zip(image.electrodes.names, colours, strict=True)
        ],
        "traces": _traces(image, samples),
    }


def _surface(panel: cortex.Panel, image: CorticalImage) -> dict[str, Any]:
    surface, to_ras = panel.surface, upright(image.electrodes)
    # Both surfaces share one frame and one scale, which the cap fills. A neck may stick out.
    points, brain = surface.points @ to_ras.T, image.points @ to_ras.T
    centre = (brain.min(axis=0) + brain.max(axis=0)) / 2
    framed = np.vstack([brain, image.electrodes.positions @ to_ras.T])
    radius = float(np.linalg.norm(framed - centre, axis=1).max())
    sites = surface.project(image.electrodes.positions).points @ to_ras.T
    return {
        "radius": radius,
        "points": packed(points - centre, radius / 8000),
        "triangles": packed(surface.triangles, 1),
        "normals": packed(surface.normals @ to_ras.T, 1 / 120),
        "covered": packed(softened(surface, panel.covered), 1 / 64),
        "electrodes": packed(sites - centre, radius / 8000),
    }


def _map(
    surface: str, panel: cortex.Panel, values: Floats, unit: str, rank: int | None
) -> dict[str, Any]:
    """A potential of this rank over time or, without a rank, one map that is never negative."""
    signed = rank is not None
    largest = figures.peak(values[panel.covered])
    factor, unit = figures.volt_unit(largest) if unit == "V" else (1.0, unit)
    low, high = -largest, largest
    if not signed:  # the few points at the rim would take up most of the scale
        low, high = np.nanquantile(values[panel.covered], [0, 0.98])
        low, high = min(low, 0.8 * high), high or 1.0
    # Grey points are left out, apart from those next to the cap's rim.
    needed = softened(panel.surface, panel.covered) > 0
    values = np.where(needed[:, None], factor * values.reshape(len(values), -1), 0)
    return {
        "surface": surface,
        "series": packed_series(np.nan_to_num(values), rank or 1),
        "limits": [float(factor * low), float(factor * high)],
        "colours": figures.SIGNED if signed else figures.UNSIGNED,
        "unit": unit,
    }


def _traces(image: CorticalImage, samples: Ints) -> dict[str, Any]:
    data = image.data.reshape(len(image.electrodes), -1)[:, samples]
    factor, unit = figures.volt_unit(figures.peak(data))
    limit = factor * figures.peak(data)
    times, time_unit = cortex.time_axis(image, samples)
    return {
        "times": times.tolist(),
        "time_unit": time_unit,
        "labels": cortex.time_labels(image, samples),
        "values": packed(factor * data, limit / 500),
        "power": packed(factor * data.std(axis=0), limit / 500),
        "peak": sample_at(data, None, None),
        "limit": limit,
        "unit": unit,
    }
