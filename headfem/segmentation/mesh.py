"""From a T1 scan to a head."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.parallel import on_root
from headfem.files.atomic import PathLike
from headfem.geometry.images import affine_of, coordinates
from headfem.head.anatomy import Conductivities
from headfem.head.frames import frame_of_grid
from headfem.head.head import Head
from headfem.head.icbm import FSAVERAGE_TO_ICBM
from headfem.head.mni import estimated_landmarks
from headfem.meshing.details import Details
from headfem.meshing.folded import sheet_of_voxels, with_sheet
from headfem.meshing.labels import checked_head, five_tissues
from headfem.meshing.openings import Opening
from headfem.meshing.options import FOR_LABELS, checked_details, edge_size
from headfem.meshing.volume.segmentation import Segmentation
from headfem.segmentation.result import MriSegmentation
from headfem.segmentation.segment import accept, unchecked_segmentation
from headfem.segmentation.tissues import NAMES

_NECK = -0.16  # MNI z in m, under the chin: hardly any of the brain's current flows lower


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
    given = five_tissues(conductivities)

    def make() -> Head:
        found = scan if isinstance(scan, MriSegmentation) else unchecked_segmentation(scan)
        return segmented_head(found, given, details, accept(found, force))

    return on_root(make)


def segmented_head(
    found: MriSegmentation, conductivities: Conductivities, details: Details, warnings: list[str]
) -> Head:
    """Mesh tissues that have been accepted."""
    tissues = found.working
    grid, notes = tissues.scan.grid, (*found.notes, *warnings)
    labels = (tissues.labels * (coordinates(grid, found.to_mni)[2] > _NECK)).astype(np.uint16)
    volume = Segmentation(found.name, labels, affine_of(grid), notes)
    head = checked_head(volume, NAMES, conductivities, details)
    head = replace(
        head,
        to_mni=found.to_mni,
        landmarks=estimated_landmarks(head, np.linalg.solve(FSAVERAGE_TO_ICBM, found.to_mni)),
        thickness_error=found.thickness_error,
        **frame_of_grid(found.affine, found.shape)._asdict(),
    )
    return with_sheet(head, sheet_of_voxels(grid, labels == 4, labels == 5, tissues.cortex))
