"""Tetrahedra between nested surfaces, whose triangles are kept as they are."""

from collections.abc import Sequence

import numpy as np

from headfem.meshing.session import gmsh_model, tetrahedra
from headfem.model.errors import Floats, Ints
from headfem.model.surface import Surface


def fill(surfaces: Sequence[Surface], size: float) -> tuple[Floats, Ints, Ints]:
    """Points, cells and each cell's layer, for surfaces listed from the inside out."""
    options = {
        "Mesh.Algorithm3D": 10,
        "General.NumThreads": 1,
    }
    with gmsh_model(options) as gmsh:
        first, loops, volumes = 1, [], []
        for surface in surfaces:
            tag = gmsh.model.addDiscreteEntity(2)
            nodes = first + np.arange(len(surface.points))
            gmsh.model.mesh.addNodes(2, tag, nodes, surface.points.ravel())
            gmsh.model.mesh.addElementsByType(tag, 2, [], nodes[surface.triangles].ravel())
            first += len(nodes)
            loops.append(gmsh.model.geo.addSurfaceLoop([tag]))
            volumes.append(gmsh.model.geo.addVolume(loops[:-3:-1]))
        gmsh.model.geo.synchronize()
        gmsh.model.mesh.generate(3)
        return tetrahedra(gmsh, volumes)
