"""A surface as seen from far away, pixel by pixel: a depth buffer in NumPy.

Values are interpolated at each pixel before they become colours, so maps are smooth on any mesh.
"""

from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, listing

type View = str | tuple[float, float]

# Azimuth from the nose towards the right ear, and elevation, in degrees.
VIEWS = {
    "top": (180, 90),
    "bottom": (0, -90),
    "left": (-90, 0),
    "right": (90, 0),
    "front": (0, 0),
    "back": (180, 0),
}


def camera(view: View) -> Floats:
    """Rows (3, 3) that point right, up and at the viewer, in RAS."""
    try:
        azimuth, elevation = np.radians(VIEWS[view] if isinstance(view, str) else view)
    except (KeyError, TypeError, ValueError):
        raise HeadFemError(
            f"view cannot be {view!r}. Use {listing(VIEWS)}, or (azimuth, elevation) in degrees."
        ) from None
    level = np.array([np.sin(azimuth), np.cos(azimuth), 0])
    towards = np.cos(elevation) * level + [0, 0, np.sin(elevation)]
    right = np.array([-level[1], level[0], 0])
    return np.array([right, np.cross(towards, right), towards])


class Raster(NamedTuple):
    """Which place on a surface each pixel shows. Row 0 is at the bottom."""

    x: Floats  # (columns,), the pixels' centres
    y: Floats  # (rows,)
    pixels: Ints  # (shown,), flat numbers of the pixels that show the surface
    corners: Ints  # (shown, 3), the points of the triangle at each
    weights: Floats  # (shown, 3), barycentric coordinates

    def picture(self, values: Floats) -> Floats:
        """Values (points,) as (rows, columns), with NaN beside the surface."""
        flat = np.full(len(self.y) * len(self.x), np.nan)
        flat[self.pixels] = np.einsum("pi,pi->p", self.weights, values[self.corners])
        return flat.reshape(len(self.y), len(self.x))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The picture's left, right, bottom and top edge."""
        half = (self.x[1] - self.x[0]) / 2
        return self.x[0] - half, self.x[-1] + half, self.y[0] - half, self.y[-1] + half


def rasterise(points: Floats, triangles: Ints, size: int, framed: Floats | None = None) -> Raster:
    """Look down the z axis at outward triangles, with about ``size`` pixels on the longer side.

    The picture just holds the points ``framed``, which are by default the surface's own.
    """
    framed = (points if framed is None else framed)[:, :2]
    step = np.ptp(framed, axis=0).max() / size
    origin = framed.min(axis=0) - 2 * step
    flat = (points[:, :2] - origin) / step
    columns, rows = np.ceil((framed.max(axis=0) - origin) / step).astype(int) + 3

    a, b, c = flat[triangles.T]
    (bx, by), (cx, cy) = (b - a).T, (c - a).T
    area = bx * cy - by * cx
    low = np.ceil(np.minimum(np.minimum(a, b), c)).astype(int).clip(0)
    high = np.floor(np.maximum(np.maximum(a, b), c)).astype(int)
    span = (np.minimum(high, [columns - 1, rows - 1]) - low + 1).clip(0)
    counts = np.where(area > 1e-12, span.prod(axis=1), 0)

    # Try every pixel in the box around each triangle that faces the viewer.
    t = np.repeat(np.arange(len(triangles)), counts)
    row, column = np.divmod(np.arange(len(t)) - (counts.cumsum() - counts)[t], span[t, 0])
    column, row = column + low[t, 0], row + low[t, 1]
    dx, dy = column - a[t, 0], row - a[t, 1]
    v, w = (dx * cy[t] - dy * cx[t]) / area[t], (dy * bx[t] - dx * by[t]) / area[t]
    hit = np.flatnonzero((v >= -1e-9) & (w >= -1e-9) & (v + w <= 1 + 1e-9))
    pixels, corners = row[hit] * columns + column[hit], triangles[t[hit]]
    weights = np.column_stack([1 - v[hit] - w[hit], v[hit], w[hit]])

    height = np.einsum("pi,pi->p", weights, points[:, 2][corners])
    nearest = np.full(rows * columns, -np.inf)
    np.maximum.at(nearest, pixels, height)
    shown = height == nearest[pixels]
    x, y = origin[0] + step * np.arange(columns), origin[1] + step * np.arange(rows)
    return Raster(x, y, pixels[shown], corners[shown], weights[shown])
