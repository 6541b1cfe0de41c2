"""The singular part of an implanted contact's field, taken out before the solve.

A unit current into a contact at c makes a field w = G + (a smooth rest), G = s / |x - c|. Sources
lie close to such contacts, where no element can follow G. So only the rest is solved for:

    a(w - G, v) = v(c) - ∫ σ ∇G · ∇v,    ∫ σ ∇G · ∇v = Σ_faces ∫ [σ] ∂G/∂n (v - v(c)),

where the sum runs over the faces across which the scalar conductivity jumps by [σ].
"""

import numpy as np
from scipy import sparse

from headfem.fem.backend import basix
from headfem.fem.sensors import face_functions, on_nodes, sensor_weights
from headfem.model.electrodes import Electrodes
from headfem.model.errors import Floats
from headfem.model.head import HeadMesh
from headfem.model.topology import FACES


def singular_loads(head: HeadMesh, contacts: Electrodes, order: int) -> tuple[Floats, Floats]:
    """The strength s (contacts,) of each G, and ∫ σ ∇G · ∇v for every v (contacts, nodes)."""
    places, normals, integrate = _jump_quadrature(head, order)
    centres = Electrodes(contacts.names, contacts.positions, kinds=contacts.kinds)
    at_centre = sensor_weights(head, centres, order)
    loads = np.empty(at_centre.shape)
    for i, centre in enumerate(contacts.positions):
        offsets = places - centre
        cubes = np.maximum(np.einsum("ij,ij->i", offsets, offsets), 1e-20) ** 1.5
        loads[i] = integrate @ (-np.einsum("ij,ij->i", offsets, normals) / cubes)
    loads -= loads.sum(axis=1)[:, None] * at_centre.toarray()
    strengths = 1 / (4 * np.pi * _conductivity_around(head, contacts))
    return strengths, strengths[:, None] * loads


def singular_field(centres: Floats, strengths: Floats, points: Floats, gradient: bool) -> Floats:
    """G (contacts, points, 1), or its gradient (contacts, points, 3)."""
    offsets = points - centres[:, None]
    distances = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-12)
    return strengths[:, None, None] * (-offsets / distances**3 if gradient else 1 / distances)


def _conductivity_around(head: HeadMesh, contacts: Electrodes) -> Floats:
    """The conductivity at a contact; on the cortex, the mean of its two sides."""
    cortex, points = head.cortex, contacts.positions
    across = cortex.area_vectors[cortex.project(points).triangles]
    length = np.linalg.norm(across, axis=1, keepdims=True)
    step = 0.1 * across / np.sqrt(length) * (np.array(contacts.kinds) == "ecog")[:, None]
    sides = [head._locate(points + sign * step)[0] for sign in (1, -1)]
    return sum(np.where(cells >= 0, head.conductivity[cells], 0) for cells in sides) / 2


def _jump_quadrature(head: HeadMesh, order: int) -> tuple[Floats, Floats, sparse.csr_array]:
    """Points on the faces where σ jumps, [σ] n dS at them, and the basis (nodes, points)."""
    points, cells = head._quadratic
    sigma, across = head.conductivity, head._neighbours
    jump = sigma[:, None] - np.where(across >= 0, sigma[across], 0)
    cell, side = np.nonzero(jump > 0)  # each face once, from its better conductor
    faces = cells[cell[:, None], FACES[side]]
    local, weights = basix.make_quadrature(basix.CellType.triangle, 6)
    local = np.pad(local, ((0, 0), (0, 1)))
    values, slopes = face_functions(local, 2)
    corners = points[faces]
    normals = np.cross(slopes[:, :, 0] @ corners, slopes[:, :, 1] @ corners)
    normals *= jump[cell, side][:, None, None] * weights[:, None]
    basis = np.tile(face_functions(local, order)[0], (len(faces), 1))
    nodes = np.repeat(faces[:, : 3 * order], len(local), axis=0)
    return (values @ corners).reshape(-1, 3), normals.reshape(-1, 3), on_nodes(head, nodes, basis).T
