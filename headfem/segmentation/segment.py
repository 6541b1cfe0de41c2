"""From a T1 scan to tissue labels."""

from headfem.core.errors import HeadFemError
from headfem.core.log import note, step
from headfem.core.parallel import on_root, one_blas_thread, spare_core
from headfem.files.atomic import PathLike
from headfem.segmentation import checks
from headfem.segmentation.atlas import read_atlas
from headfem.segmentation.bend import fit_warp
from headfem.segmentation.brain import find_brain
from headfem.segmentation.pose import find_pose
from headfem.segmentation.register import fit_affine
from headfem.segmentation.result import MriSegmentation
from headfem.segmentation.scan import Scan, read_scan
from headfem.segmentation.survey import Survey, check_kind, survey_of
from headfem.segmentation.t2 import aligned_t2
from headfem.segmentation.tissues import find_tissues


def segment_mri(
    path: PathLike, *, force: bool = False, t2: PathLike | None = None
) -> MriSegmentation:
    """Find scalp, skull, CSF, grey matter, white matter and air in one T1-weighted scan.

    Parameters
    ----------
    path
        A NIfTI or MGZ file of the whole head, or a folder of DICOM files, with voxels of about
        2 mm or less. A skull-stripped scan, a T2, a FLAIR, a PD, a CT and a 4D series are refused.
    force
        Return a result that fails its own checks, with a warning, instead of refusing it.
    t2
        A T2-weighted scan of the same person, on any grid. It tells CSF from bone.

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
    segmentation = on_root(lambda: unchecked_segmentation(path, t2))
    accept(segmentation, force)
    return segmentation


@one_blas_thread()
def unchecked_segmentation(path: PathLike, t2: PathLike | None = None) -> MriSegmentation:
    """The result with its faults, which nothing has been said of yet."""
    with step("Reading the scan"), spare_core() as aside:
        template = aside(read_atlas)
        scan, survey = _surveyed(path, "T1")
        second = None if t2 is None else _surveyed(t2, "T2")
        atlas = template()
    notes = list(scan.notes)
    with step(f"Registering {scan.name} to the template"):
        peeled = survey.peeled
        warp = fit_warp(peeled, fit_affine(peeled, find_pose(survey, atlas), atlas), atlas)
    with step("Finding grey and white matter"):
        brain = find_brain(scan.image, warp, atlas)
    aligned = None
    if second is not None:
        other, other_survey = second
        with step(f"Laying {other.name} over {scan.name}"):
            aligned = aligned_t2(other.image, other_survey, survey, brain)
        if aligned is None:
            text = f"{other.name} is not used: no rigid motion makes its brain that of {scan.name}."
            notes.append(note(f"{text} Check that the two scans are of one person."))
        else:
            notes.append(note(f"The skull is fitted to {scan.name} and {other.name} together."))
    with step("Finding the skull and the scalp"):
        tissues = find_tissues(brain, aligned, warp, atlas)
    faults = checks.faults_of(tissues)
    if not faults:
        notes += map(note, checks.remarks(scan.name, tissues, scan.image.grid.spacing.max()))
    return MriSegmentation(
        name=scan.name,
        affine=scan.affine,
        to_mni=warp.to_mni,
        thickness_error=checks.thickness_error(tissues.skull),
        faults=faults,
        notes=tuple(notes),
        shape=scan.shape,
        working=tissues,
    )


def _surveyed(path: PathLike, weighting: str) -> tuple[Scan, Survey]:
    """A scan that has this weighting, and a first look at it."""
    scan = read_scan(path, weighting)
    survey = survey_of(scan.name, scan.image)
    check_kind(scan.name, survey, weighting)
    return scan, survey


def accept(
    segmentation: MriSegmentation, force: bool, picture: PathLike | None = None
) -> list[str]:
    """Refuse a result that fails its checks. With ``force``, warn, and return the warning."""
    if not segmentation.faults:
        return []
    text = f"The tissues found in {segmentation.name} fail their checks: "
    text += "; ".join(segmentation.faults) + "."
    if checks.is_unregistered(segmentation.working):
        text += " The template could not be fitted: check that the header says which way is up."
    if force:
        return [note(text)]
    look = picture or "segment_mri(path, force=True).plot(), or the picture of 'headfem mesh mri'"
    raise HeadFemError(
        f"{text} Look at {look}. If the borders are right, go on with force=True or --force. "
        "Otherwise use the template, or labels from another program."
    )
