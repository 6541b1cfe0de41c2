"""Nested spheres, in curved ten-node cells."""

from collections.abc import Sequence

import numpy as np

from headfem.meshing.session import gmsh_model, tetrahedra
from headfem.model.head import HeadMesh
from headfem.model.tissues import BRAIN_TISSUES, Tissue

_GROWTH = 3.0  # cells at the centre are this many times the size of those in the shells


def fill_spheres(radii: Sequence[float], tissues: Sequence[Tissue], size: float) -> HeadMesh:
    """Mesh shells with cells of about ``size``, in the unit of the radii."""
    scale = radii[-1]  # Gmsh's tolerances are absolute, so it works on a unit sphere
    r, h = np.array(radii) / scale, size / scale
    options = {"Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.MeshSizeFromPoints": 0}
    with gmsh_model(options) as gmsh:
        balls = [(3, gmsh.model.occ.addSphere(0, 0, 0, radius)) for radius in r]
        shells = gmsh.model.occ.fragment(balls, [])[0] if len(balls) > 1 else balls
        gmsh.model.occ.synchronize()
        volumes = sorted(
            (tag for _, tag in shells), key=lambda v: gmsh.model.getBoundingBox(3, v)[3]
        )
        field = gmsh.model.mesh.field.add("MathEval")
        depth = f"Max(0, 1 - Sqrt(x^2 + y^2 + z^2) / {r[0]:.9f})"
        gmsh.model.mesh.field.setString(field, "F", f"{h:.9f} * (1 + {_GROWTH - 1} * {depth})")
        gmsh.model.mesh.field.setAsBackgroundMesh(field)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(2)
        points, cells, labels = tetrahedra(gmsh, volumes)
    brain = max((i for i, t in enumerate(tissues) if t.name in BRAIN_TISSUES), default=0)
    return HeadMesh(points * scale, cells, labels, tuple(tissues), labels <= brain)
