"""The functions that make a head."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.errors import HeadFemError, as_points, check_choice, check_positive
from headfem.core.limits import check_memory
from headfem.core.log import note
from headfem.core.units import size_factor
from headfem.files.atomic import PathLike
from headfem.geometry.surface import Surface
from headfem.head import anatomy
from headfem.head.anatomy import Conductivities, Numbering
from headfem.head.fsaverage import read_fsaverage
from headfem.head.head import HeadMesh
from headfem.head.spheres import Shells
from headfem.head.tissues import Tissue, shell_names
from headfem.meshing.convert import Head
from headfem.meshing.details import Details
from headfem.meshing.fill import fill
from headfem.meshing.foreign_mesh import layer_conductivities
from headfem.meshing.formats.surface_sets import read_layers
from headfem.meshing.labels import mesh_volume, tissue_names
from headfem.meshing.openings import Opening
from headfem.meshing.sizing import Sizing, Spot
from headfem.meshing.spheres import fill_spheres
from headfem.meshing.surfaces import note_order, stated_conductivities, surfaces_in_metres
from headfem.meshing.template import template_surfaces
from headfem.meshing.triangles.layers import closed_layers, fitted_layers
from headfem.meshing.volume.read import read_segmentation

__all__ = ["Opening", "mesh_labels", "mesh_spheres", "mesh_surfaces", "template_head"]

# Edges in m on an adult's spheres. Flat triangles and folded tissues take a share of that.
_SIZES = {"coarse": 0.012, "medium": 0.0075, "fine": 0.0045}
_FOR_SURFACES, _FOR_LABELS = 0.8, 0.6


def mesh_spheres(
    model: Shells,
    resolution: str | float = "medium",
    *,
    tissues: Sequence[str] | None = None,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """Mesh concentric shells, in curved cells.

    Args:
        model: a ``SphereModel``, of any scale.
        resolution: "coarse", "medium", "fine", or the length of edges in m.
        tissues: the shells' names from the inside out. The cortex is the outside of the last
            one named brain, grey or white.
        openings: holes to make in the skull.
        refine: points (n, 3) in m round which cells are smaller.
        refine_size: the length of edges there, in m. The default is a third of the resolution.
        refine_radius: how far round each point, in m. The default is twice ``refine_size``.
    """
    if not isinstance(model, Shells):
        raise HeadFemError(f"model is a {type(model).__name__}. Give a SphereModel.")
    radii = np.array(model.radii)
    size = _size(resolution, radii[-1] / 0.092)
    details = _details(size, openings, refine, refine_size, refine_radius)
    layers = anatomy.make_tissues(anatomy.layer_names(tissues, len(radii)), model.conductivities)
    details.check(layers, np.full(3, -radii[-1]), np.full(3, radii[-1]))
    details.sizing.check(4 / 3 * np.pi * radii[-1] ** 3, 4 * np.pi * radii @ radii)
    return Head._made(lambda: fill_spheres(model.radii, layers, details))


def mesh_surfaces(
    paths: PathLike | Sequence[PathLike | Surface],
    conductivities: Conductivities | ArrayLike | None = None,
    *,
    resolution: str | float = "medium",
    tissues: Sequence[str] | None = None,
    unit: str | float | None = None,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """Mesh any number of nested closed surfaces. Small faults in them are repaired.

    Args:
        paths: in any order, FreeSurfer, MNE BEM, GIFTI, STL, PLY, OFF, OpenMEEG or MATLAB
            files, The Virtual Brain's archives, or ``Surface`` objects. Or one FreeSurfer
            subject's folder, or one .geom file.
        conductivities: in S/m, from the inside out or by name. The default is the files' own,
            else 0.3, 0.006 and 0.3 for three layers.
        resolution: much denser surfaces are reduced to it, and much coarser ones subdivided.
        tissues: the layers' names, from the inside out.
        unit: "m", "cm", "mm" or the metres in one unit. The default goes by the head's size.

    The other options are those of ``mesh_spheres``.
    """
    given = [paths] if isinstance(paths, str | os.PathLike | Surface) else list(paths)
    conductivities = layer_conductivities(conductivities)

    def make() -> HeadMesh:
        found, landmarks = read_layers(given)
        named, notes = surfaces_in_metres(found, unit)
        layers, dropped = closed_layers(named)
        names = anatomy.layer_names(tissues, len(layers))
        defaults = stated_conductivities(found, layers, names, conductivities)
        materials = anatomy.make_tissues(names, conductivities, defaults)
        note_order(named, layers, materials, conductivities)
        width = np.ptp(layers[-1][1].points, axis=0).max()
        size = _size(resolution, _FOR_SURFACES * size_factor(width))
        details = _details(size, openings, refine, refine_size, refine_radius)
        _check([surface for _, surface in layers], materials, details)
        surfaces, changes = fitted_layers(layers, size)
        return _filled(surfaces, materials, details, landmarks, notes + dropped + changes)

    return Head._made(make)


def mesh_labels(
    path: PathLike | Sequence[PathLike],
    tissues: Numbering | None = None,
    conductivities: Conductivities | None = None,
    *,
    resolution: str | float = "medium",
    unit: str | float | None = None,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """Mesh a segmented MRI, in its world coordinates. The skull and the scalp are closed.

    Args:
        path: a NIfTI, MGZ or MATLAB volume of labels, where 0 is outside. Or probability maps, as
            files or as the frames of one, which stand for labels 1, 2, ...
        tissues: the tissue of each label, the names of labels 1, 2, ..., or a preset:
            "simnibs", "spm", "fieldtrip", "fieldtrip5", "mcx", "brain2mesh", "roast" or
            "brainweb". A MATLAB file's own names need none.
        conductivities: in S/m by name. The other tissues take their defaults.

    The other options are those of ``mesh_surfaces``.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    numbered, conductivities = (
        anatomy.numbered_tissues(tissues),
        layer_conductivities(conductivities),
    )
    size = _size(resolution, _FOR_LABELS)
    details = _details(size, openings, refine, refine_size, refine_radius)

    def make() -> HeadMesh:
        volume = read_segmentation(paths, unit)
        names = anatomy.with_stated_names(volume.name, volume.names, numbered)
        volume.check(names)
        given = anatomy.by_name(conductivities, names)
        materials = anatomy.make_tissues(tissue_names(volume, names), given)
        details.check(materials, *volume.box)
        bulk = sum(v for k, v in volume.volumes.items() if anatomy.role(names[k]) != "air")
        details.sizing.check(bulk, 20 * bulk ** (2 / 3))  # four boundaries, about spheres
        check_memory("Meshing", 40 * volume.labels.size, "Resample the volume to larger voxels.")
        return details.add(mesh_volume(volume, names, materials, size))

    return Head._made(make)


