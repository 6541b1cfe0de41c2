"""How large cells should be at each place, and how many that makes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.core.limits import LIMITS, check_limit, check_memory, machine_memory

_GROWTH = 0.4  # of the size, for each unit of distance from a refined spot
_CELLS_A_CUBE = 4.5  # Gmsh's cells in a cube whose side is the size
_CELLS_A_SQUARE = 4.0  # on a boundary: an estimate, for refusing in good time
_BYTES_A_CELL = 900  # an estimate of the peak while meshing, for the same purpose


@dataclass(frozen=True, eq=False)
class Spot:
    """Cells of ``size`` within ``radius`` of the centres (n, 3)."""

    centres: Floats
    size: float
    radius: float

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres)

    def __call__(self, points: Floats) -> Floats:
        return self.size + _GROWTH * np.maximum(self._tree.query(points)[0] - self.radius, 0)


@dataclass(frozen=True, eq=False)
class Sizing:
    """The length of edges: ``size`` on the surfaces, and less near the spots."""

    size: float
    spots: tuple[Spot, ...] = ()

    def local(self, points: Floats) -> Floats:
        """The size that the spots ask for at points (n, 3). Without spots it is infinite."""
        return np.min([np.full(len(points), np.inf), *(s(points) for s in self.spots)], axis=0)

    def with_spots(self, *spots: Spot) -> "Sizing":
        """The same, refined at more places."""
        return replace(self, spots=self.spots + spots)

    def check(self, volume: float, area: float) -> None:
        """Refuse a mesh that would pass the limit on cells or the memory.

        ``area`` is that of all its boundaries, which need cells however thin the layers are.
        """

        def even(size: float) -> float:
            return _CELLS_A_CUBE * volume / size**3 + _CELLS_A_SQUARE * area / size**2

        extra = sum(self._spot_cells(spot, volume) for spot in self.spots)
        room, fits = min(LIMITS["cells"], machine_memory() / _BYTES_A_CELL), self.size
        while even(0.9 * fits) > room:
            fits *= 1.05
        advice = f"A resolution of {1e3 * fits:.2g} mm ({fits:.2g} m) or more would fit."
        if extra > even(self.size):
            advice = "Refine round fewer points, or to a larger size."
        check_limit("cells", even(self.size) + extra, advice)
        check_memory("Meshing", _BYTES_A_CELL * (even(self.size) + extra), advice)

    def _spot_cells(self, spot: Spot, volume: float) -> float:
        if spot.size >= self.size:
            return 0.0
        core = (spot.radius / spot.size) ** 3 / 3
        halo = np.log(self.size / spot.size) / _GROWTH**3
        cubes = min(4 * np.pi * len(spot.centres) * (core + halo), volume / spot.size**3)
        return float(2 * _CELLS_A_CUBE * cubes)  # halving makes more cells than Gmsh does
