"""A head from a stored file, or from another program's tetrahedra."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_limit
from headfem.core.log import note, step
from headfem.core.parallel import on_root
from headfem.core.units import head_scale
from headfem.files.archive import archive_kind, read_archive
from headfem.files.atomic import PathLike, existing
from headfem.geometry import tetrahedra
from headfem.head import anatomy
from headfem.head.anatomy import Conductivities, Numbering
from headfem.head.export import read_remark
from headfem.head.head import Head, unpack_head
from headfem.meshing.adopting import sound_cells, with_cortex
from headfem.meshing.formats.conductivities import layer_conductivities, listed_conductivities
from headfem.meshing.formats.kinds import naming_other_kinds
from headfem.meshing.formats.matlab import is_matlab
from headfem.meshing.formats.meshes import read_mesh
from headfem.meshing.formats.surface_sets import holds_surfaces
from headfem.meshing.volume.read import holds_labels

# The members of a head that its exports keep in a comment.
_REMARKED = ("landmarks", "to_mni", "thickness_error", "frame", "surface_to_scanner")


def read_head(
    path: PathLike,
    tissues: Numbering | None = None,
    conductivities: Conductivities | PathLike | None = None,
    *,
    unit: str | float | None = None,
) -> Head:
    """Read a .head file, or tetrahedra from Gmsh, SimNIBS, DUNEuro, MATLAB or meshio's formats.

    Parameters
    ----------
    path
        The file.
    tissues
        The tissue of each tag, or a preset such as "simnibs" or "duneuro". The default is the
        names in the file.
    conductivities
        In S/m by name, or a .cond file of them. The rest take their defaults.
    unit
        "m", "cm", "mm" or the metres in one unit. The default goes by the head's size.

    Returns
    -------
    Head

    Notes
    -----
    Cells are tetrahedra of four or ten nodes, tagged by physical groups or by an array of whole
    numbers. A .mat file may hold FieldTrip's pos, tet and tissue, or iso2mesh's node and elem with
    any prop or elemprop of MMC. Inverted cells, doubled nodes and loose cells are repaired. Leaks
    in the skull are left as they are, and ``headfem check`` shows them. If the brain is folded, an
    envelope round it is cut into the CSF, and serves as the cortex.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.template_head("coarse").save("template.head")
    >>> head = hf.read_head("template.head", conductivities={"skull": 0.01})
    """
    file = existing(path)
    if (surfaces := holds_surfaces(file)) or holds_labels(file):
        how = "surfaces" if surfaces else "labels"
        raise HeadFemError(f"{path} is no mesh. Make a head of it with headfem mesh {how}.")
    if file.suffix.lower() != ".head" and archive_kind(file) is None:
        return on_root(lambda: adopted(file, tissues, conductivities, unit))
    if tissues is not None or unit not in (None, "m"):
        raise HeadFemError(f"{path} has its own tissues and unit. Leave those options out.")
    with naming_other_kinds(file, "a head", expected=True):
        stored = read_archive(file, "head")
    try:
        head = unpack_head(*stored)
    except HeadFemError as error:
        raise HeadFemError(f"{path}: {error}") from error
    if conductivities is None:
        return head
    given = layer_conductivities(conductivities)
    if isinstance(given, Mapping):
        return head.with_conductivities(anatomy.by_name(given, {}))
    listed = anatomy.make_tissues([tissue.name for tissue in head.tissues], given)
    return replace(head, tissues=listed, cell_conductivity=None)


def adopted(
    file: Path,
    tissues: Numbering | None,
    given: Any,
    unit: str | float | None,
    *,
    draft: bool = False,
) -> Head:
    """The head in a mesh file. A ``draft`` is for looking at: it needs no names or values."""
    names = anatomy.numbered_tissues(tissues)
    with step(f"Reading {file.name}"):
        found, remark = read_mesh(file), read_remark(file)
        check_limit("cells", len(found.cells), "Give a coarser mesh.")
        points, cells = tetrahedra.without_unused(found.points, found.cells)
        if not (np.abs(points) < 1e12).all():
            raise HeadFemError(f"{file} has coordinates that are not finite. Export it again.")
        width = np.ptp(points, axis=0).max()
        scale, notes = (
            (1.0, []) if remark and not unit else head_scale(file.name, width, unit, found.unit)
        )
        points = scale * points
        stated = remark.get("conductivities", {})
        if file.suffix.lower() == ".msh" and found.tags is not None and min(names, default=0) >= 0:
            found = found._replace(tags=np.abs(found.tags))  # Gmsh's sign is an orientation
        if is_matlab(file):
            names = anatomy.with_stated_names(file.name, found.names, names)
        names = names or anatomy.numbered_tissues(list(stated) or found.names)
        if draft and not tissues and found.tags is not None and found.tags.any():
            names = {tag: names.get(tag, f"tag {tag}") for tag in np.unique(found.tags).tolist()}
        if draft:
            given = dict.fromkeys(set(names.values()) - anatomy.DEFAULT_CONDUCTIVITIES.keys(), 1.0)
        tags = _checked_tags(
            file, np.abs(tetrahedra.cell_volumes(points, cells)), found.tags, names
        )
        if isinstance(given, str | os.PathLike):
            given = _from_file(given, names, scale)
        order = list(dict.fromkeys(_ordered(points, cells, tags, names)))
        own = {names[tag]: value for tag, value in found.conductivities.items() if tag in names}
        if own and not draft:
            note(f"The file's own conductivities are the defaults, in S/m: {_pairs(own)}.")
        defaults = {**anatomy.DEFAULT_CONDUCTIVITIES, **stated, **own}
        materials = anatomy.make_tissues(order, anatomy.by_name(given, names), defaults)
        if remark.get("by cell"):
            notes.append(note(f"{file.name} is read with one conductivity a tissue, not a cell."))
        points, cells, tags, repairs = sound_cells(file.name, points, cells, tags)
        present, place = np.unique(tags, return_inverse=True)
        used, labels = np.unique([order.index(names[tag]) for tag in present], return_inverse=True)
        mesh = Head(
            points, cells, labels[place], tuple(materials[i] for i in used), labels[place] == 0
        )
        kept = {key: remark[key] for key in _REMARKED if key in remark}
        mesh = replace(mesh, **kept, notes=(*notes, *repairs))
    if not tissues and len(remark.get("enclosed", ())) == len(cells):
        return replace(mesh, enclosed=remark["enclosed"])
    return with_cortex(mesh)


def _checked_tags(file: Path, volumes: Floats, tags: Ints | None, names: Mapping[int, str]) -> Ints:
    # In format 2, Gmsh writes 0 for every cell of a mesh without physical groups.
    if tags is None or (not tags.any() and 0 not in names):
        raise HeadFemError(
            f"{file} has cells with no tissue tag. Put each volume in a physical group, or add an "
            "array of whole numbers named tissue, and export it again (from meshio, as gmsh22)."
        )
    present, place = np.unique(tags, return_inverse=True)
    summed = dict(zip(present.tolist(), np.bincount(place, volumes), strict=True))
    anatomy.check_labels(file.name, summed, names)
    return tags


def _ordered(points: Floats, cells: Ints, tags: Ints, names: Mapping[int, str]) -> list[str]:
    """The tissues from the inside out: in the usual order, or by their reach if any is unknown."""
    present = np.unique(tags).tolist()
    if all(names[tag] in anatomy.DEFAULT_CONDUCTIVITIES for tag in present):
        return anatomy.inside_out([names[tag] for tag in present])
    reach = np.linalg.norm(points - points.mean(axis=0), axis=1)[cells[:, :4]].mean(axis=1)
    return [names[tag] for tag in sorted(present, key=lambda tag: reach[tags == tag].max())]


def _pairs(values: Mapping[str, float]) -> str:
    return listing((f"{name} {value:g}" for name, value in values.items()), 20)


def _from_file(path: PathLike, names: Mapping[int, str], scale: float) -> dict[str, float]:
    if isinstance(values := listed_conductivities(path), dict):
        return values
    if len(values) != len(names):
        raise HeadFemError(
            f"{path} has {len(values)} conductivities for {len(names)} tissues. Give one a tag."
        )
    if scale == 1e-3 and max(values) < 0.005:
        note(f"The conductivities in {Path(path).name} were read as S/mm, like the mesh's unit.")
        values = [1e3 * value for value in values]
    return {names[tag]: value for tag, value in zip(sorted(names), values, strict=True)}
