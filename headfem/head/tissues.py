"""Tissues and their conductivities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note

_USUAL = ("brain", "grey", "white", "csf", "skull", "scalp")

BRAIN_TISSUES = ("brain", "grey", "white")


def checked_conductivity(name: str, value: ArrayLike, *, cells: int | None = None) -> Floats:
    """Return conductivities in S/m: a positive number or a 3 x 3 tensor, or one for each cell."""
    sigma = as_floats(name, value)
    lead = () if cells is None else (cells,)
    if sigma.shape not in (lead, (*lead, 3, 3)):
        raise HeadFemError(f"{name} has shape {sigma.shape}. Give {lead} or {(*lead, 3, 3)}.")
    if sigma.shape == lead:
        good = np.isfinite(sigma) & (sigma > 0)
        advice = "a finite number above zero"
    else:
        finite = np.where(np.isfinite(sigma).all(axis=(-1, -2), keepdims=True), sigma, 0.0)
        skew = np.abs(finite - finite.swapaxes(-1, -2)).max(axis=(-1, -2))
        eigenvalues = np.linalg.eigvalsh(finite)
        good = (eigenvalues[..., 0] > 0) & (skew <= 1e-6 * eigenvalues[..., 2])
        advice = "a symmetric, positive definite tensor"
    if not good.all():
        found = (
            sigma.tolist() if cells is None else f"bad in cells {listing(np.flatnonzero(~good))}"
        )
        raise HeadFemError(f"{name} is {found}. Give {advice}, in S/m.")
    return sigma


@dataclass(frozen=True, eq=False, init=False)
class Tissue:
    """A named tissue. Its conductivity in S/m is a number or a 3 x 3 tensor in the head's frame."""

    name: str
    conductivity: float | Floats

    def __init__(self, name: str, conductivity: ArrayLike) -> None:
        sigma = checked_conductivity(f"The conductivity of {name}", conductivity)
        if name in _USUAL and sigma.max() > 10:
            note(f"{name} has {sigma.max():g} S/m, and no tissue more than about 2. Is it in mS/m?")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "conductivity", sigma if sigma.ndim else float(sigma))


def shell_names(count: int) -> tuple[str, ...]:
    """Usual tissues of a head with this many nested layers, from the inside out."""
    usual = {
        1: ("brain",),
        2: ("brain", "scalp"),
        3: ("brain", "skull", "scalp"),
        4: ("brain", "csf", "skull", "scalp"),
    }
    return usual.get(count, ("brain", *(f"layer{i}" for i in range(2, count)), "scalp"))
