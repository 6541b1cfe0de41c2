"""A head from nested closed surfaces."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.core.parallel import on_root
from headfem.core.units import METRES, head_scale, likely_unit, size_factor
from headfem.files.atomic import PathLike, existing
from headfem.files.fif import NamedSurface
from headfem.geometry.surface import Surface
from headfem.head import anatomy
from headfem.head.anatomy import Conductivities
from headfem.head.head import Head, on_same_mesh
from headfem.head.tissues import Tissue, shell_names
from headfem.meshing.details import Details
from headfem.meshing.fill import fill
from headfem.meshing.folded import sheet_of_surfaces, with_sheet
from headfem.meshing.formats.conductivities import layer_conductivities
from headfem.meshing.formats.subject import read_hemispheres, read_talairach
from headfem.meshing.formats.surface_sets import frame_of_layers, read_layers
from headfem.meshing.openings import Opening
from headfem.meshing.options import FOR_SURFACES, checked_details, edge_size
from headfem.meshing.triangles.layers import Named, closed_layers, fitted_layers


def surfaces_in_metres(
    found: Sequence[NamedSurface], unit: str | float | None
) -> tuple[Named, list[str]]:
    """Each surface in m, and notes on the units that were guessed."""
    scales, notes = {}, []
    for stated in dict.fromkeys(layer.unit for layer in found):
        # Files of one kind share a unit, which the widest of them shows.
        widths = {x.name: np.ptp(x.surface.points, axis=0).max() for x in found if x.unit == stated}
        widest = max(widths, key=widths.__getitem__)
        scales[stated], guess = head_scale(widest, widths[widest], unit, stated)
        notes += guess
        if unit is None:
            _check_one_unit(widths, widest)
    return [
        (layer.name, Surface(layer.surface.points * scales[layer.unit], layer.surface.triangles))
        for layer in found
    ], notes


def _check_one_unit(widths: Mapping[str, float], widest: str) -> None:
    """Refuse a surface that is a speck in the widest one's unit, and a like layer in another."""
    if (usual := likely_unit(widths[widest])) is None:
        return
    for name, width in widths.items():
        own = likely_unit(width) or usual
        if own != usual and 0.5 < width * METRES[own] / (widths[widest] * METRES[usual]) < 2:
            raise HeadFemError(
                f"{name} is {width:.3g} units across and {widest} {widths[widest]:.3g}, so their "
                f"likely units are {own} and {usual}. Save them in one unit, or state the unit "
                "if they do share it."
            )


def stated_conductivities(
    found: Sequence[NamedSurface], layers: Named, names: Sequence[str], given: Any
) -> Mapping[str, float]:
    """The defaults for these layers: the files' own, if they state all."""
    stated = {layer.name: layer.conductivity for layer in found if layer.conductivity}
    if not all(file in stated for file, _ in layers):
        three = tuple(names) == shell_names(3)
        return anatomy.THREE_LAYERS if three else anatomy.DEFAULT_CONDUCTIVITIES
    values = {name: stated[file] for name, (file, _) in zip(names, layers, strict=True)}
    if given is None or (isinstance(given, Mapping) and len(given) < len(names)):
        pairs = listing(f"{name} {value:g}" for name, value in values.items())
        note(f"The files' own conductivities are the defaults, in S/m: {pairs}.")
    return values


