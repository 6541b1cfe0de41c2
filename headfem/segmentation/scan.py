"""Reading an MRI scan, and refusing what its header or its values show to be no T1 of a head."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.limits import check_memory
from headfem.core.log import note
from headfem.files.atomic import PathLike, existing
from headfem.files.foreign import reading
from headfem.geometry.images import Image, grid_of
from headfem.meshing.volume.read import frame_notes, open_volume, upright
from headfem.segmentation.dicom import converted, is_dicom
from headfem.segmentation.noisy_air import without_noisy_air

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


def read_scan(path: PathLike, weighting: str = "T1") -> Scan:
    """Read one volume, or one DICOM series. Its values start at zero, and its air is dark."""
    given = existing(path)
    with converted(given) if is_dicom(given) else nullcontext(given) as file:
        stored = open_volume(file)
        shape = tuple(int(n) for n in stored.shape)
        to_metres = _checked_scale(given, stored, shape, weighting)
        with reading(given, "a NIfTI or MGZ volume"):
            values, affine = upright(stored)
            values = np.array(values[..., 0], order="C").astype(np.float32, copy=False)
            values[~np.isfinite(values)] = 0
        notes = frame_notes(file, stored)
    name = given.resolve().name if given.is_dir() else given.name
    _check_values(name, values[::2, ::2, ::2])
    # Some converters shift the whole range; interpolation leaves a few voxels below the rest.
    values -= np.percentile(values[::2, ::2, ::2], 2)
    np.maximum(values, 0, out=values)
    image = Image(grid_of(to_metres @ affine, values.shape), values)
    if (quiet := without_noisy_air(image)) is not None:
        image = quiet
        notes.append(
            note(f"{name} has bright noise for air, as an MP2RAGE has. It is set to zero.")
        )
    return Scan(name, image, to_metres @ stored.affine, shape[:3], tuple(notes))


def could_be_t2(path: Path) -> bool:
    """Whether a file's header is that of a T2 which ``read_scan`` takes."""
    try:
        stored = open_volume(path)
        _checked_scale(path, stored, stored.shape, "T2")
    except HeadFemError:
        return False
    return True


def _checked_scale(file: Path, stored: Any, shape: tuple[int, ...], weighting: str) -> Floats:
    """The transform (4, 4) from the file's unit to m, if it is one volume of a head's size."""
    if (frames := int(np.prod(shape[3:]))) > 1:
        raise HeadFemError(
            f"{file} is a 4D series of {frames} volumes, like fMRI or diffusion data. Give one "
            f"{weighting}-weighted volume."
        )
    if min(shape[:3]) < 16:
        raise HeadFemError(f"{file} has shape {shape}. Give a {weighting} of the whole head.")
    if stored.get_data_dtype().kind not in "iuf":
        raise HeadFemError(f"{file} holds colours or complex numbers. Give its magnitude.")
    advice = "Resample it to voxels of 1 mm."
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
        instead = "use the template" if weighting == "T1" else "leave it out"
        raise HeadFemError(
            f"{file} has voxels of {1e3 * scale * sides.max():.1f} mm, too thick to show the "
            f"skull. Give a 3D {weighting} with voxels of 2 mm or less, or {instead}."
        )
    return np.diag([scale] * 3 + [1])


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
