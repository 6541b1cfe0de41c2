"""The head as a volume conductor."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Bools, Floats, Ints, as_points
from headfem.core.errors import HeadFemError, listing
from headfem.geometry import tetrahedra as topology
from headfem.geometry.locate import Locator, shape_functions
from headfem.geometry.surface import Surface
from headfem.head.tissues import Tissue, checked_conductivity


@dataclass(frozen=True, eq=False, repr=False)
class HeadMesh:
    """One connected body of tetrahedra, in metres, in the frame of the anatomy that made it.

    Attributes:
        points: (nodes, 3). Every node belongs to a cell.
        cells: (cells, 4), or (cells, 10) in VTK's order if curved. Volumes are positive.
        labels: (cells,), each cell's place in ``tissues``.
        tissues: listed from the inside out, each name once.
        enclosed: (cells,), true inside the cortex, where sources may lie.
        cell_conductivity: (cells,) or (cells, 3, 3) in S/m. It overrides the tissues' values.
        landmarks: positions of "nasion", "lpa" and "rpa", where they are known.
        notes: what was assumed or repaired in making this head.
    """

    points: Floats
    cells: Ints
    labels: Ints
    tissues: tuple[Tissue, ...]
    enclosed: Bools
    cell_conductivity: Floats | None = None
    landmarks: Mapping[str, Floats] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        kinds = {"points": float, "cells": np.int64, "labels": np.int64, "enclosed": bool}
        for name, kind in kinds.items():
            array = np.ascontiguousarray(getattr(self, name), dtype=kind).view()
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        if self.cell_conductivity is not None:
            sigma = checked_conductivity(
                "The conductivity by cell", self.cell_conductivity, cells=len(self.cells)
            )
            object.__setattr__(self, "cell_conductivity", sigma)

    def __repr__(self) -> str:
        kind = "curved cells" if self.curved else "cells"
        names = ", ".join(tissue.name for tissue in self.tissues)
        return f"<{type(self).__name__}: {len(self.cells):,} {kind} of {names}>"

    @property
    def curved(self) -> bool:
        """Whether the cells have ten nodes."""
        return bool(self.cells.shape[1] == 10)

    @cached_property
    def conductivity(self) -> Floats:
        """Each cell's conductivity in S/m: (cells,), or (cells, 3, 3) if any is a tensor."""
        if self.cell_conductivity is not None:
            return self.cell_conductivity
        values = [tissue.conductivity for tissue in self.tissues]
        if any(np.ndim(value) for value in values):
            values = [value if np.ndim(value) else value * np.eye(3) for value in values]
        return np.array(values)[self.labels]

    def with_conductivities(self, conductivities: Mapping[str, ArrayLike] | ArrayLike) -> Self:
        """The same head with other conductivities in S/m.

        Give a mapping from tissue names to numbers or 3 x 3 tensors, or an array of shape
        (cells,) or (cells, 3, 3).
        """
        if not isinstance(conductivities, Mapping):
            return replace(self, cell_conductivity=conductivities)  # type: ignore[arg-type]
        names = [tissue.name for tissue in self.tissues]
        if unknown := [name for name in conductivities if name not in names]:
            raise HeadFemError(f"This head has no {listing(unknown)}. Use: {listing(names, 30)}.")
        tissues = tuple(
            Tissue(old.name, conductivities.get(old.name, old.conductivity)) for old in self.tissues
        )
        changed = replace(self, tissues=tissues, cell_conductivity=None)
        if self.cell_conductivity is None:
            return changed
        old, new = self.conductivity, changed.conductivity
        named = np.isin(self.labels, [names.index(name) for name in conductivities])
        if old.ndim != new.ndim or old.ndim == 3:
            old, new = (s if s.ndim == 3 else s[:, None, None] * np.eye(3) for s in (old, new))
            named = named[:, None, None]
        return replace(changed, cell_conductivity=np.where(named, new, old))

    @property
    def scalp(self) -> Surface:
        """The outer surface, with a point at each corner and in the middle of each edge."""
        return self._scalp.surface

    @property
    def cortex(self) -> Surface:
        """The closed surface around all sources, with points as on ``scalp``."""
        return self._cortex.surface

    @property
    def volumes(self) -> dict[str, float]:
        """Each tissue's volume in m³."""
        summed = np.bincount(self.labels, self._cell_volumes, len(self.tissues))
        return {tissue.name: float(v) for tissue, v in zip(self.tissues, summed, strict=True)}

    def contains(self, positions: ArrayLike) -> Bools:
        """Whether each position (n, 3) lies inside the cortex, and so can hold a source."""
        return self._locate_enclosed(as_points("positions", positions))[0] >= 0

    # The rest serves the package's other layers, and is no promise to users.

    @cached_property
    def _quadratic(self) -> tuple[Floats, Ints]:
        """Points and ten-node cells. Fields are stored by these node numbers."""
        if self.curved:
            return self.points, self.cells
        return topology.with_midpoints(self.points, self.cells)

    @cached_property
    def _cell_volumes(self) -> Floats:
        if not self.curved:
            return topology.cell_volumes(self.points, self.cells)
        # The four-point Gauss rule on the Jacobian's determinant.
        slopes = shape_functions(0.1381966011 + 0.4472135955 * np.eye(4, 3), 2)[1]
        nodes = self.points[self.cells].swapaxes(1, 2)
        return np.sum([np.linalg.det(nodes @ slope) for slope in slopes], axis=0) / 24

    @cached_property
    def _neighbours(self) -> Ints:
        return topology.neighbours(self.cells)

    @cached_property
    def _scalp(self) -> topology.Boundary:
        everything = np.ones(len(self.cells), bool)
        return topology.outer_boundary(*self._quadratic, self._neighbours, everything)

    @cached_property
    def _cortex(self) -> topology.Boundary:
        return topology.outer_boundary(*self._quadratic, self._neighbours, self.enclosed)

    @cached_property
    def _locate_enclosed(self) -> Locator:
        return Locator(*self._quadratic, np.flatnonzero(self.enclosed), self.curved)

    @cached_property
    def _locate(self) -> Locator:
        return Locator(*self._quadratic, np.arange(len(self.cells)), self.curved)