def note_order(named: Named, layers: Named, tissues: Sequence[Tissue], given: Any) -> None:
    """Say which file got which conductivity, where a list in the files' order would differ."""
    if given is None or isinstance(given, Mapping) or len(named) != len(layers):
        return
    by_file = {file: tissue.conductivity for (file, _), tissue in zip(layers, tissues, strict=True)}
    if not all(
        np.array_equal(by_file.get(file, 0), tissue.conductivity)
        for (file, _), tissue in zip(named, tissues, strict=True)
    ):
        pairs = listing(f"{value} inside {file}" for file, value in by_file.items())
        note(f"Conductivities go from the inside out, whatever the files' order: {pairs}.")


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

    Parameters
    ----------
    paths
        In any order, FreeSurfer, MNE BEM, GIFTI, STL, PLY, OFF, OpenMEEG or MATLAB files, The
        Virtual Brain's archives, or ``Surface`` objects. Or one FreeSurfer subject's folder, or
        one .geom file.
    conductivities
        In S/m, from the inside out or by name. The default is the files' own, else 0.3, 0.006
        and 0.3 for three layers.
    resolution
        Much denser surfaces are reduced to it, and much coarser ones subdivided.
    tissues
        The layers' names, from the inside out.
    unit
        "m", "cm", "mm" or the metres in one unit. The default goes by the head's size.
    openings, refine, refine_size, refine_radius
        As in ``mesh_spheres``.

    Returns
    -------
    Head

    Notes
    -----
    Edges of 0.7 to 1.6 times the resolution are kept exactly, as MNE's 2562 points are. Reversed
    and doubled triangles, stray pieces, spikes and holes up to 10 mm across are repaired. Where two
    surfaces cross, the outer one moves out to 0.8 mm. A repair of more than 6 mm, or of more than 2
    mm over a fifth of a surface, is refused. These lengths are for a head 200 mm across.

    A .mat file may hold FieldTrip's pos (or pnt) and tri, iso2mesh's node and face, or Brainstorm's
    Vertices and Faces. The Virtual Brain's archives state no frame, so take the electrodes from the
    same data set.

    Examples
    --------
    >>> import headfem as hf
    >>> template = hf.template_head("coarse")
    >>> head = hf.mesh_surfaces([template.cortex, template.scalp], [0.33, 0.1], resolution=0.02)
    """
    given = [paths] if isinstance(paths, str | os.PathLike | Surface) else list(paths)
    conductivities = layer_conductivities(conductivities)

    def make() -> Head:
        found, landmarks = read_layers(given)
        named, notes = surfaces_in_metres(found, unit)
        layers, dropped = closed_layers(named)
        names = anatomy.layer_names(tissues, len(layers))
        defaults = stated_conductivities(found, layers, names, conductivities)
        materials = anatomy.make_tissues(names, conductivities, defaults)
        note_order(named, layers, materials, conductivities)
        width = np.ptp(layers[-1][1].points, axis=0).max()
        size = edge_size(resolution, FOR_SURFACES * size_factor(width))
        details = checked_details(size, openings, refine, refine_size, refine_radius)
        check_layers([surface for _, surface in layers], materials, details)
        surfaces, changes = fitted_layers(layers, size)
        head = filled_layers(surfaces, materials, details, landmarks, notes + dropped + changes)
        head = on_same_mesh(head, **frame_of_layers(given)._asdict())
        if len(given) == 1 and not isinstance(given[0], Surface) and existing(given[0]).is_dir():
            return _as_subject(head, existing(given[0]).resolve())
        return head

    return on_root(make)


def _as_subject(head: Head, folder: Path) -> Head:
    """The head with what a FreeSurfer subject knows of MNI space and of its folds."""
    try:
        to_mni, hemispheres = read_talairach(folder), read_hemispheres(folder)
    except HeadFemError as error:  # three layers need none of those files
        text = note(f"{error} The head has no cortical sheet and no transform to MNI space.")
        return replace(head, notes=(*head.notes, text))
    sheet = sheet_of_surfaces(hemispheres, folder.name) if hemispheres else None
    return with_sheet(replace(head, to_mni=to_mni), sheet)


def check_layers(surfaces: Sequence[Surface], tissues: Sequence[Tissue], details: Details) -> None:
    """Refuse, before meshing, details or a size that these nested surfaces cannot have."""
    outer = surfaces[-1]
    details.check(tissues, outer.points.min(axis=0), outer.points.max(axis=0))
    details.sizing.check(outer.volume, sum(surface.areas.sum() for surface in surfaces))


def filled_layers(
    surfaces: Sequence[Surface],
    tissues: tuple[Tissue, ...],
    details: Details,
    landmarks: Mapping[str, Any],
    notes: Sequence[str],
) -> Head:
    """The head between nested surfaces."""
    points, cells, labels = fill(surfaces)
    enclosed = labels < anatomy.brain_layers(tissues)
    mesh = Head(points, cells, labels, tissues, enclosed, None, landmarks, tuple(notes))
    return details.add(mesh)
