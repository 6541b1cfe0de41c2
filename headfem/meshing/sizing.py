"""How large cells should be at each place, and how many that makes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from headfem.model.errors import Floats
from headfem.model.limits import LIMITS, check_limit, check_memory, machine_memory

_GROWTH = 0.4  # of the size, for each unit of distance from a refined spot
_CELLS_A_CUBE = 4.5  # Gmsh's cells in a cube whose side is the size
_BYTES_A_CELL = 900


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

    def __call__(self, points: Floats) -> Floats:
        return np.minimum(self.size, self.local(points))

    def with_spots(self, *spots: Spot) -> "Sizing":
        """The same, refined at more places."""
        return replace(self, spots=self.spots + spots)

    def check(self, volume: float) -> None:
        """Refuse a mesh of this volume that would pass the limit on cells or the memory."""
        even = _CELLS_A_CUBE * volume / self.size**3
        extra = sum(self._spot_cells(spot, volume) for spot in self.spots)
        room = min(LIMITS["cells"], machine_memory() / _BYTES_A_CELL)
        fits = 1.1 * (_CELLS_A_CUBE * volume / room) ** (1 / 3)
        advice = f"A resolution of {1e3 * fits:.2g} mm ({fits:.2g} m) or more would fit."
        if extra > even:
            advice = "Refine round fewer points, or to a larger size."
        check_limit("cells", even + extra, advice)
        check_memory("Meshing", _BYTES_A_CELL * (even + extra), advice)

    def _spot_cells(self, spot: Spot, volume: float) -> float:
        if spot.size >= self.size:
            return 0.0
        core = (spot.radius / spot.size) ** 3 / 3
        halo = np.log(self.size / spot.size) / _GROWTH**3
        cubes = min(4 * np.pi * len(spot.centres) * (core + halo), volume / spot.size**3)
        return float(_CELLS_A_CUBE * cubes)
