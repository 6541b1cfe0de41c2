"""Segmented MRI: label volumes and tissue probability maps, as NIfTI, MGZ or MATLAB files."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_limit, check_memory
from headfem.core.log import note, step
from headfem.core.units import head_scale, likely_unit
from headfem.files.atomic import PathLike, existing
from headfem.files.foreign import reading
from headfem.meshing.formats.kinds import IMAGE_SUFFIXES, naming_other_kinds
from headfem.meshing.formats.matlab import is_matlab
from headfem.meshing.formats.matlab_heads import matlab_command, matlab_volumes
from headfem.meshing.formats.zipped import unpacked, zip_members
from headfem.meshing.volume.provenance import read_provenance
from headfem.meshing.volume.segmentation import Segmentation

VOLUME_SUFFIXES = (*IMAGE_SUFFIXES, ".nii.zip", ".nii.gz.zip")
_FINEST = 0.001  # in m: smaller voxels add nothing to cells of several mm
_OFF_WHOLE = 0.2  # labels stored with a scale factor miss whole numbers by less
_UNITS = {"meter": "m"}


def holds_labels(path: Path) -> bool:
    """Whether a file that exists is, on the face of it, one that ``read_segmentation`` takes."""
    if path.suffix.lower() == ".zip":
        return bool(_zipped_volumes(path))
    return path.name.lower().endswith(VOLUME_SUFFIXES) or matlab_command(path) == "labels"


def read_segmentation(paths: Sequence[PathLike], unit: str | float | None) -> Segmentation:
    """Labels on voxels of 1 mm or more, along the axes nearest to RAS, in m.

    Several files, or one with several frames, are probability maps of labels 1, 2, ...
    """
    files = [existing(path) for path in paths]
    if not files:
        raise HeadFemError("No volume was given. Give a label volume, or probability maps.")
    if len(files) == 1 and is_matlab(files[0]):
        images, names = matlab_volumes(files[0])
        images = [_checked(files[0], image) for image in images]
        return replace(_segmentation(files * len(images), images, unit), names=names)
    with ExitStack() as stack:
        files = [_unzipped(f, stack) if f.suffix.lower() == ".zip" else f for f in files]
        images = [open_volume(file) for file in files]
        volume = _segmentation(files, images, unit)
        provenance = read_provenance(files[0], images[0]) if len(files) == 1 else None
    if provenance is None:
        return volume
    if provenance.placement is None or unit not in (None, "mm"):
        text = f"{volume.name} was moved after it was written, so it has lost its MNI transform."
        return replace(
            volume, names=provenance.names, renamable=True, notes=(*volume.notes, note(text))
        )
    return replace(volume, names=provenance.names, renamable=True, placement=provenance.placement)


def _zipped_volumes(path: Path) -> list[str]:
    return [name for name in zip_members(path) if name.lower().endswith(IMAGE_SUFFIXES)]


def _unzipped(path: Path, stack: ExitStack) -> Path:
    """The one volume in an archive, unpacked for as long as the stack is open."""
    members = _zipped_volumes(path)
    volumes = [name for name in members if not name.lower().endswith(".hdr")]
    if len(volumes) != 1:
        raise HeadFemError(
            f"{path} is a ZIP archive of {listing(volumes or zip_members(path)) or 'nothing'}, not "
            "of one volume. Unpack it, and give the labels, or the probability maps in order."
        )
    # An .img needs its .hdr, and may have SPM's transform in a .mat.
    beside = [name for name in zip_members(path) if name[:-4] == volumes[0][:-4]]
    parts = [name for name in beside if name.lower().endswith((".hdr", ".mat"))]
    return stack.enter_context(unpacked(path, volumes + parts))[0]


def _segmentation(files: list[Path], images: list[Any], unit: str | float | None) -> Segmentation:
    for file, image in zip(files, images, strict=True):
        same = np.allclose(image.affine, images[0].affine, atol=1e-3)
        if not same or image.shape[:3] != images[0].shape[:3]:
            raise HeadFemError(f"{file} and {files[0]} have different voxels. Resample one.")
    name, notes = files[0].name, frame_notes(files[0], images[0])
    with step(f"Reading {name}"):
        frames = []
        for file, image in zip(files, images, strict=True):
            with reading(file, "a NIfTI or MGZ volume"):
                values, affine, guess = _sampled(name, image, unit)
            frames += list(np.moveaxis(values, 3, 0))
        if len(frames) > 1:
            labels = _likeliest(name, frames)
        else:
            labels, rounding = _whole(name, frames[0])
            notes += rounding
    notes += guess
    return Segmentation(name, np.ascontiguousarray(labels), affine, tuple(notes))


def open_volume(path: Path) -> Any:
    """An image whose header is sound. Its voxels are not read yet."""
    import nibabel

    known = path.name.lower().endswith(IMAGE_SUFFIXES)
    with (
        naming_other_kinds(path, "a volume", expected=known),
        reading(path, "a NIfTI or MGZ volume"),
    ):
        return _checked(path, nibabel.load(path))


def _checked(path: Path, image: Any) -> Any:
    with reading(path, "a NIfTI or MGZ volume"):
        shape, linear = [int(n) for n in image.shape], image.affine[:3, :3]
        size = max(image.get_data_dtype().itemsize, 4)
    if len(shape) < 3 or min(shape[:3]) < 8:
        raise HeadFemError(f"{path} has shape {tuple(shape)}. Give a volume of the whole head.")
    if not np.isfinite(image.affine).all() or np.linalg.matrix_rank(linear) < 3:
        raise HeadFemError(f"{path} has no valid transform from voxels to space. Set its sform.")
    advice = "Voxels of 1 mm would fit: resample it, taking the nearest label."
    check_limit("voxels", np.prod(shape[:3], dtype=float), advice)
    check_memory(f"Reading {path}", 3 * size * np.prod(shape, dtype=float), advice)
    return image


def frame_notes(path: Path, image: Any) -> list[str]:
    """Say what is doubtful about the frame of an opened volume."""
    header = image.header
    if hasattr(header, "get_vox2ras_tkr"):
        shift = (image.affine - header.get_vox2ras_tkr())[:3, 3]
        if np.abs(shift).max() > 0.5:
            x, y, z = header["Pxyz_c"]
            text = (
                f"{path.name} is used in scanner RAS. FreeSurfer's surfaces and MNE's trans files "
                f"use surface RAS, whose origin is at ({x:.1f}, {y:.1f}, {z:.1f}) mm in it."
            )
            return [note(text)]
    elif hasattr(header, "get_sform") and not (header["sform_code"] or header["qform_code"]):
        return [note(f"{path.name} has neither sform nor qform, so left and right may be swapped.")]
    elif not image.extra.get("placed", True):
        text = f"{path.name} has no transform: its voxels are taken as 1 mm along RAS"
        return [note(f"{text}, so left and right may be swapped, and so may the axes.")]
    elif "Analyze" in type(header).__name__ and not path.with_suffix(".mat").exists():
        return [note(f"{path.name} is an Analyze volume, so left and right may be swapped.")]
    return []


def upright(image: Any) -> tuple[Any, Any]:
    """Values (x, y, z, frames) along the axes nearest to RAS, and their transform (4, 4)."""
    from nibabel import orientations

    turn = orientations.io_orientation(image.affine)
    affine = image.affine @ orientations.inv_ornt_aff(turn, image.shape[:3])
    values = np.asanyarray(image.dataobj).reshape(*image.shape[:3], -1, order="F")
    return orientations.apply_orientation(values, turn), affine


def _sampled(name: str, image: Any, unit: str | float | None) -> tuple[Any, Any, list[str]]:
    """Values (x, y, z, frames), their transform to m, and a remark if the unit is a guess."""
    values, affine = upright(image)
    sides = np.linalg.norm(affine[:3, :3], axis=0)
    stated = image.header.get_xyzt_units()[0] if hasattr(image.header, "get_xyzt_units") else "mm"
    width = float((sides * values.shape[:3]).max())
    if stated == "micron" and unit is None and likely_unit(width) is None:
        unit = 1e-6
    scale, guess = head_scale(
        name, width, unit, image.extra.get("unit") or _UNITS.get(stated, "mm")
    )
    strides = np.where(scale * sides < 0.9 * _FINEST, _FINEST / (scale * sides), 1)
    if (strides > 1).any():
        picks = (
            np.arange(0.5, n, by).astype(int) for n, by in zip(values.shape, strides, strict=False)
        )
        values = values[np.ix_(*picks)]
    return values, np.diag([scale] * 3 + [1]) @ affine @ np.diag([*strides, 1]), guess


def _whole(name: str, values: Any) -> tuple[Any, list[str]]:
    """Labels as integers. Values that are no labels are refused."""
    if values.dtype.kind not in "iuf":
        raise HeadFemError(f"{name} holds colours or complex numbers. Give a volume of labels.")
    notes = []
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=0, neginf=0)
        miss = np.abs(values - np.rint(values))
        if (off := np.count_nonzero(miss > _OFF_WHOLE)) > 1e-4 * np.count_nonzero(values):
            raise HeadFemError(
                f"{name} has {off:,} voxels between whole numbers, so it is an intensity image, "
                "one probability map, or labels that were resampled linearly. Give labels "
                "resampled by nearest neighbour, or the maps of all tissues."
            )
        if miss.max() > 1e-4:
            text = f"The labels of {name} miss whole numbers by up to {miss.max():.3f}: rounded."
            notes.append(note(text))
        values = np.rint(values)
    if values.min() < 0 or values.max() >= 2**16:
        raise HeadFemError(
            f"{name} has values from {values.min():g} to {values.max():g}, like an intensity "
            "image. Segment it first, and give labels from 0 to 65535."
        )
    return values.astype(np.uint16), notes


def _likeliest(name: str, maps: list[Any]) -> Any:
    """The number of the map that is highest, or 0 where all together leave more."""
    best, total = np.zeros((2, *maps[0].shape), np.float32)
    labels = np.zeros(best.shape, np.uint16)
    for label, values in enumerate(maps, 1):
        values = np.nan_to_num(values.astype(np.float32))
        labels[values > best] = label
        best, total = np.maximum(best, values), total + values
    certain = float(best.max())  # 1, 100 or 255
    if np.count_nonzero(total > 1.3 * certain) > 0.02 * np.count_nonzero(total):
        raise HeadFemError(
            f"The maps given with {name} add up to more than one tissue in many voxels. Give "
            "probabilities or masks that do not overlap, or a single volume of labels."
        )
    labels[certain - total > best] = 0
    return labels
