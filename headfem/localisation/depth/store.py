"""The stored form of a depth estimate."""

from typing import Any

import numpy as np

from headfem.files.archive import open_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.geometry.surface import Surface
from headfem.localisation.depth.result import Depth
from headfem.sensors.store import pack_electrodes, unpack_electrodes

_PLAIN = ("depth", "reason", "electrode", "criterion", "estimates", "explained", "time")
_ARRAYS = ("position", "place")


def summary(estimate: Depth) -> dict[str, Any]:
    """The findings as plain values, in m and s."""
    values = {name: getattr(estimate, name) for name in (*_PLAIN, "interval", *_ARRAYS)}
    return {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in values.items()}


def write_depth(path: PathLike, estimate: Depth) -> None:
    """Store the findings, the curves and the map."""
    arrays = {f"curve_{name}": np.array(curve) for name, curve in estimate.curves.items()}
    scalp = estimate.scalp
    arrays |= {"data": estimate.data, "points": scalp.points, "triangles": scalp.triangles}  # type: ignore[dict-item]
    header = {**summary(estimate), "electrodes": pack_electrodes(estimate.electrodes)}
    write_archive(path, "depth", header, arrays)


def read_depth[T: Depth](kind: type[T], path: PathLike) -> T:
    """What ``write_depth`` stored."""
    with open_archive(path, "depth") as (header, arrays):
        values = {name: header[name] for name in _PLAIN}
        values |= {name: header[name] and np.array(header[name]) for name in _ARRAYS}
        return kind(
            **values,
            interval=header["interval"] and tuple(header["interval"]),
            curves={name: tuple(arrays[f"curve_{name}"]) for name in header["estimates"]},
            electrodes=unpack_electrodes(header["electrodes"]),
            data=arrays["data"],
            scalp=Surface(arrays["points"], arrays["triangles"]),
        )
