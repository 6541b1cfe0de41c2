"""The folded surface in the middle of the cortex's grey matter."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.geometry.surface import Surface

if TYPE_CHECKING:
    from headfem.head.head import Head

_ON_SHEET = 0.003  # in m: the thickness of the cortex


@dataclass(frozen=True, eq=False, repr=False)
class CorticalSheet(Surface):
    """A surface with holes where there is no cortex, and the normals of a much finer one."""

    directions: Floats  # (points, 3), unit vectors from white matter outwards
    # (points, 2), if the sheet is FreeSurfer's: hemisphere (0 is left) and vertex, in order.
    vertices: Ints | None = None
    subject: str | None = None

    @property
    def normals(self) -> Floats:
        """Outward unit normals, (points, 3)."""
        return self.directions


def with_triangles(sheet: CorticalSheet, triangles: Ints) -> CorticalSheet:
    """The sheet with these triangles, and only the points that they use."""
    used, renumbered = np.unique(triangles, return_inverse=True)
    return replace(
        sheet,
        points=sheet.points[used],
        triangles=renumbered.reshape(-1, 3),
        directions=sheet.directions[used],
        vertices=None if sheet.vertices is None else sheet.vertices[used],
    )


def sheet_of(head: "Head | None") -> Surface:
    """A head's sheet, or a refusal that says which heads have one."""
    if head is None or head.cortical_sheet is None:
        raise HeadFemError(
            "This head has no folded cortex to take the sources' directions from. Use a head from "
            "an MRI, from grey and white labels or from FreeSurfer, or the folded template."
        )
    return head.cortical_sheet


def outward_at(head: "Head", positions: Floats) -> Floats:
    """Unit normals (n, 3) at points of ``source_space("cortex")``: the sheet's, if any."""
    if (sheet := head.cortical_sheet) is not None:
        return sheet.normals[nearest_on(sheet, positions)]
    normals = head.cortex.sampler(positions) @ head.cortex.normals
    return normals / np.linalg.norm(normals, axis=1)[:, None]


def nearest_on(sheet: Surface, positions: Floats) -> Ints:
    """The sheet's point for each position (n, 3), which must lie in its grey matter."""
    distances, nearest = KDTree(sheet.points).query(positions)
    if off := np.count_nonzero(distances > _ON_SHEET):
        raise HeadFemError(
            f"{off:,} of the {len(positions):,} positions lie off the cortical sheet, so they have "
            'no direction. Take them from head.source_space("cortex").'
        )
    return nearest
