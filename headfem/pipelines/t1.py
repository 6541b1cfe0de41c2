"""From a T1 scan to a head, with the picture by which to check it."""

from typing import Any

from headfem.core.log import note
from headfem.core.parallel import on_root
from headfem.drawing.save import PICTURES, check_suffix
from headfem.files.atomic import PathLike, check_writable
from headfem.head.head import Head
from headfem.meshing.labels import five_tissues
from headfem.meshing.options import FOR_LABELS, checked_details, edge_size
from headfem.segmentation.mesh import segmented_head
from headfem.segmentation.result import VOLUMES
from headfem.segmentation.segment import accept, unchecked_segmentation


def head_of_scan(
    scan: PathLike,
    picture: PathLike | None,
    *,
    labels: PathLike | None = None,
    force: bool = False,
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
    given = five_tissues(conductivities)
    for path, suffixes in ((picture, PICTURES), (labels, VOLUMES)):
        if path is not None:
            check_suffix(path, list(suffixes))
            check_writable(path)
    found = on_root(lambda: unchecked_segmentation(scan))
    if picture is not None:
        found.save(picture)
    warnings = accept(found, force, picture)
    if picture is not None:
        note(f"Check the tissues' borders in {picture}.")
    if labels is not None:
        found.save(labels)
    return on_root(lambda: segmented_head(found, given, details, warnings))
