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
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]  # of a triangle's corners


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
    corners: Ints  # (3, shown), the points of the triangle at each
    weights: Floats  # (3, shown), barycentric coordinates

    def picture(self, values: Floats) -> Floats:
        """Values (points,) as (rows, columns), with NaN beside the surface."""
        flat = np.full(len(self.y) * len(self.x), np.nan)
        flat[self.pixels] = np.einsum("ip,ip->p", self.weights, values.take(self.corners))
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

    x, y = flat.T.take(triangles.T, axis=1)
    area = (x[1] - x[0]) * (y[2] - y[0]) - (y[1] - y[0]) * (x[2] - x[0])
    facing = np.flatnonzero(area > 1e-12)
    x, y, area, triangles = x[:, facing], y[:, facing], area[facing], triangles[facing]
    # Each barycentric coordinate is level + along * column + up * row.
    along, up = (y[_NEXT] - y[_LAST]) / area, (x[_LAST] - x[_NEXT]) / area
    level = -along * x[_NEXT] - up * y[_NEXT]

    # A triangle covers a run of pixels in each of some rows.
    t, row = _counted(y.min(axis=0), y.max(axis=0), rows)
    start, slope = level.take(t, axis=1) + up.take(t, axis=1) * row, along.take(t, axis=1)
    ends = -(start + 1e-9) / np.where(slope, slope, 1e-30)
    left = np.where(slope >= 0, ends, -np.inf).max(axis=0)
    run, column = _counted(left, np.where(slope < 0, ends, np.inf).min(axis=0), columns)
    z = points[:, 2].take(triangles.T).take(t, axis=1)
    height = (z * start).sum(axis=0).take(run) + (z * slope).sum(axis=0).take(run) * column
    pixels = (row * columns).take(run) + column

    nearest = np.full(rows * columns, -np.inf)
    np.maximum.at(nearest, pixels, height)
    shown = np.flatnonzero(height == nearest.take(pixels))
    run, column = run.take(shown), column.take(shown)
    weights = start.take(run, axis=1) + slope.take(run, axis=1) * column
    centres = origin[0] + step * np.arange(columns), origin[1] + step * np.arange(rows)
    return Raster(*centres, pixels.take(shown), triangles.T.take(t.take(run), axis=1), weights)


def _counted(low: Floats, high: Floats, size: int) -> tuple[Ints, Ints]:
    """The whole numbers from 0 to ``size - 1`` in each interval: whose each is, and itself."""
    first = np.ceil(low.clip(0, size)).astype(int)
    counts = (np.floor(high.clip(-1, size - 1)).astype(int) - first + 1).clip(0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (first + counts - counts.cumsum()).take(owners)
