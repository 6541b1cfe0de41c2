"""From a T1 scan to tissue labels."""

from headfem.core.errors import HeadFemError
from headfem.core.log import note, step
from headfem.core.parallel import on_root
from headfem.files.atomic import PathLike
from headfem.segmentation import checks
from headfem.segmentation.atlas import read_atlas
from headfem.segmentation.pose import check_contrast, find_pose
from headfem.segmentation.register import fit_affine, fit_warp
from headfem.segmentation.result import MriSegmentation
from headfem.segmentation.scan import read_scan
from headfem.segmentation.tissues import find_tissues


def segment_mri(path: PathLike, *, force: bool = False) -> MriSegmentation:
    """Find scalp, skull, CSF, grey matter, white matter and air in one T1-weighted scan.

    Parameters
    ----------
    path
        A NIfTI or MGZ file of the whole head, with voxels of about 2 mm or less. A skull-stripped
        scan, a T2, a CT and a 4D series are refused.
    force
        Return a result that fails its own checks, with a warning, instead of refusing it.

    Returns
    -------
    The tissues
        ``labels`` are on the scan's grid: 1 scalp, 2 skull, 3 CSF, 4 grey, 5 white and 6 air.
        ``affine`` takes their indices to m, and ``to_mni`` takes that frame to MNI space. There
        are also ``volumes`` in m³, ``notes`` and ``faults``. ``save`` writes the labels, or the
        picture that ``plot`` draws. Look at it before you rely on them.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.segment_mri("T1.nii.gz").save("labels.nii.gz")  # doctest: +SKIP

    What is no T1 of a head is refused:

    >>> import nibabel, numpy as np
    >>> nibabel.Nifti1Image(np.ones((32, 32, 32, 9)), np.eye(4)).to_filename("bold.nii")
    >>> hf.segment_mri("bold.nii")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    headfem...HeadFemError: bold.nii is a 4D series of 9 volumes, ...
    """
    segmentation = on_root(lambda: unchecked_segmentation(path))
    accept(segmentation, force)
    return segmentation


def unchecked_segmentation(path: PathLike) -> MriSegmentation:
    """The result with its faults, which nothing has been said of yet."""
    scan = read_scan(path)
    with step(f"Registering {scan.name} to the template"):
        atlas = read_atlas()
        pose = find_pose(scan.name, scan.image, atlas)
        from_mni = fit_affine(pose, atlas)
        check_contrast(scan.name, pose.even, from_mni, atlas)
        warp = fit_warp(pose.even, from_mni, atlas)
    tissues, voxel = find_tissues(scan.image, warp, atlas), float(scan.image.grid.spacing.max())
    faults = checks.faults_of(tissues, warp)
    remarks = [] if faults else checks.remarks(scan.name, tissues, voxel)
    return MriSegmentation(
        name=scan.name,
        affine=scan.affine,
        to_mni=warp.to_mni,
        thickness_error=checks.thickness_error(tissues, voxel),
        faults=faults,
        notes=(*scan.notes, *map(note, remarks)),
        shape=scan.shape,
        working=tissues,
    )


def accept(
    segmentation: MriSegmentation, force: bool, picture: PathLike | None = None
) -> list[str]:
    """Refuse a result that fails its checks. With ``force``, warn, and return the warning."""
    if not segmentation.faults:
        return []
    text = f"The tissues found in {segmentation.name} fail their checks: "
    text += "; ".join(segmentation.faults) + "."
    if force:
        return [note(text)]
    look = picture or "segment_mri(path, force=True).plot(), or the picture of 'headfem mesh mri'"
    raise HeadFemError(
        f"{text} Look at {look}. If the borders are right, go on with force=True or --force. "
        "Otherwise use the template, or labels from another program."
    )
