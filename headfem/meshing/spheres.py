"""Nested spheres, in curved ten-node cells.

Gmsh fills the innermost ball. The shells are stacks of prisms on its triangles, so that they may
be as thin as anyone likes.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.core.parallel import on_root
from headfem.geometry import tetrahedra
from headfem.geometry.surface import Surface, sphere_triangles, spiral_points
from headfem.geometry.tetrahedra import PRISM
from headfem.head import anatomy
from headfem.head.anatomy import brain_layers
from headfem.head.head import Head
from headfem.head.spheres import SphereModel
from headfem.head.tissues import Tissue
from headfem.meshing.details import Details
from headfem.meshing.fill import fill
from headfem.meshing.openings import Opening
from headfem.meshing.options import checked_details, edge_size
from headfem.meshing.splitting import straight

_GROWTH = 3.0  # cells at the centre are this many times the size of those in the shells
_SPARE = 0.35  # a shell may exceed its stack of prisms by this share of a cell


def fill_spheres(radii: Sequence[float], tissues: Sequence[Tissue], details: Details) -> Head:
    """Mesh shells round the origin."""
    size, core = details.sizing.size, radii[0]
    ball = _unit_sphere(size / max(float(np.mean(radii)), 0.85 * radii[-1]))
    law = f"{size:.12f} * ({_GROWTH} - {_GROWTH - 1} * {{r}} / {core:.12f})"
    points, cells, labels = fill([Surface(core * ball.points, ball.triangles)], law)
    base = KDTree(points).query(core * ball.points)[1]
    for layer, (inner, outer) in enumerate(pairwise(radii), 1):
        stacked = int(np.ceil((outer - inner) / size - _SPARE)) or 1
        for radius in np.linspace(inner, outer, stacked + 1)[1:]:
            top = len(points) + np.arange(len(base))
            prisms = _prisms(np.sort(ball.triangles, axis=1), base, top)
            points, cells = np.vstack([points, radius * ball.points]), np.vstack([cells, prisms])
            labels, base = np.r_[labels, np.full(len(prisms), layer)], top
    cells = tetrahedra.turned_outwards(points, cells)

    def along(ends: Floats, share: Floats) -> Floats:
        return _along_shells(ends, share, core)

    mesh = Head(points, cells, labels, tuple(tissues), labels < brain_layers(tissues))
    mesh = details.add(mesh, along)
    if (tetrahedra.cell_volumes(mesh.points, mesh.cells) <= 0).any():
        raise HeadFemError("A shell is too thin to refine at this resolution. Choose a finer one.")
    points, cells = tetrahedra.with_midpoints(mesh.points, mesh.cells)
    ends = np.empty((len(points), 2), np.int64)
    ends[cells[:, 4:]] = cells[:, tetrahedra.EDGES]
    ends = ends[len(mesh.points) :]
    points[len(mesh.points) :] = along(points[ends], np.full(len(ends), 0.5))
    return replace(mesh, points=points, cells=cells)


def _unit_sphere(size: float) -> Surface:
    """Even triangles with edges of about ``size``."""
    points = spiral_points(max(round(4 * np.pi / (0.866 * size**2)), 40))
    return Surface(points, sphere_triangles(points))


def _prisms(triangles: Ints, base: Ints, top: Ints) -> Ints:
    return np.hstack([base[triangles], top[triangles]])[:, PRISM].reshape(-1, 4)


def _along_shells(ends: Floats, share: Floats, core: float) -> Floats:
    """Points along edges that bend with the spheres, and are straight inside the innermost."""
    points, radii = straight(ends, share), np.linalg.norm(ends, axis=2)
    bent = radii.min(axis=1) > core * (1 - 1e-9)
    wanted = straight(radii[bent, :, None], share[bent])
    points[bent] *= wanted / np.linalg.norm(points[bent], axis=1, keepdims=True)
    return points


def mesh_spheres(
    model: SphereModel,
    resolution: str | float = "medium",
    *,
    tissues: Sequence[str] | None = None,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """Mesh concentric shells, in curved cells.

    Parameters
    ----------
    model
        A ``SphereModel``, of any scale.
    resolution
        "coarse", "medium", "fine", or the length of edges in m.
    tissues
        The shells' names from the inside out. The cortex is the outside of the last one named
        brain, grey or white.
    openings
        Holes to make in the skull.
    refine
        Points (n, 3) in m round which cells are smaller.
    refine_size
        The length of edges there, in m. The default is a third of the resolution.
    refine_radius
        How far round each point, in m. The default is twice ``refine_size``.

    Returns
    -------
    Head

    Notes
    -----
    The three named resolutions give edges of 12, 7.5 and 4.5 mm on spheres of radius 92 mm. They
    give 9.6, 6 and 3.6 mm on surfaces and the template, and 7.2, 4.5 and 2.7 mm on label volumes.
    Cells are larger deep in the brain, and in the face and neck.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    """
    if not isinstance(model, SphereModel):
        raise HeadFemError(f"model is a {type(model).__name__}. Give a SphereModel.")
    radii = np.array(model.radii)
    size = edge_size(resolution, radii[-1] / 0.092)
    details = checked_details(size, openings, refine, refine_size, refine_radius)
    layers = anatomy.make_tissues(anatomy.layer_names(tissues, len(radii)), model.conductivities)
    details.check(layers, np.full(3, -radii[-1]), np.full(3, radii[-1]))
    details.sizing.check(4 / 3 * np.pi * radii[-1] ** 3, 4 * np.pi * radii @ radii)
    return on_root(lambda: fill_spheres(model.radii, layers, details))
