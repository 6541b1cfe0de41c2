"""The stored form of a head: a .head file, or part of another archive."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from headfem.core.errors import HeadFemError
from headfem.files.archive import Arrays, write_archive
from headfem.files.atomic import PathLike
from headfem.head.tissues import Tissue

if TYPE_CHECKING:
    from headfem.head.head import Head


def pack_head(head: "Head") -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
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


def stored_members(header: Mapping[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The members of the head that ``pack_head`` took apart, if they are whole."""
    try:
        members = {name: arrays[name] for name in ("points", "cells", "labels", "enclosed")}
        points, cells, labels, enclosed = members.values()
        tissues = tuple(Tissue(entry["name"], entry["conductivity"]) for entry in header["tissues"])
        if (
            points.shape[1:] == (3,)
            and cells.shape[1:] in ((4,), (10,))
            and labels.shape == enclosed.shape == (len(cells),)
            and 0 <= cells.min() <= cells.max() < len(points)
            and 0 <= labels.min() <= labels.max() < len(tissues)
        ):
            return members | {
                "tissues": tissues,
                "cell_conductivity": arrays.get("cell_conductivity"),
                "landmarks": {key: np.array(at, float) for key, at in header["landmarks"].items()},
                "notes": tuple(header["notes"]),
            }
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):
        pass
    raise HeadFemError("The stored head is incomplete. Copy or make it again.")


def write_head(path: PathLike, head: "Head") -> None:
    """Store a .head file."""
    write_archive(path, "head", *pack_head(head))
