"""The complete electrode model: each contact is one conductor behind an impedance Z.

A contact at the voltage U sends the current density (U - u) / (Z · its area) into the tissue.
Its whole current is then I = (U - ū) / Z, where a bar is the mean over the contact. Without U,

    a(u, v) + Σ mean of (u - ū)(v - v̄) / Z = Σ I v̄.

So the loads are those of plain electrodes, and shunting is one more term in the matrix.
"""

import numpy as np
from scipy import sparse

from headfem.core.arrays import Floats
from headfem.fem.sensors import contact_quadrature, surroundings
from headfem.head.head import Head
from headfem.sensors.electrodes import Electrodes


def shunting(head: Head, electrodes: Electrodes, order: int) -> sparse.csr_array | None:
    """Σ mean of (u - ū)(v - v̄) / Z, as a matrix (nodes, nodes). None if no contact has a Z."""
    chosen = np.isfinite(electrodes.impedances)
    if not chosen.any():
        return None
    contacts = electrodes.pick(np.array(electrodes.names)[chosen].tolist())
    _, values, mean = contact_quadrature(head, contacts, order)
    conductances = 1 / (contacts.impedances + _unresolved_resistance(head, contacts, order))
    means, by_point = mean @ values, sparse.diags_array(conductances @ mean)
    return (
        values.T @ by_point @ values - means.T @ sparse.diags_array(conductances) @ means
    ).tocsr()


def _unresolved_resistance(head: Head, contacts: Electrodes, order: int) -> Floats:
    """The tissue's resistance to the shunted current, in Ω, on scales that the cells miss.

    Without it a small contact of low impedance would short all the cells that it touches. With it
    such a contact has the exact dipole moment of a conductor in a uniform field E: 4π σ a³ E for a
    ball of radius a, and 16/3 σ a³ E for a disc. It vanishes as the cells shrink below a.
    """
    sigma, edges = surroundings(head, contacts)
    shape = np.where(np.array(contacts.kinds) == "seeg", 1 / (12 * np.pi), 3 / 64)
    missed = 1 / (1 + (order * contacts.radii / edges) ** 2)  # fitted to benchmarks/contacts.py
    return missed * shape / (sigma * contacts.radii)
