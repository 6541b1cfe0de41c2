"""Tetrahedra between nested surfaces, whose triangles are kept as they are."""

from collections.abc import Sequence

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.geometry.surface import Surface
from headfem.geometry.tetrahedra import cell_volumes
from headfem.meshing.gmsh import gmsh_model, tetrahedra

_OPTIONS = {
    "Mesh.Algorithm3D": 10,  # HXT
    "General.NumThreads": 1,  # with more, the mesh differs from run to run
    "Mesh.MaxNumThreads3D": 1,
    "Mesh.ElementOrder": 1,
}


def fill(surfaces: Sequence[Surface], size: str | None = None) -> tuple[Floats, Ints, Ints]:
    """Points, cells and each cell's layer, for surfaces listed from the inside out.

    Cells are as large as the nearby triangles, or follow ``size``: a formula in Gmsh's syntax
    of the distance ``{r}`` from the origin.
    """
    # Gmsh's tolerances suit a body some hundred units wide; a power of two loses no digit.
    unit = 2.0 ** round(np.log2(200 / np.ptp(surfaces[-1].points, axis=0).max()))
    options = {**_OPTIONS, "Mesh.MeshSizeExtendFromBoundary": size is None}
    with step("Filling the surfaces with tetrahedra"), gmsh_model(options) as gmsh:
        first, loops, volumes = 1, [], []
        for surface in surfaces:
            tag = gmsh.model.addDiscreteEntity(2)
            nodes = first + np.arange(len(surface.points))
            gmsh.model.mesh.addNodes(2, tag, nodes, unit * surface.points.ravel())
            gmsh.model.mesh.addElementsByType(tag, 2, [], nodes[surface.triangles].ravel())
            first += len(nodes)
            loops.append(gmsh.model.geo.addSurfaceLoop([tag]))
            volumes.append(gmsh.model.geo.addVolume(loops[:-3:-1]))
        gmsh.model.geo.synchronize()
        if size is not None:
            field = gmsh.model.mesh.field.add("MathEval")
            formula = size.format(r=f"(Sqrt(x^2 + y^2 + z^2) / {unit:.12f})")
            gmsh.model.mesh.field.setString(field, "F", f"{unit:.12f} * ({formula})")
            gmsh.model.mesh.field.setAsBackgroundMesh(field)
        try:
            gmsh.model.mesh.generate(3)
            points, cells, layers = tetrahedra(gmsh, volumes)
            # HXT can leave a flat cell between parallel edges, as scaled copies of a surface have.
            if flat := _has_flat_cells(points, cells):
                gmsh.model.mesh.clear([(3, volume) for volume in volumes])
                gmsh.option.setNumber("Mesh.Algorithm3D", 1)  # Delaunay, which is slower
                gmsh.model.mesh.generate(3)
                points, cells, layers = tetrahedra(gmsh, volumes)
        except Exception as error:  # Gmsh raises nothing narrower
            raise HeadFemError(
                f"Gmsh could not fill the surfaces ({error}). Try another resolution."
            ) from error
    if flat and _has_flat_cells(points, cells):
        raise HeadFemError("Gmsh left cells of no volume in the head. Try another resolution.")
    return points / unit, cells, layers


def _has_flat_cells(points: Floats, cells: Ints) -> bool:
    """Whether a cell's volume is mere rounding error beside the cube of an edge."""
    edges = np.linalg.norm(points[cells[:, 0]] - points[cells[:, 1]], axis=1)
    return bool((np.abs(cell_volumes(points, cells[:, :4])) < 1e-10 * edges**3).any())
