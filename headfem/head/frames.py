"""Scanner RAS and FreeSurfer's surface RAS: which of them a head is in, and the way between them.

FreeSurfer resamples a scan along the scanner's axes, and puts the origin of surface RAS at the
centre of the volume. So the two frames differ by a shift, which the scan's header tells.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.units import METRES, likely_unit
from headfem.files.atomic import PathLike
from headfem.files.foreign import reading
from headfem.geometry.transforms import affine, moved

if TYPE_CHECKING:
    from headfem.head.head import Head

SCANNER = "scanner RAS"
SURFACE = "surface RAS"


class Frame(NamedTuple):
    """The members of a ``Head`` that have these names. None is "not known"."""

    frame: str | None = None
    surface_to_scanner: Floats | None = None  # (4, 4) in m

    @property
    def from_surface(self) -> Floats | None:
        """The transform (4, 4) from surface RAS to this frame."""
        return np.eye(4) if self.frame == SURFACE else self.surface_to_scanner

    @property
    def to_scanner(self) -> Floats | None:
        """The transform (4, 4) from this frame to scanner RAS."""
        return np.eye(4) if self.frame == SCANNER else self.surface_to_scanner


def frame_of(head: "Head | None") -> Frame:
    """What a head knows of its frame. Exact spheres are no head, and know nothing."""
    return Frame() if head is None else Frame(head.frame, head.surface_to_scanner)


def frame_of_grid(to_world: Floats, shape: Sequence[int]) -> Frame:
    """The frame of a head from a scan, by its transform (4, 4) from the file's voxels to m."""
    centre = moved(to_world, np.divide(shape[:3], 2))
    return Frame(SCANNER, affine(np.eye(3), np.zeros(3), centre))


def frame_of_scan(path: PathLike) -> Frame:
    """The frame of a head from a volume's file. One that nibabel cannot open tells nothing."""
    import nibabel

    try:
        with reading(Path(path), "a volume"):
            image: Any = nibabel.load(Path(path).expanduser())
            width = (np.linalg.norm(image.affine[:3, :3], axis=0) * image.shape[:3]).max()
    except HeadFemError:
        return Frame()
    metres = METRES[likely_unit(width) or "mm"]
    return frame_of_grid(np.diag([metres, metres, metres, 1]) @ image.affine, image.shape)


def pack_frame(frame: Frame) -> dict[str, Any]:
    """Plain values, for the header of a stored head or the settings of a result."""
    matrix = frame.surface_to_scanner
    rows = None if matrix is None else np.asarray(matrix).tolist()
    return {"frame": frame.frame, "surface_to_scanner": rows}


def unpack_frame(stored: Mapping[str, Any]) -> Frame:
    """The frame that ``pack_frame`` took apart. Files from before it tell nothing."""
    rows = stored.get("surface_to_scanner")
    matrix = None if rows is None else np.array(rows, float).reshape(4, 4)
    return Frame(stored.get("frame"), matrix)


def nifti_volume(values: Any, origin: Floats, step: float, frame: Frame, content: str) -> Any:
    """A NIfTI image of values (x, y, z, ...) on a grid in this frame, with lengths in m.

    Viewers lay volumes over each other in scanner RAS, so it lies there wherever that is known.
    Its description names the frame.
    """
    import nibabel

    to_world = affine(step * np.eye(3), np.zeros(3), origin)
    world = frame.frame or "the head's frame"
    if frame.to_scanner is not None:
        to_world = frame.to_scanner @ to_world
        world = SCANNER
    in_mm = np.diag([1e3, 1e3, 1e3, 1]) @ to_world
    # NIfTI-1 counts the length of an axis in 16 bits.
    kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
    volume = kind(values, in_mm)
    volume.set_qform(in_mm, "aligned")
    volume.header.set_xyzt_units("mm")
    volume.header["descrip"] = f"{content}, in {world}"
    return volume
