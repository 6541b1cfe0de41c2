"""Tetrahedra between nested surfaces, whose triangles are kept as they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headfem.meshing.session import gmsh_model, tetrahedra
from headfem.meshing.sizing import Sizing
from headfem.model.errors import Floats, HeadFemError, Ints
from headfem.model.progress import step
from headfem.model.surface import Surface

_OPTIONS = {
    "Mesh.Algorithm3D": 10,  # HXT
    "General.NumThreads": 1,  # with more, the mesh differs from run to run
    "Mesh.MaxNumThreads3D": 1,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.ElementOrder": 1,
}
_UNIT = 2.0**10  # Gmsh's tolerances suit about millimetres; a power of two loses no digit


def refine_near_spots(gmsh: Any, sizing: Sizing, unit: float) -> None:
    """Make Gmsh follow the spots, in a model whose lengths are ``unit`` times ours."""

    def size(_dim: int, _tag: int, x: float, y: float, z: float, otherwise: float) -> float:
        point = np.array([x, y, z]) / unit
        return min(otherwise, *(unit * float(spot(point)) for spot in sizing.spots))

    if sizing.spots:
        gmsh.model.mesh.setSizeCallback(size)


def fill(surfaces: Sequence[Surface], sizing: Sizing) -> tuple[Floats, Ints, Ints]:
    """Points, cells and each cell's layer, for surfaces listed from the inside out."""
    with step("Filling the surfaces with tetrahedra"), gmsh_model(_OPTIONS) as gmsh:
        first, loops, volumes = 1, [], []
        for surface in surfaces:
            tag = gmsh.model.addDiscreteEntity(2)
            nodes = first + np.arange(len(surface.points))
            gmsh.model.mesh.addNodes(2, tag, nodes, _UNIT * surface.points.ravel())
            gmsh.model.mesh.addElementsByType(tag, 2, [], nodes[surface.triangles].ravel())
            first += len(nodes)
            loops.append(gmsh.model.geo.addSurfaceLoop([tag]))
            volumes.append(gmsh.model.geo.addVolume(loops[:-3:-1]))
        gmsh.model.geo.synchronize()
        refine_near_spots(gmsh, sizing, _UNIT)
        try:
            gmsh.model.mesh.generate(3)
            points, cells, layers = tetrahedra(gmsh, volumes)
        except Exception as error:  # Gmsh raises nothing narrower
            raise HeadFemError(
                f"Gmsh could not fill the surfaces ({error}). Try another resolution."
            ) from error
    return points / _UNIT, cells, layers
