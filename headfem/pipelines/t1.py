"""From a T1 scan to a head, with the picture by which to check it."""

from typing import Any

from headfem.drawing.save import PICTURES, check_suffix
from headfem.files.atomic import PathLike, check_writable
from headfem.head.head import Head
from headfem.meshing.options import FOR_LABELS, checked_details, edge_size
from headfem.segmentation.mesh import mesh_scan
from headfem.segmentation.result import VOLUMES


def head_of_scan(
    scan: PathLike,
    picture: PathLike | None,
    *,
    labels: PathLike | None = None,
    force: bool = False,
    t2: PathLike | None = None,
    conductivities: Any = None,
    resolution: str | float = "medium",
    openings: Any = (),
    refine: Any = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """As ``mesh_mri``. The picture is drawn even of tissues that are then refused."""
    size = edge_size(resolution, FOR_LABELS)
    details = checked_details(size, openings, refine, refine_size, refine_radius)
    for path, suffixes in ((picture, PICTURES), (labels, VOLUMES)):
        if path is not None:
            check_suffix(path, list(suffixes))
            check_writable(path)
    return mesh_scan(
        scan, conductivities, details, force=force, t2=t2, picture=picture, labels=labels
    )
