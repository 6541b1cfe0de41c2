"""The currents for the strongest or the most focal field at a target."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from headfem.core.arrays import Floats, Ints, as_floats, as_points
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.core.log import step
from headfem.forward.conductor import Conductor, conductor_of, meshed_head
from headfem.forward.fields import ElectrodeFields
from headfem.head.head import Head
from headfem.sensors.electrodes import Electrodes
from headfem.stimulation.programs import most_focal_apart, strongest_apart
from headfem.stimulation.stimulus import Stimulus, check_amperes, check_finite_voltage

GOALS = ("strongest", "focal")


def optimise_stimulation(
    head: Head | ElectrodeFields,
    electrodes: Electrodes | None,
    target: ArrayLike,
    direction: ArrayLike,
    total: float = 2e-3,
    each: ArrayLike = 1e-3,
    *,
    goal: str = "strongest",
    strength: float | None = None,
) -> Stimulus:
    """Choose the currents for the strongest, or the most focal, field at a target.

    This is research software. Its limits are inputs, and no guide to a safe dose.

    Parameters
    ----------
    head
        A head, which costs one solve per electrode, or its ``ElectrodeFields``, which cost none.
    electrodes
        Those to choose from, in the head's frame. With fields: some of theirs, or None for all.
        They may overlap, unless they have impedances. The driven ones then keep apart.
    target
        A point (3,) in m in the brain, or the points (n, 3) of a region, whose mean counts.
    direction
        Of the field that counts: (3,), or one for each point. Its length does not matter.
    total
        The most current that may enter the head, in A. As much leaves it.
    each
        The most current through an electrode, in A: one for all, or one each. Zero bars one.
    goal
        "strongest" maximises the field at the target. "focal" gives it ``strength``, with the
        least mean square of the field over ``head.source_space()``.
    strength
        For "focal", in V/m. The default is half of the strongest that the limits allow.

    Returns
    -------
    Stimulus
        With the ``currents``. The field in the whole head is solved for when it is asked for.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    >>> cap = hf.Electrodes(list("abcdefgh"), 0.095 * hf.spiral_points(8), radii=0.01)
    >>> best = hf.optimise_stimulation(head, cap, [0, 0, 0.06], [0, 1, 0])
    >>> int((best.currents != 0).sum())
    4
    """
    check_choice("goal", goal, GOALS)
    total, mesh = check_positive("total", total), meshed_head(head)
    if strength is not None:
        strength = check_positive("strength", strength)
        if goal != "focal":
            raise HeadFemError("A strength is for goal='focal'. Give that, or leave it out.")
    points = _checked_target(mesh, target)
    along, conductor = _unit_vectors(direction, len(points)), conductor_of(head, electrodes)
    limits = _checked_limits(each, len(conductor.electrodes), total)
    check_amperes(limits.max())
    check_finite_voltage(conductor.electrodes, limits > 0)
    pairs = _overlapping(conductor.electrodes)

    # By reciprocity, the field of a unit current into an electrode is minus that electrode's gain.
    gain = -np.einsum("enk,nk->e", conductor.gain(points), along) / len(points)
    gain -= gain.mean()
    with step("Choosing the currents"):
        currents = strongest_apart(gain, total, limits, pairs)
        if goal == "focal":
            most = float(gain @ currents)
            wanted = strength or most / 2
            if wanted > most * (1 + 1e-9):
                raise HeadFemError(
                    f"These limits give at most {most:.3g} V/m at the target, and strength is "
                    f"{wanted:.3g}. Ask for less, or raise the limits."
                )
            power = _power(mesh, conductor)
            currents = most_focal_apart(gain, power, wanted, total, limits, pairs)
    return Stimulus(mesh, conductor.electrodes, as_floats("currents", currents), points)


def _overlapping(electrodes: Electrodes) -> Ints:
    """The pairs (n, 2) of contacts that would be one conductor."""
    reach = electrodes.radii[:, None] + electrodes.radii
    kinds = np.array(electrodes.kinds)
    # Discs that only touch may come a little closer than that on a curved surface.
    close = cdist(electrodes.positions, electrodes.positions) < 0.95 * reach
    return np.argwhere(np.triu(close & (kinds[:, None] == kinds), 1))


def _power(head: Head, conductor: Conductor) -> Floats:
    """P (electrodes, electrodes), such that Iᵀ P I is the sum of |E|² over a grid in the brain."""
    fields = conductor.gain(head.source_space()).reshape(len(conductor.sensors), -1)
    fields -= fields.mean(axis=0)
    return fields @ fields.T


def _checked_target(head: Head, target: ArrayLike) -> Floats:
    points = as_points("target", target)
    if (outside := ~head.contains(points)).any():
        far = 1e3 * head.cortex.project(points[outside]).distances.max()
        some = "" if outside.all() else f" at {outside.sum()} of its {len(points)} points"
        raise HeadFemError(
            f"The target lies outside the brain{some}, by up to {far:,.1f} mm. Check its unit, and "
            "that it is in the head's frame."
        )
    return points


def _unit_vectors(direction: ArrayLike, count: int) -> Floats:
    vectors = as_points("direction", direction)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if len(vectors) not in (1, count) or not lengths.all():
        raise HeadFemError(
            "Give one direction for the target or one for each of its points, and none of length 0."
        )
    return np.broadcast_to(vectors / lengths, (count, 3))


def _checked_limits(each: ArrayLike, count: int, total: float) -> Floats:
    limits = as_floats("each", each)
    if limits.shape not in ((), (count,)) or not np.all(limits >= 0):
        raise HeadFemError(f"Give each as one current of 0 A or more, or as {count} of them.")
    limits = np.minimum(np.broadcast_to(limits, count), total)
    if np.count_nonzero(limits) < 2:
        raise HeadFemError("A current needs two electrodes. Give more, or raise their limits.")
    return limits
