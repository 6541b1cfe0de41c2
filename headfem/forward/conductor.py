"""The layers between cortex and scalp, from a head, from exact spheres or from a user's matrix."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from headfem.alignment.seat import SphereOutline, place, reading_points
from headfem.core.arrays import Floats, as_floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import step
from headfem.forward.fields import ElectrodeFields, check_solve
from headfem.geometry.surface import Surface, icosphere
from headfem.head.head import HeadMesh
from headfem.head.series import sphere_transfer
from headfem.head.spheres import SphereModel
from headfem.sensors.electrodes import Electrodes, check_electrodes


class Conductor(NamedTuple):
    """A transfer matrix, with the surfaces and the electrodes that it joins."""

    head: HeadMesh | None
    cortex: Surface
    scalp: Surface | None
    electrodes: Electrodes  # on the scalp
    transfer: Floats  # (electrodes, cortex points); each row sums to one


def cortex_of(head: Any) -> Surface:
    """The cortex of a head, of spheres or of stored fields, or a surface itself."""
    if isinstance(head, Surface):
        return head
    if isinstance(head, SphereModel):
        return icosphere(head.radii[0], 5)
    head = head.head if isinstance(head, ElectrodeFields) else head
    check_solve(head, 2)
    return head.cortex


def conductor_of(head: Any, electrodes: Electrodes, transfer: ArrayLike | None) -> Conductor:
    """Place the electrodes, and solve for their transfer matrix unless one is given."""
    check_electrodes(electrodes)
    if implanted := [
        n for n, k in zip(electrodes.names, electrodes.kinds, strict=True) if k != "scalp"
    ]:
        raise HeadFemError(f"{listing(implanted)} are not on the scalp. Pick the scalp electrodes.")
    head = head.head if isinstance(head, ElectrodeFields) else head
    cortex = cortex_of(head)
    matrix = None if transfer is None else _checked(transfer, cortex, electrodes)
    if isinstance(head, SphereModel):
        outline = SphereOutline(head)
        placed = place(outline, electrodes)[0]
        points, mean = reading_points(outline, placed)
        matrix = mean @ sphere_transfer(head, cortex, points) if matrix is None else matrix
        return Conductor(None, cortex, icosphere(head.radii[-1], 4), placed, matrix)
    if isinstance(head, HeadMesh):
        placed = place(head, electrodes)[0]
        matrix = transfer_matrix(head, placed) if matrix is None else matrix
        return Conductor(head, cortex, head.scalp, placed, matrix)
    if matrix is None:
        raise HeadFemError("A cortex alone says nothing of the skull. Give a head, or transfer=.")
    return Conductor(None, cortex, None, electrodes, matrix)


def _checked(transfer: ArrayLike, cortex: Surface, electrodes: Electrodes) -> Floats:
    matrix, shape = as_floats("transfer", transfer), (len(electrodes), len(cortex.points))
    if matrix.shape != shape or not np.isfinite(matrix).all():
        raise HeadFemError(
            f"transfer has shape {matrix.shape}. Give finite values of shape {shape}: a row for "
            "each electrode and a column for each point of the cortex."
        )
    sums = matrix.sum(axis=1, keepdims=True)
    if np.ptp(sums) > 0.05 or min(abs(sums.mean()), abs(sums.mean() - 1)) > 0.05:
        raise HeadFemError(
            f"The rows of transfer sum to between {sums.min():.3g} and {sums.max():.3g}. A uniform "
            "cortex gives a uniform scalp: they must sum to 1, or to 0 if referenced."
        )
    return np.asarray(matrix + (1 - sums) * cortex.areas / cortex.areas.sum())


def transfer_matrix(head: HeadMesh, electrodes: Electrodes, *, order: int = 2) -> Floats:
    """T (electrodes, cortex points): over a potential u on ``head.cortex``, the scalp reads T @ u.

    Each row sums to one, so T @ u has the reference of u.
    """
    check_solve(head, order)
    check_electrodes(electrodes)
    if set(electrodes.kinds) != {"scalp"}:
        raise HeadFemError("The transfer matrix is for scalp electrodes. Pick those alone.")
    if head.enclosed.all():
        raise HeadFemError("This head has no layer outside its cortex. Add a skull and a scalp.")
    placed = place(head, electrodes)[0]
    with step(f"Solving for the transfer from the cortex to {len(placed)} electrodes"):
        from headfem.fem.forward import solve_transfer

        return solve_transfer(head, placed, int(order))
