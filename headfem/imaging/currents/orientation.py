"""Dipoles that the folded cortex holds to its normal, wholly or in part."""

from typing import Any, NamedTuple

import numpy as np

from headfem.core.arrays import Floats, Ints, as_points
from headfem.core.errors import HeadFemError, check_choice
from headfem.geometry.points import spacing
from headfem.geometry.surface import Surface
from headfem.head.cortical_sheet import CorticalSheet, rows_on
from headfem.head.frames import Frame, frame_of
from headfem.head.head import Head

# The prior variance along the cortex, as a share of that across it. 0.2 is MNE's default.
_LOOSENESS = {"free": 1.0, "loose": 0.2, "fixed": 0.0}


class Sites(NamedTuple):
    """Where sources lie, and which way they may point."""

    positions: Floats  # (sources, 3) in m
    normals: Floats | None = None  # (sources, 3), if they lie on a sheet
    looseness: float = 1.0
    vertices: Ints | None = None  # (sources, 2): FreeSurfer's hemisphere and vertex
    subject: str | None = None
    frame: Frame = Frame()  # that of the positions

    @property
    def axes(self) -> Floats | None:
        """(sources, 3, 1 or 3): the moments of unit unknowns. None where those are x, y and z."""
        if self.normals is None or self.looseness == 1:
            return None
        if self.looseness == 0:
            return self.normals[:, :, None]
        # One oblique pole for all, so that the tangents of neighbours agree.
        along = np.cross(self.normals, [0.5377, 0.7219, 0.4356])
        along *= np.sqrt(self.looseness) / np.linalg.norm(along, axis=1, keepdims=True)
        return np.stack([self.normals, along, np.cross(self.normals, along)], axis=2)

    @property
    def cloud(self) -> Floats:
        """Points whose neighbours are alike. The banks of a sulcus are near, but not alike."""
        if self.normals is None or self.looseness == 1:
            return self.positions
        return np.hstack([self.positions, spacing(self.positions) * self.normals])


def looseness_of(orientation: str | float) -> float:
    """The share of the variance that an orientation leaves along the cortex."""
    if isinstance(orientation, str):
        check_choice("orientation", orientation, _LOOSENESS)
        return _LOOSENESS[orientation]
    if not (isinstance(orientation, int | float) and 0 <= orientation <= 1):
        raise HeadFemError(f"orientation is {orientation!r}. Give 0 (fixed) to 1 (free).")
    return float(orientation)


def sites_of(positions: Any, head: Head | None, looseness: float) -> Sites:
    """The points of a surface, or positions with what the head's sheet knows of them."""
    return _on_sheet(positions, head, looseness)._replace(frame=frame_of(head))


def _on_sheet(positions: Any, head: Head | None, looseness: float) -> Sites:
    if isinstance(positions, Surface):
        sheet, points = positions, positions.points
        rows: Ints | None = np.arange(len(points))
    else:
        points = as_points("positions", positions)
        if head is None or head.cortical_sheet is None:
            if looseness < 1:
                raise HeadFemError(
                    "This head has no folded cortex to take the sources' directions from. Use a "
                    "head from an MRI, from FreeSurfer, or the folded template."
                )
            return Sites(points)
        sheet, rows = head.cortical_sheet, rows_on(head.cortical_sheet, points)
    if rows is None:
        if looseness < 1:
            raise HeadFemError(
                "Some positions are not points of the cortical sheet, so they have no direction. "
                'Take them from head.source_space("cortex").'
            )
        return Sites(points)
    if isinstance(sheet, CorticalSheet) and sheet.vertices is not None:
        return Sites(points, sheet.normals[rows], looseness, sheet.vertices[rows], sheet.subject)
    return Sites(points, sheet.normals[rows], looseness)


def gain_of_unknowns(gain: Floats, axes: Floats | None) -> Floats:
    """A gain (sensors, sources, 1 or 3) as that of the unknowns, (sensors, unknowns)."""
    along_axes = gain if axes is None else np.einsum("esi,sid->esd", gain, axes)
    return along_axes.reshape(len(gain), -1)


def moments_of_unknowns(unknowns: Floats, axes: Floats | None) -> Floats:
    """Values (unknowns, ...) as moments along x, y and z, (sources × 3, ...)."""
    if axes is None:
        return unknowns
    moments = axes @ unknowns.reshape(len(axes), axes.shape[2], -1)
    return moments.reshape(-1, *unknowns.shape[1:])
