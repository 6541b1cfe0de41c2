"""From a T1 scan to a head."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.errors import HeadFemError
from headfem.core.log import note, step
from headfem.core.parallel import on_root, one_blas_thread, spare_core
from headfem.files.atomic import PathLike
from headfem.geometry.images import affine_of
from headfem.head.anatomy import Conductivities
from headfem.head.backdrop import backdrop
from headfem.head.frames import frame_of_grid
from headfem.head.head import Head, on_same_mesh
from headfem.meshing.details import Details
from headfem.meshing.folded import middle_of_grey, with_sheet
from headfem.meshing.labels import checked_head, five_tissues
from headfem.meshing.openings import Opening
from headfem.meshing.options import FOR_LABELS, checked_details, edge_size
from headfem.meshing.volume.segmentation import Segmentation
from headfem.segmentation.labels import GREY, NAMES, WHITE
from headfem.segmentation.result import MriSegmentation, provenance_of
from headfem.segmentation.segment import accept, unchecked_segmentation


def mesh_mri(
    scan: PathLike | MriSegmentation,
    conductivities: Conductivities | None = None,
    *,
    resolution: str | float = "medium",
    force: bool = False,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
    t2: PathLike | None = None,
) -> Head:
    """Segment a T1-weighted scan and mesh it, in the scan's world frame.

    Parameters
    ----------
    scan
        A file that ``segment_mri`` takes, or its result.
    conductivities
        In S/m by name. The other tissues take their defaults.
    force
        Mesh tissues that fail their own checks, with a warning, instead of refusing them.
    resolution, openings, refine, refine_size, refine_radius
        As in ``mesh_spheres``.
    t2
        A T2-weighted scan of the same person, as in ``segment_mri``.

    Returns
    -------
    Head
        With its transform to MNI space, its landmarks and its cortical sheet.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.mesh_mri("T1.nii.gz").save("sub.head")  # doctest: +SKIP

    The options are checked before the scan is read:

    >>> hf.mesh_mri("T1.nii.gz", {"skull": -1})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    headfem...HeadFemError: ...skull...
    """
    size = edge_size(resolution, FOR_LABELS)
    details = checked_details(size, openings, refine, refine_size, refine_radius)
    return mesh_scan(scan, conductivities, details, force=force, t2=t2)


def mesh_scan(
    scan: PathLike | MriSegmentation,
    conductivities: Any,
    details: Details,
    *,
    force: bool,
    t2: PathLike | None,
    picture: PathLike | None = None,
    labels: PathLike | None = None,
) -> Head:
    """Segment, draw, check and mesh. The picture is drawn even of tissues that are refused."""
    given = five_tissues(conductivities)
    if not isinstance(scan, MriSegmentation):
        found = on_root(lambda: unchecked_segmentation(scan, t2))
    elif t2 is None:
        found = scan
    else:
        raise HeadFemError("These tissues are already found. Give t2 to segment_mri instead.")
    if picture is not None:
        found.save(picture)
    warnings = accept(found, force, picture)
    if picture is not None:
        note(f"Check the tissues' borders in {picture}.")
    if labels is not None:
        found.save(labels)
    return on_root(lambda: _head_of(found, given, details, warnings))


def _head_of(
    found: MriSegmentation, conductivities: Conductivities, details: Details, warnings: list[str]
) -> Head:
    labels, grid = found.working.labels, found.working.scan.grid
    volume = Segmentation(
        found.name,
        labels.astype(np.uint16),
        affine_of(grid),
        (*found.notes, *warnings),
        placement=provenance_of(found).placement,
    )
    grey = labels == GREY
    white = labels == WHITE
    with one_blas_thread(), spare_core() as aside:
        middle = aside(lambda: middle_of_grey(grid, grey, white, found.working.brain.cortex))
        mri = aside(lambda: backdrop(found.working.scan, grey | white))
        # The sheet's loops hold Python's lock, which Gmsh alone does not need.
        begin_sheet = cache(lambda: aside(lambda: middle().sheet()))
        head = checked_head(volume, NAMES, conductivities, details, begin_sheet)
        sheet = begin_sheet()
        frame = frame_of_grid(found.affine, found.shape)
        with step("Finding the folds of the cortex"):
            head = on_same_mesh(head, warp=found.working.warp, mri=mri(), **frame._asdict())
            return with_sheet(head, sheet())
