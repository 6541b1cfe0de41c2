"""A volume of tissue labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from headfem.model.anatomy import check_labels, role
from headfem.model.errors import Bools, Floats, HeadFemError

_MOST_UNNAMED = 40


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Labels (x, y, z), and the transform (4, 4) from their indices to m. Label 0 is outside."""

    name: str
    labels: NDArray[np.uint16]
    affine: Floats
    notes: tuple[str, ...] = ()

    @cached_property
    def volumes(self) -> dict[int, float]:
        """The volume of each label that occurs, in m³."""
        counts, voxel = np.bincount(self.labels.ravel()), abs(np.linalg.det(self.affine[:3, :3]))
        return {int(k): float(voxel * counts[k]) for k in np.flatnonzero(counts) if k}

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The least and the greatest coordinates of the voxels."""
        steps = self.affine[:3, :3] * self.labels.shape
        low, high = np.minimum(steps, 0).sum(axis=1), np.maximum(steps, 0).sum(axis=1)
        return self.affine[:3, 3] + low, self.affine[:3, 3] + high

    def check_kind(self, names: Mapping[int, str]) -> None:
        """Refuse an empty volume, and an image that is no segmentation."""
        if not self.volumes:
            raise HeadFemError(f"{self.name} is zero everywhere. Give a volume of labels.")
        if len(self.volumes.keys() - names.keys()) > _MOST_UNNAMED:
            raise HeadFemError(
                f"{self.name} has {len(self.volumes):,} different values, like a T1 image or an "
                "atlas. Segment it into tissues first (SimNIBS, SPM, FieldTrip), and give those."
            )

    def check(self, names: Mapping[int, str]) -> None:
        """Refuse that, and labels with no tissue."""
        self.check_kind(names)
        check_labels(self.name, self.volumes, names)

    def mask(self, names: Mapping[int, str], *roles: str | None) -> Bools:
        """The voxels whose tissue has one of the roles."""
        table = np.zeros(2**16, bool)
        table[[k for k in self.volumes if role(names[k]) in roles]] = True
        return table[self.labels]


def beside(mask: Bools, *, beyond: bool = False) -> Bools:
    """The voxels that share a face with one in the mask. ``beyond`` is the mask outside the box."""
    padded, found = np.pad(mask, 1, constant_values=beyond), np.zeros_like(mask)
    for axis in range(3):
        for side in (slice(None, -2), slice(2, None)):
            found |= padded[tuple(side if a == axis else slice(1, -1) for a in range(3))]
    return found
