"""A segmented scan, with its files and its picture."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from headfem.core.arrays import Floats
from headfem.drawing.save import save_as
from headfem.files.atomic import PathLike
from headfem.geometry.images import Image, grid_of
from headfem.meshing.volume.provenance import Placement, Provenance, write_labels
from headfem.segmentation.labels import NAMES
from headfem.segmentation.tissues import Tissues

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VOLUMES = (".nii", ".nii.gz", ".mgz")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MriSegmentation:
    """The tissues in a T1 scan. ``segment_mri`` makes it, and ``mesh_mri`` takes it.

    Attributes
    ----------
    name
        That of the scan's file.
    affine
        (4, 4), from the indices of ``labels`` to the scan's world frame in m.
    to_mni
        (4, 4), from that frame to MNI space (ICBM152), in m.
    thickness_error
        The factor by which the skull may be thicker or thinner than it was found.
    faults
        The checks that the result fails, in words. There are none unless it was forced.
    notes
        What was assumed, and what the scan does not show.
    """

    name: str
    affine: Floats
    to_mni: Floats
    thickness_error: float
    faults: tuple[str, ...]
    notes: tuple[str, ...]
    shape: tuple[int, ...]
    working: Tissues  # on the grid that they were found on, which reaches beyond a cropped scan

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} {1e6 * size:.0f}" for name, size in self.volumes.items())
        return f"<MriSegmentation of {self.name}{', FAILED' * bool(self.faults)}: {sizes} cm³>"

    @cached_property
    def labels(self) -> NDArray[np.uint8]:
        """On the scan's grid: 0 outside, 1 scalp, 2 skull, 3 CSF, 4 grey, 5 white and 6 air."""
        found = Image(self.working.scan.grid, self.working.labels)
        return found.on(grid_of(self.affine, self.shape), order=0).values

    @property
    def volumes(self) -> dict[str, float]:
        """Each tissue's volume in m³."""
        counts = np.bincount(self.working.labels.ravel(), minlength=len(NAMES) + 1)
        voxel = abs(np.linalg.det(self.working.scan.grid.axes))
        return {name: float(voxel * counts[label]) for label, name in NAMES.items()}

    def plot(self) -> "Figure":
        """Draw the tissues' borders on slices of the scan, and mark where the skull is in doubt."""
        from headfem.segmentation.plot import plot_borders

        return plot_borders(self.name, self.working, self.faults)

    def save(self, path: PathLike) -> None:
        """Write the labels (.nii, .nii.gz, .mgz), or draw the picture (.png, .pdf, .svg)."""
        save_as(path, self, dict.fromkeys(VOLUMES, _write_labels))


def provenance_of(found: MriSegmentation) -> Provenance:
    """What a head needs besides the labels."""
    return Provenance(NAMES, Placement(found.to_mni, found.thickness_error, found.working.foramen))


def _write_labels(path: Path, found: MriSegmentation) -> None:
    write_labels(path, found.labels, found.affine, provenance_of(found))
