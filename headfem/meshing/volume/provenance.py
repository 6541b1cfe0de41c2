"""What a file of labels from a T1 says of itself, in a remark that other programs skip.

The remark is JSON after a mark. NIfTI holds it in a comment extension, and MGZ in a trailing tag.
"""

import gzip
import json
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.files.foreign import reading

_MARK = b"headfem labels "
_VERSION = 1
_COMMAND_LINE = 3  # FreeSurfer's tag for a line of history


@dataclass(frozen=True, eq=False)
class Placement:
    """What a head needs besides its labels. Lengths are in m, in the labels' world frame."""

    to_mni: Floats  # (4, 4), to ICBM152
    thickness_error: float
    foramen: Floats | None  # (3,): the foramen magnum's centre, where the scan shows it


@dataclass(frozen=True, eq=False)
class Provenance:
    """The labels' names, and their placement unless the volume has been moved since."""

    names: Mapping[int, str]
    placement: Placement | None


def write_labels(path: Path, labels: Any, affine: Floats, provenance: Provenance) -> None:
    """Write NIfTI or MGZ. ``affine`` (4, 4) takes the labels' indices to m."""
    import nibabel

    in_mm = np.diag([1e3, 1e3, 1e3, 1]) @ affine
    remark = {"version": _VERSION, "names": provenance.names, "affine": in_mm}
    remark |= vars(provenance.placement)
    text = _MARK + json.dumps(remark, default=lambda array: array.tolist()).encode()
    if path.suffix.lower() == ".mgz":
        tag = struct.pack(">iq", _COMMAND_LINE, len(text) + 1) + text + b"\0"
        path.write_bytes(gzip.compress(nibabel.MGHImage(labels, in_mm).to_bytes() + tag, 6))
        return
    image = nibabel.Nifti1Image(labels, in_mm)
    image.header.set_xyzt_units("mm")
    image.header.set_intent("label")
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text))
    image.to_filename(path)


def read_provenance(path: Path, image: Any) -> Provenance | None:
    """The remark in a file that nibabel has opened, if it has one."""
    with reading(path, "a volume of labels"):
        if path.suffix.lower() == ".mgz":
            texts = [gzip.decompress(path.read_bytes())[image.header.get_footer_offset() :]]
        else:
            texts = [extension.content for extension in getattr(image.header, "extensions", ())]
        marked = [text.partition(_MARK)[2] for text in texts if _MARK in text]
        if not marked:
            return None
        remark = json.loads(marked[0].partition(b"\0")[0])
        if remark["version"] > _VERSION:
            raise HeadFemError(f"{path} was written by a newer headfem. Update this one.")
        names = {int(label): str(name) for label, name in remark["names"].items()}
        if not np.allclose(remark["affine"], image.affine, atol=1e-2):
            return Provenance(names, None)
        foramen = remark["foramen"]
        placement = Placement(
            np.array(remark["to_mni"], float).reshape(4, 4),
            float(remark["thickness_error"]),
            None if foramen is None else np.array(foramen, float).reshape(3),
        )
    return Provenance(names, placement)
