"""Reading an MRI scan, and refusing what its header or its values show to be no T1 of a head."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.limits import check_limit, check_memory
from headfem.core.log import note
from headfem.files.atomic import PathLike, existing
from headfem.files.foreign import reading
from headfem.geometry.images import Image, grid_of

_KIND = "a NIfTI or MGZ volume"
_THICKEST = 0.004  # in m: a skull is not much thicker than such a voxel
_NARROWEST, _WIDEST = 0.09, 0.7  # a field of view in m, from an infant's head to half a body
_AIR_IN_CT = -500  # Hounsfield units, half way from water to air


@dataclass(frozen=True, eq=False)
class Scan:
    """A scan along the axes nearest to RAS, in m, and the grid that its file has."""

    name: str
    image: Image
    affine: Floats  # (4, 4), from the file's indices to m
    shape: tuple[int, ...]
    notes: tuple[str, ...]


def read_scan(path: PathLike) -> Scan:
    """Read one volume. Its values start at zero."""
    import nibabel
    from nibabel import orientations

    file = existing(path)
    if file.is_dir() or file.suffix.lower() in (".dcm", ".ima"):
        raise HeadFemError(
            f"{file} is a folder or DICOM. Give one NIfTI or MGZ file: dcm2niix converts DICOM, "
            "and a FreeSurfer subject has mri/T1.mgz."
        )
    with reading(file, _KIND):
        stored = nibabel.load(file)
        shape = tuple(int(n) for n in stored.shape)
        affine = _checked_affine(file, stored, shape)
        turn = orientations.io_orientation(affine)
        values = np.asarray(stored.dataobj, np.float32).reshape(shape[:3])
    values = np.nan_to_num(orientations.apply_orientation(values, turn), posinf=0, neginf=0)
    _check_values(file.name, values[::2, ::2, ::2])
    grid = grid_of(affine @ orientations.inv_ornt_aff(turn, shape[:3]), values.shape)
    # Some converters shift the whole range; interpolation leaves a few voxels below the rest.
    values = np.maximum(values - np.percentile(values[::2, ::2, ::2], 2), 0, order="C")
    return Scan(file.name, Image(grid, values), affine, shape[:3], _frame_notes(file, stored))


def _checked_affine(file: Path, stored: Any, shape: tuple[int, ...]) -> Floats:
    """The transform from indices to m, if the header is that of one volume of a head's size."""
    if (frames := int(np.prod(shape[3:]))) > 1:
        raise HeadFemError(
            f"{file} is a 4D series of {frames} volumes, like fMRI or diffusion data. Give one "
            "T1-weighted volume."
        )
    if len(shape) < 3 or min(shape[:3]) < 16:
        raise HeadFemError(f"{file} has shape {shape}. Give a T1 of the whole head.")
    if stored.get_data_dtype().kind not in "iuf":
        raise HeadFemError(f"{file} holds colours or complex numbers. Give the T1's magnitude.")
    if not np.isfinite(stored.affine).all() or np.linalg.matrix_rank(stored.affine[:3, :3]) < 3:
        raise HeadFemError(f"{file} has no valid transform from voxels to space. Set its sform.")
    advice = "Resample it to voxels of 1 mm."
    check_limit("voxels", np.prod(shape, dtype=float), advice)
    check_memory(f"Segmenting {file}", 1.5e9 + 20 * np.prod(shape, dtype=float), advice)
    sides = np.linalg.norm(stored.affine[:3, :3], axis=0)
    scale = 1.0 if (sides * shape[:3]).max() < _WIDEST else 1e-3
    widths = scale * sides * shape[:3]
    if widths.min() < _NARROWEST or widths.max() > _WIDEST:
        raise HeadFemError(
            f"{file} covers {' x '.join(f'{1e3 * w:.0f}' for w in widths)} mm, which is no whole "
            "head. Check its voxel size, or give a scan of the whole head."
        )
    if scale * sides.max() > 1.01 * _THICKEST:
        raise HeadFemError(
            f"{file} has voxels of {1e3 * scale * sides.max():.1f} mm, too thick to show the "
            "skull. Give a 3D T1 with voxels of 2 mm or less, or use the template."
        )
    return np.diag([scale] * 3 + [1]) @ stored.affine


def _check_values(name: str, values: Any) -> None:
    low, high = np.percentile(values, [5, 99.5])
    if high <= low:
        raise HeadFemError(f"{name} has one value nearly everywhere. Give a T1 of the whole head.")
    if low < _AIR_IN_CT and 200 < high < 4000 and np.mean(np.abs(values - 30) < 100) > 0.05:
        raise HeadFemError(
            f"{name} is a CT: it has air and soft tissue at their Hounsfield units. Give a "
            "T1-weighted MRI, or segment the CT elsewhere and mesh its labels."
        )
    if values.min() >= 0 and high <= 20 and np.array_equal(values, np.rint(values)):
        raise HeadFemError(
            f"{name} holds a few whole numbers, so it is a volume of labels and no T1. Mesh it "
            "with mesh_labels or 'headfem mesh labels'."
        )


def _frame_notes(file: Path, stored: Any) -> tuple[str, ...]:
    header = stored.header
    if hasattr(header, "get_vox2ras_tkr"):
        x, y, z = centre = header["Pxyz_c"]
        if np.abs(centre).max() <= 0.5:
            return ()
        text = (
            f"{file.name} is used in scanner RAS. FreeSurfer's surfaces and MNE's trans files "
            f"use surface RAS, whose origin is at ({x:.1f}, {y:.1f}, {z:.1f}) mm in it."
        )
        return (note(text),)
    if hasattr(header, "get_sform") and (header["sform_code"] or header["qform_code"]):
        return ()
    return (note(f"{file.name} has neither sform nor qform, so left and right may be swapped."),)
