"""A volume of tissue labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError
from headfem.head.anatomy import CONTENTS, check_labels, role, with_stated_names
from headfem.meshing.volume.provenance import Placement

_MOST_UNNAMED = 40  # SimNIBS has 12 tissues; an atlas or an image has far more values
# Films of brain or CSF outside the skull: their thickness in voxels, and the count and the share
# of the steps past which they come from linear resampling.
_FILM_WIDTH, _MOST_FILMS, _FILM_SHARE = 3, 100, 1 / 3


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Labels (x, y, z), and the transform (4, 4) from their indices to m. Label 0 is outside."""

    name: str
    labels: NDArray[np.uint16]
    affine: Floats
    notes: tuple[str, ...] = ()
    names: Mapping[int, str] = field(default_factory=dict)  # those that the file states
    renamable: bool = False  # whether a user's names may contradict them, as to merge tissues
    placement: Placement | None = None

    def named(self, given: Mapping[int, str]) -> dict[int, str]:
        """Each label's tissue, from the file's own names and the user's."""
        if self.renamable:
            return {**self.names, **given}
        return with_stated_names(self.name, self.names, given)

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
                "atlas. Give a T1 to 'headfem mesh mri', --mri or mesh_mri, which segment it."
            )

    def check(self, names: Mapping[int, str]) -> None:
        """Refuse that, labels with no tissue, and labels that were resampled linearly."""
        self.check_kind(names)
        check_labels(self.name, self.volumes, names)
        films, steps = self._films(names)
        if films > max(_MOST_FILMS, _FILM_SHARE * steps):
            raise HeadFemError(
                f"{self.name} has a film of brain or CSF at {films / steps:.0%} of the steps "
                "between outer tissues whose labels lie on either side of theirs, so it was "
                "resampled linearly. Resample the original again by nearest neighbour."
            )

    def _films(self, names: Mapping[int, str]) -> tuple[int, int]:
        """How many steps between outer labels pass through an inner one, and how many could.

        Averaging scalp (1) with air (6) makes CSF (3) and grey matter (4). No head has those
        there, however thin its layers are.
        """
        inner = np.zeros(2**16, bool)
        inner[[k for k in self.volumes if role(names[k]) in CONTENTS]] = True
        below, films, steps = np.cumsum(inner), 0, 0
        for axis in range(3):
            rows = np.moveaxis(self.labels, axis, 2)
            line = rows.ravel()
            # The last voxel of each outer run, and the first of the next one in its row.
            changes = np.flatnonzero(line[1:] != line[:-1])
            ends, starts = changes[~inner[line[changes]]], changes[~inner[line[changes + 1]]] + 1
            ends = ends[ends < starts.max(initial=0)]
            starts = starts[np.searchsorted(starts, ends, side="right")]
            near = (starts - ends <= _FILM_WIDTH + 1) & (
                starts // rows.shape[2] == ends // rows.shape[2]
            )
            ends, starts = ends[near], starts[near]
            low, high = np.sort([line[ends], line[starts]], axis=0)
            steps += int(np.count_nonzero(below[low] < below[high]))
            films += int(np.count_nonzero((low < line[ends + 1]) & (line[ends + 1] < high)))
        return films, steps

    def mask(self, names: Mapping[int, str], *roles: str | None) -> Bools:
        """The voxels whose tissue has one of the roles."""
        found = np.zeros(self.labels.shape, bool)
        for label in self.volumes:  # a pass for each label is far faster than a table
            if role(names[label]) in roles:
                found |= self.labels == label
        return found


def beside(mask: Bools, *, beyond: bool = False) -> Bools:
    """The voxels that share a face with one in the mask. ``beyond`` is the mask outside the box."""
    padded, found = np.pad(mask, 1, constant_values=beyond), np.zeros_like(mask)
    for axis in range(3):
        for side in (slice(None, -2), slice(2, None)):
            found |= padded[tuple(side if a == axis else slice(1, -1) for a in range(3))]
    return found
