"""The geometry of a head's cells. Heads that differ only in conductivity share it."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.memo import Owner
from headfem.core.parallel import in_threads
from headfem.geometry import tetrahedra
from headfem.geometry.locate import Locator, shape_functions

if TYPE_CHECKING:
    from headfem.head.head import Head


class Mesh(Owner):
    """Ten-node cells, their boundaries and their locators, each made when first needed."""

    is_template = False

    def __init__(self, points: Floats, cells: Ints, enclosed: Bools) -> None:
        self._given, self._enclosed, self._curved = (points, cells), enclosed, cells.shape[1] == 10

    @cached_property
    def quadratic(self) -> tuple[Floats, Ints]:
        """``points`` (nodes, 3) and ``cells`` (cells, 10). Fields go by these node numbers."""
        return self._given if self._curved else tetrahedra.with_midpoints(*self._given)

    @property
    def points(self) -> Floats:
        return self.quadratic[0]

    @property
    def cells(self) -> Ints:
        return self.quadratic[1]

    @cached_property
    def cell_volumes(self) -> Floats:
        if not self._curved:
            return tetrahedra.cell_volumes(*self._given)
        # Four-point Gauss quadrature of the Jacobian's determinant.
        slopes = shape_functions(0.1381966011 + 0.4472135955 * np.eye(4, 3), 2)[1]
        nodes = self.points[self.cells].swapaxes(1, 2)
        return np.sum([np.linalg.det(nodes @ slope) for slope in slopes], axis=0) / 24

    @cached_property
    def neighbours(self) -> Ints:
        return tetrahedra.neighbours(self._given[1])

    @cached_property
    def scalp(self) -> tetrahedra.Boundary:
        return self._boundary(np.ones_like(self._enclosed))

    @cached_property
    def cortex(self) -> tetrahedra.Boundary:
        return self._boundary(self._enclosed)

    def _boundary(self, chosen: Bools) -> tetrahedra.Boundary:
        in_threads(partial(getattr, self), ("quadratic", "neighbours"))  # each is one long sort
        return tetrahedra.outer_boundary(*self.quadratic, self.neighbours, chosen)

    @cached_property
    def locate_enclosed(self) -> Locator:
        return Locator(*self.quadratic, np.flatnonzero(self._enclosed), self._curved)

    @cached_property
    def locate(self) -> Locator:
        return Locator(*self.quadratic, np.arange(len(self._enclosed)), self._curved)


def mesh_of(head: "Head") -> Mesh:
    """A head's mesh, which is no public member of it."""
    return head._mesh  # noqa: SLF001
