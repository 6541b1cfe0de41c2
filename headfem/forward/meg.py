"""MEG coils around a meshed head."""

from typing import TYPE_CHECKING

import numpy as np

from headfem.alignment.seat import half_width
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice, listing
from headfem.core.log import note, step
from headfem.head.head import Head
from headfem.head.mesh import mesh_of
from headfem.sensors.coils import Coils
from headfem.sources.kinds import locate_sources

if TYPE_CHECKING:
    from headfem.fem.magnetic import CoilFields

_FARTHEST = 2.0  # half widths of the head, or 15 cm; a helmet is 2 to 6 cm from the scalp


class CoilConductor:
    """Coils that lie outside a head. Nothing is solved before it is asked for."""

    def __init__(
        self,
        head: Head,
        coils: Coils,
        order: int = 2,
        source_model: str = "harmonic",
        on_inside: str = "raise",
    ) -> None:
        check_choice("on_inside", on_inside, ("raise", "warn", "ignore"))
        if on_inside != "ignore" and (fault := _misplaced(head, coils)):
            if on_inside == "raise":
                raise HeadFemError(fault)
            note(fault)
        self.head = head
        self.coils = coils
        self.order = order
        self.source_model = source_model
        self._fields: CoilFields | None = None

    def _solve(self) -> "CoilFields":
        with step(f"Solving for the fields of {len(self.coils)} MEG channels"):
            from headfem.fem.magnetic import solve_coils

            return solve_coils(self.head, self.coils, self.order, self.source_model)

    def gain(self, positions: Floats) -> Floats:
        """(channels, sources, 3), in T or T/m for each A·m."""
        if self._fields is None:
            locate_sources(self.head, positions)  # refuses those outside the brain before the solve
            self._fields = self._solve()
        return self._fields.read(positions)


def _misplaced(head: Head, coils: Coils) -> str | None:
    """What is wrong with the coils' places, if anything."""
    advice = "Check the trans and the device-to-head transform."
    inside = mesh_of(head).locate(coils.points)[0] >= 0
    if inside.any():
        names = np.array(coils.names)[abs(coils.weights) @ inside > 0]
        depth = head.scalp.project(coils.points[inside]).distances.max()
        return (
            f"The MEG coils {listing(names)} reach inside the head, by up to "
            f"{1e3 * depth:.1f} mm. {advice}"
        )
    nearest = head.scalp.project(coils.positions).distances.min()
    if nearest > _FARTHEST * half_width(head):
        note(f"The nearest MEG coil is {1e3 * nearest:,.0f} mm from the scalp. {advice}")
    return None
