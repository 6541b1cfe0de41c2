"""The stored form of images. Each array has its attribute's name, so ``numpy.load`` reads them."""

from dataclasses import fields
from typing import Any

import numpy as np

from headfem.files.archive import open_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.geometry.surface import Surface
from headfem.sensors.electrodes import Electrodes, pack_electrodes, unpack_electrodes


def write_image(path: PathLike, kind: str, image: Any) -> None:
    """Store a CorticalMap or a CurrentMap."""
    header, arrays = {}, {}
    for name in _stored(image):
        value = getattr(image, name)
        if isinstance(value, np.ndarray):
            arrays[name] = value
        elif isinstance(value, Surface):
            arrays |= {f"{name}_points": value.points, f"{name}_triangles": value.triangles}
        else:
            header[name] = pack_electrodes(value) if isinstance(value, Electrodes) else value
    write_archive(path, kind, header, {"times": np.empty(0), **arrays})


def read_image[T](path: PathLike, kind: str, cls: type[T]) -> T:
    """Read what ``write_image`` stored."""
    with open_archive(path, kind) as (header, arrays):
        values: dict[str, Any] = {}
        for name in _stored(cls):
            if name in header:
                values[name] = (
                    tuple(header[name]) if isinstance(header[name], list) else header[name]
                )
            elif name in arrays:
                values[name] = arrays[name]
            else:
                values[name] = Surface(arrays[f"{name}_points"], arrays[f"{name}_triangles"])
        return cls(**{**values, "electrodes": unpack_electrodes(header["electrodes"])})


def _stored(image: Any) -> list[str]:
    return [field.name for field in fields(image) if not field.name.startswith("_")]
