"""One tissue's conductivity, alike in a meshed head and in spheres."""

from itertools import compress

import numpy as np

from headfem.core.arrays import Bools
from headfem.core.errors import HeadFemError, listing
from headfem.head.anatomy import having
from headfem.head.head import Head
from headfem.head.mesh import mesh_of
from headfem.head.spheres import SphereModel
from headfem.head.tissues import Tissue, shell_names


def with_scaled[H: Head | SphereModel](head: H, factor: float, tissue: str) -> H:
    """A head or spheres with one tissue's conductivity times a factor. "skull" is all bone."""
    chosen = tissues_named(head, tissue)
    if isinstance(head, SphereModel):
        return SphereModel(head.radii, np.where(chosen, factor, 1) * head.conductivities)  # type: ignore[return-value]
    assert isinstance(head, Head)
    if head.cell_conductivity is not None:
        by_cell = np.where(chosen[head.labels], factor, 1) * head.cell_conductivity.T
        return head.with_conductivities(by_cell.T)
    changed = {t.name: factor * t.conductivity for t in compress(head.tissues, chosen)}
    return head.with_conductivities(changed)


def tissues_of(head: Head | SphereModel) -> tuple[Tissue, ...]:
    """A head's tissues, or the shells under the names that ``mesh_spheres`` gives them."""
    if isinstance(head, Head):
        return head.tissues
    return tuple(map(Tissue, shell_names(len(head.radii)), head.conductivities))


def tissues_named(head: Head | SphereModel, tissue: str) -> Bools:
    """Which of ``tissues_of`` a name stands for."""
    tissues = tissues_of(head)
    names = np.array([each.name for each in tissues])
    chosen = having(tissues, "bone") if tissue == "skull" else names == tissue
    if not chosen.any():
        raise HeadFemError(
            f"This head has no tissue named {tissue}, only {listing(names, 20)}. Name its tissues "
            "when you mesh it, or leave that conductivity alone, as with ModelError(skull=1)."
        )
    return chosen


def outer_conductivity(anatomy: Head | SphereModel, tissue: str) -> float:
    """The mean over a tissue that lies outside the cortex, in S/m."""
    chosen = tissues_named(anatomy, tissue)
    if isinstance(anatomy, SphereModel):
        sigma, sizes, inside = np.array(anatomy.conductivities), 1.0 * chosen, chosen[0]
    else:
        sigma, sizes = anatomy.conductivity, chosen[anatomy.labels] * mesh_of(anatomy).cell_volumes
        inside = sizes[anatomy.enclosed].any()
    if inside:
        raise HeadFemError(
            f"The {tissue} holds the sources, whose strength is unknown too, so the EEG cannot "
            "tell its conductivity. Name a tissue outside the cortex, such as the skull."
        )
    return float(np.average(sigma if sigma.ndim == 1 else np.einsum("cii->c", sigma) / 3, 0, sizes))
