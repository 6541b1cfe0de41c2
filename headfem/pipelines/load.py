"""One verb that reads whatever ``save`` stored."""

from typing import Any

import headfem
from headfem.core.errors import HeadFemError
from headfem.files.archive import archive_kind
from headfem.files.atomic import PathLike

_CLASSES = {
    "fields": "ElectrodeFields",
    "lead field": "LeadField",
    "image": "CorticalImage",
    "sources": "CurrentImage",
    "depth": "DepthEstimate",
}


def load(path: PathLike) -> Any:
    """Read a stored head, electrode fields, lead field, image or depth, whatever its suffix."""
    kind = archive_kind(path)
    if kind is None:
        raise HeadFemError(f"{path} is cut off, damaged or no headfem file. Copy or make it again.")
    if kind == "head":
        return headfem.read_head(path)
    return getattr(headfem, _CLASSES[kind])._load(path)
