"""The stored form of a head: a .head file, or part of another archive."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headfem.core.errors import HeadFemError
from headfem.files.archive import Arrays, read_archive, write_archive
from headfem.files.atomic import PathLike
from headfem.head.head import HeadMesh
from headfem.head.tissues import Tissue


def pack_head(head: HeadMesh) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """A header of plain values, and the arrays."""
    header = {
        "unit": "m",
        "tissues": [
            {"name": tissue.name, "conductivity": np.asarray(tissue.conductivity).tolist()}
            for tissue in head.tissues
        ],
        "landmarks": {name: np.asarray(at).tolist() for name, at in head.landmarks.items()},
        "notes": list(head.notes),
    }
    arrays: dict[str, NDArray[Any]] = {
        "points": head.points,
        "cells": head.cells.astype(np.int32),
        "labels": head.labels.astype(np.int32),
        "enclosed": head.enclosed,
    }
    if head.cell_conductivity is not None:
        arrays["cell_conductivity"] = head.cell_conductivity
    return header, arrays


def unpack_head[H: HeadMesh](kind: type[H], header: Mapping[str, Any], arrays: Arrays) -> H:
    """The head that ``pack_head`` took apart, as this class. Other entries are ignored."""
    try:
        head = kind(
            arrays["points"],
            arrays["cells"],
            arrays["labels"],
            tuple(Tissue(entry["name"], entry["conductivity"]) for entry in header["tissues"]),
            arrays["enclosed"],
            arrays.get("cell_conductivity"),
            {name: np.array(at, float) for name, at in header["landmarks"].items()},
            tuple(header["notes"]),
        )
        whole = _consistent(head)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):
        whole = False
    if not whole:
        raise HeadFemError("The stored head is incomplete. Copy or make it again.")
    return head


def _consistent(head: HeadMesh) -> bool:
    return bool(
        head.points.shape[1:] == (3,)
        and head.cells.shape[1:] in ((4,), (10,))
        and head.labels.shape == head.enclosed.shape == (len(head.cells),)
        and 0 <= head.cells.min() <= head.cells.max() < len(head.points)
        and 0 <= head.labels.min() <= head.labels.max() < len(head.tissues)
    )


def write_head(path: PathLike, head: HeadMesh) -> None:
    """Store a .head file."""
    write_archive(path, "head", *pack_head(head))


def read_stored_head[H: HeadMesh](kind: type[H], path: PathLike) -> H:
    """Read a .head file."""
    header, arrays = read_archive(path, "head")
    try:
        return unpack_head(kind, header, arrays)
    except HeadFemError as error:
        raise HeadFemError(f"{path}: {error}") from error
