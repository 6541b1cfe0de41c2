"""The verbs that make a head."""

from collections.abc import Sequence

from headfem.io.files import PathLike, existing
from headfem.io.fsaverage import read_fsaverage
from headfem.io.surfaces import read_surfaces
from headfem.meshing.fill import fill
from headfem.meshing.sizing import Sizing
from headfem.meshing.spheres import fill_spheres
from headfem.meshing.template import template_surfaces
from headfem.model.ranks import on_root
from headfem.model.spheres import Shells
from headfem.model.tissues import Tissue, shell_names
from headfem.workflows.head import Head

_SIZES = {"coarse": 0.012, "medium": 0.0075, "fine": 0.0045}


def mesh_spheres(
    model: Shells, resolution: str | float = "medium", *, tissues: Sequence[str] | None = None
) -> Head:
    """Mesh concentric shells."""
    scale = model.radii[-1] / 0.092
    size = _SIZES[resolution] * scale if isinstance(resolution, str) else resolution
    layers = list(map(Tissue, tissues or shell_names(len(model.radii)), model.conductivities))
    m = on_root(lambda: fill_spheres(model.radii, layers, size))
    return Head(m.points, m.cells, m.labels, m.tissues, m.enclosed)


def mesh_surfaces(
    paths: Sequence[PathLike],
    conductivities: Sequence[float] = (0.3, 0.006, 0.3),
    *,
    resolution: str | float = "medium",
) -> Head:
    """Mesh nested surfaces."""
    size = _SIZES[resolution] if isinstance(resolution, str) else resolution
    found = sorted((s for p in paths for s in read_surfaces(existing(p))), key=lambda s: s.volume)
    points, cells, labels = on_root(lambda: fill(found, Sizing(size)))
    layers = tuple(map(Tissue, shell_names(len(found)), conductivities))
    return Head(points, cells, labels, layers, labels == 0)


def template_head(resolution: str | float = "medium") -> Head:
    """Mesh fsaverage."""
    size = _SIZES[resolution] if isinstance(resolution, str) else resolution
    inner, scalp, landmarks = read_fsaverage()
    sizing = Sizing(0.8 * size)
    points, cells, labels = on_root(lambda: fill(template_surfaces(inner, scalp, sizing), sizing))
    layers = tuple(map(Tissue, shell_names(3), (0.3, 0.006, 0.3)))
    return Head(points, cells, labels, layers, labels == 0, landmarks=landmarks)
