"""A stimulus's field on grids and in cells. One rank may do this alone."""

from typing import TYPE_CHECKING

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.geometry.locate import shape_functions
from headfem.geometry.surface import spiral_points
from headfem.head.anatomy import having
from headfem.head.head import Head
from headfem.head.mesh import mesh_of

if TYPE_CHECKING:
    from headfem.fem.injection import Injection


def density_of(head: Head, cells: Ints, field: Floats) -> Floats:
    """J = σ E (n, 3) in these cells."""
    sigma = head.conductivity[cells]
    return sigma[:, None] * field if sigma.ndim == 1 else np.einsum("nij,nj->ni", sigma, field)


def brain_cells(head: Head) -> Ints:
    """The cells inside the cortex, without its fluid."""
    brain = having(head.tissues, "brain", None)[head.labels] & head.enclosed
    return np.flatnonzero(brain if brain.any() else head.enclosed)


def cell_fields(solved: "Injection", cells: Ints) -> tuple[Floats, Floats]:
    """The centres of these cells (n, 3), and E there (n, 3)."""
    mesh, middle = mesh_of(solved.head), np.full((len(cells), 3), 0.25)
    centres = shape_functions(middle[:1], 2)[0][0] @ mesh.points[mesh.cells[cells]]
    return centres, solved.field_in_cells(centres, cells, middle)


def grid_fields(solved: "Injection", points: Floats) -> tuple[Ints, Floats]:
    """The cell of each point (n,) and E there (n, 3). Outside the head they are -1 and zero."""
    # To find that a point is in no cell is slow, so the scalp's hull rules most of those out.
    near, scalp = np.arange(len(points)), solved.head.scalp.points
    for direction in spiral_points(200):
        near = near[points[near] @ direction <= (scalp @ direction).max()]
    cells, field = np.full(len(points), -1), np.zeros((len(points), 3))
    if len(near):
        cells[near], local = mesh_of(solved.head).locate(points[near])
        inside = cells >= 0
        field[inside] = solved.field_in_cells(points[inside], cells[inside], local[inside[near]])
    return cells, field