def template_head(
    resolution: str | float = "medium",
    *,
    conductivities: Conductivities | ArrayLike | None = None,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """Mesh FreeSurfer's average subject from the files inside MNE, in its MRI frame.

    MNE has no outer skull for it, so one is constructed. The brain, skull and scalp have 0.3,
    0.006 and 0.3 S/m unless others are given. The options are those of ``mesh_spheres``.
    """
    size = _size(resolution, _FOR_SURFACES)
    details = _details(size, openings, refine, refine_size, refine_radius)
    given = layer_conductivities(conductivities)
    materials = anatomy.make_tissues(shell_names(3), given, anatomy.THREE_LAYERS)

    def make() -> HeadMesh:
        inner, scalp, landmarks = read_fsaverage()
        _check([inner, inner, scalp], materials, details)
        text = note(
            "The template's outer skull is constructed: half way from fsaverage's inner skull to "
            "its scalp, but no farther than 6 mm, and then smoothed."
        )
        return _filled(template_surfaces(inner, scalp, size), materials, details, landmarks, [text])

    return Head._made(make)


def _size(resolution: str | float, factor: float) -> float:
    if isinstance(resolution, str):
        check_choice("resolution", resolution, _SIZES)
        return _SIZES[resolution] * factor
    return check_positive("resolution", resolution)


def _details(
    size: float, openings: Any, points: ArrayLike | None, small: float | None, radius: float | None
) -> Details:
    holes = list(openings) if np.iterable(openings) else [] if openings is None else [openings]
    if not all(isinstance(hole, Opening) for hole in holes):
        raise HeadFemError(f"openings is {openings!r}. Give a list of Opening(centre, radius).")
    if points is None:
        if small is not None or radius is not None:
            raise HeadFemError("A size or radius of refinement needs points. Give refine too.")
        return Details(Sizing(size), holes)
    small = size / 3 if small is None else check_positive("refine_size", small)
    radius = 2 * small if radius is None else check_positive("refine_radius", radius)
    if small > 3 * size:
        raise HeadFemError(
            f"refine_size is {small:g} m, so it would refine nothing. Check its unit."
        )
    return Details(Sizing(size, (Spot(as_points("refine", points), small, radius),)), holes)


def _check(surfaces: Sequence[Surface], tissues: Sequence[Tissue], details: Details) -> None:
    outer = surfaces[-1]
    details.check(tissues, outer.points.min(axis=0), outer.points.max(axis=0))
    details.sizing.check(outer.volume, sum(surface.areas.sum() for surface in surfaces))


def _filled(
    surfaces: Sequence[Surface],
    tissues: tuple[Tissue, ...],
    details: Details,
    landmarks: Mapping[str, Any],
    notes: Sequence[str],
) -> HeadMesh:
    points, cells, labels = fill(surfaces)
    enclosed = labels < anatomy.brain_layers(tissues)
    mesh = HeadMesh(points, cells, labels, tissues, enclosed, None, landmarks, tuple(notes))
    return details.add(mesh)
