"""Put sensors that are already in the head's frame onto its surfaces, or refuse them."""

import numpy as np

from headfem.model.electrodes import Electrodes
from headfem.model.errors import Floats, HeadFemError, listing
from headfem.model.head import HeadMesh


def place(head: HeadMesh, electrodes: Electrodes) -> tuple[Electrodes, Floats]:
    """Return the sensors on the scalp or cortex, and how far each was moved, in m."""
    positions, kinds = electrodes.positions.copy(), np.array(electrodes.kinds)
    for kind in {"scalp", "ecog"} & set(electrodes.kinds):
        surface = head.scalp if kind == "scalp" else head.cortex
        positions[kinds == kind] = surface.project(positions[kinds == kind]).points
    distances = np.linalg.norm(positions - electrodes.positions, axis=1)
    if (far := distances > 0.015).any():
        raise HeadFemError(
            f"{listing(np.array(electrodes.names)[far])} lie up to {1e3 * distances.max():.0f} mm "
            "from the scalp. Check their unit, or align them to the head."
        )
    return electrodes._moved(positions), distances
