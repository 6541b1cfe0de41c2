"""The stored form of images. Each array has its attribute's name, so ``numpy.load`` reads them."""

from typing import Any

import numpy as np

from headfem.files.archive import open_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.geometry.surface import Surface
from headfem.sensors.electrodes import Electrodes, pack_electrodes, unpack_electrodes

# These names are the formats. A member that is renamed must still be stored under them.
_SHARED = ("times", "electrodes", "data", "method", "parameter", "settings")
# Earlier files of sources lack these.
_LATER = ("std", "normals", "vertices", "subject", "left_out_error", "suspects")
_STORED = {
    "image": (
        *("points", "triangles", "potential", "scalp", *_SHARED),
        *("std", "resolution", "covered", "left_out_error", "suspects"),
    ),
    "sources": ("positions", "amplitude", "source", *_SHARED, *_LATER),
}


def write_image(path: PathLike, image: Any) -> None:
    """Store a CorticalImage or a CurrentImage."""
    header, arrays, kind = {}, {}, "image" if hasattr(image, "potential") else "sources"
    for name in _STORED[kind]:
        value = getattr(image, name)
        if isinstance(value, np.ndarray):
            arrays[name] = value
        elif isinstance(value, Surface):
            arrays |= {f"{name}_points": value.points, f"{name}_triangles": value.triangles}
        else:
            header[name] = pack_electrodes(value) if isinstance(value, Electrodes) else value
    write_archive(path, kind, header, {"times": np.empty(0), **arrays})


def read_image(path: PathLike, kind: str) -> dict[str, Any]:
    """The members that ``write_image`` stored."""
    with open_archive(path, kind) as (header, arrays):
        values: dict[str, Any] = {}
        for name in _STORED[kind]:
            if name in header:
                value = header[name]
                values[name] = tuple(value) if isinstance(value, list) else value
            elif name in arrays:
                values[name] = arrays[name]
            elif name not in _LATER:
                values[name] = Surface(arrays[f"{name}_points"], arrays[f"{name}_triangles"])
        return values | {"electrodes": unpack_electrodes(header["electrodes"])}
