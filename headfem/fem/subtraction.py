"""The singular part of a point current's field, taken out before the solve.

A unit current at c makes a field u = G + (a smooth rest), G = s / |x - c|, and no element can
follow G close to c. So for implanted contacts, and for the whole field of a point source, only the
rest is solved for:

    a(u - G, v) = v(c) - ∫ σ ∇G · ∇v,    ∫ σ ∇G · ∇v = Σ_faces ∫ [σ] ∂G/∂n (v - v(c)),

where the sum runs over the faces across which the scalar conductivity jumps by [σ].
"""

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Bools, Floats
from headfem.fem.backend import basix
from headfem.fem.sensors import face_functions, on_nodes, sensor_weights
from headfem.geometry.tetrahedra import FACES
from headfem.head.head import Head
from headfem.head.mesh import mesh_of
from headfem.sensors.electrodes import Electrodes
from headfem.sources.kinds import Piece


class Jumps:
    """A quadrature over the faces where the scalar conductivity jumps, the scalp included."""

    def __init__(self, head: Head, order: int) -> None:
        points, cells = mesh_of(head).quadratic
        sigma, across = head.conductivity, mesh_of(head).neighbours
        jump = sigma[:, None] - np.where(across >= 0, sigma[across], 0)
        cell, side = np.nonzero(jump > 0)  # each face once, from its better conductor
        faces = cells[cell[:, None], FACES[side]]
        local, weights = basix.make_quadrature(basix.CellType.triangle, 6)
        local = np.pad(local, ((0, 0), (0, 1)))
        values, slopes = face_functions(local, 2)
        corners = points[faces]
        normals = np.cross(slopes[:, :, 0] @ corners, slopes[:, :, 1] @ corners)
        self._sizes = np.sqrt(np.linalg.norm(normals, axis=2)).ravel()
        normals *= jump[cell, side][:, None, None] * weights[:, None]
        self._places, self._normals = (values @ corners).reshape(-1, 3), normals.reshape(-1, 3)
        basis = np.tile(face_functions(local, order)[0], (len(faces), 1))
        self._basis = on_nodes(head, np.repeat(faces[:, : 3 * order], len(local), axis=0), basis).T

    def clear_of(self, positions: Floats) -> Bools:
        """Whether each position is so far from the faces that the rest of its field is smooth."""
        distances, nearest = KDTree(self._places, balanced_tree=False).query(positions)
        return distances > self._sizes[nearest]

    def flux(self, centre: Floats, dipolar: bool) -> Floats:
        """Σ ∫ [σ] ∂g/∂n v for g = 1 / |x - c| (nodes, 1), or for its gradient in c (nodes, 3)."""
        offsets = self._places - centre
        squares = np.maximum(np.einsum("ij,ij->i", offsets, offsets), 1e-20)[:, None]
        along = np.einsum("ij,ij->i", offsets, self._normals)[:, None]
        density = self._normals - 3 * along / squares * offsets if dipolar else -along
        return self._basis @ (density / (squares * np.sqrt(squares)))


def contact_loads(head: Head, contacts: Electrodes, order: int) -> tuple[Floats, Floats]:
    """The strength s (contacts,) of each G, and ∫ σ ∇G · ∇v for every v (contacts, nodes)."""
    jumps = Jumps(head, order)
    loads = np.array([jumps.flux(centre, False)[:, 0] for centre in contacts.positions])
    centres = Electrodes(contacts.names, contacts.positions, kinds=contacts.kinds)
    loads -= loads.sum(axis=1)[:, None] * sensor_weights(head, centres, order).toarray()
    strengths = 1 / (4 * np.pi * _conductivity_around(head, contacts))
    return strengths, strengths[:, None] * loads


def singular_field(centres: Floats, strengths: Floats, points: Floats, gradient: bool) -> Floats:
    """G (centres, points, 1), or its gradient (centres, points, 3)."""
    offsets = points - centres[:, None]
    distances = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-12)
    return strengths[:, None, None] * (-offsets / distances**3 if gradient else 1 / distances)


def singular_potential(piece: Piece, points: Floats) -> Floats:
    """Σ G (points, samples), for a piece whose strengths are already divided by 4 π σ."""
    total = np.zeros((len(points), piece.strengths.shape[2]))
    sign = np.array([-1.0 if piece.dipolar else 1.0])  # the gradient in c is minus that in x
    for centre, strength in zip(piece.positions, piece.strengths, strict=True):
        total += singular_field(centre[None], sign, points, piece.dipolar)[0] @ strength
    return total


def _conductivity_around(head: Head, contacts: Electrodes) -> Floats:
    """The conductivity at a contact; on the cortex, the mean of its two sides."""
    cortex, points = head.cortex, contacts.positions
    across = cortex.area_vectors[cortex.project(points).triangles]
    length = np.linalg.norm(across, axis=1, keepdims=True)
    step = 0.1 * across / np.sqrt(length) * (np.array(contacts.kinds) == "ecog")[:, None]
    sides = [mesh_of(head).locate(points + sign * step)[0] for sign in (1, -1)]
    return np.mean([np.where(cells >= 0, head.conductivity[cells], 0) for cells in sides], axis=0)
