"""The head that users hold, and its files."""

import os
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from headfem.io.archive import archive_kind
from headfem.io.files import PathLike, existing
from headfem.io.heads import read_stored_head, write_head
from headfem.io.meshes import (
    check_head_suffix,
    export_head,
    read_mesh,
    read_remark,
    read_tag_conductivities,
)
from headfem.io.volumes import VOLUME_SUFFIXES
from headfem.meshing.adopting import sound_cells, with_cortex
from headfem.model import anatomy, topology
from headfem.model.anatomy import Conductivities, Numbering
from headfem.model.electrodes import Electrodes
from headfem.model.errors import Floats, HeadFemError, Ints
from headfem.model.head import HeadMesh
from headfem.model.head_units import head_scale
from headfem.model.limits import check_limit
from headfem.model.progress import note, step
from headfem.model.ranks import on_root
from headfem.model.source_space import source_space

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Head(HeadMesh):
    """A head of tetrahedra, in metres, in the frame of the anatomy that made it."""

    def save(self, path: PathLike) -> None:
        """Store the head as a .head file, or export it in metres as .msh, .vtu or .xdmf."""
        check_head_suffix(path)
        write = write_head if Path(path).suffix.lower() == ".head" else export_head
        on_root(lambda: write(path, self))

    def plot(self, electrodes: Electrodes | None = None) -> "Figure":
        """Three slices through the tissues, and any electrodes on the scalp."""
        from headfem.report.anatomy import plot_head

        return plot_head(self, electrodes)

    def source_space(
        self, kind: str = "volume", *, spacing: float | None = None, depth: float | None = None
    ) -> Floats:
        """Positions (n, 3) in m for sources, all in the brain.

        Args:
            kind: "volume" for a regular grid. "cortex" for points in the grey matter, or in a
                sheet under the cortex if the head has none.
            spacing: between neighbours, in m. The default is 7 mm.
            depth: the least distance under the cortex, in m. The default is 3 mm.
        """
        return source_space(self, kind, spacing, depth)

    @classmethod
    def _load(cls, path: PathLike) -> Self:
        return read_stored_head(cls, path)

    @classmethod
    def _made(cls, make: Callable[[], HeadMesh]) -> Self:
        """The head that rank 0 makes."""

        def parts() -> list[Any]:
            mesh = make()
            return [getattr(mesh, field.name) for field in fields(mesh)]

        return cls(*on_root(parts))


def read_head(
    path: PathLike,
    tissues: Numbering | None = None,
    conductivities: Conductivities | PathLike | None = None,
    *,
    unit: str | float | None = None,
) -> Head:
    """Read a .head file, or tetrahedra from Gmsh, SimNIBS, DUNEuro or whatever meshio reads.

    Args:
        path: the file.
        tissues: the tissue of each tag, or a preset such as "simnibs" or "duneuro". The default
            is the names in the file.
        conductivities: in S/m by name, or DUNEuro's file of them. The rest take their defaults.
        unit: "m", "cm", "mm" or the metres in one unit. The default goes by the head's size.
    """
    file = existing(path)
    if file.is_dir() or file.name.lower().endswith(VOLUME_SUFFIXES):
        how = "surfaces" if file.is_dir() else "labels"
        raise HeadFemError(f"{path} is no mesh. Make a head of it with headfem mesh {how}.")
    if file.suffix.lower() != ".head" and archive_kind(file) is None:
        return Head._made(lambda: _adopted(file, tissues, conductivities, unit))
    if tissues is not None or unit not in (None, "m"):
        raise HeadFemError(f"{path} has its own tissues and unit. Leave those options out.")
    head = Head._load(file)
    given = anatomy.by_name(conductivities, {})
    return head.with_conductivities(given) if given else head


def _adopted(
    file: Path, tissues: Numbering | None, given: Any, unit: str | float | None
) -> HeadMesh:
    names = anatomy.numbered_tissues(tissues)
    with step(f"Reading {file.name}"):
        found, remark = read_mesh(file), read_remark(file)
        check_limit("cells", len(found.cells), "Give a coarser mesh.")
        points, cells = topology.without_unused(found.points, found.cells)
        if not (np.abs(points) < 1e12).all():
            raise HeadFemError(f"{file} has coordinates that are not finite. Export it again.")
        width = np.ptp(points, axis=0).max()
        scale, notes = (1.0, []) if remark and not unit else head_scale(file.name, width, unit)
        points = scale * points
        stated = remark.get("conductivities", {})
        names = names or anatomy.numbered_tissues(list(stated) or found.names)
        tags = _checked_tags(file, np.abs(topology.cell_volumes(points, cells)), found.tags, names)
        if isinstance(given, str | os.PathLike):
            given = _from_file(given, names, scale)
        order = list(dict.fromkeys(_ordered(points, cells, tags, names)))
        defaults = {**anatomy.DEFAULT_CONDUCTIVITIES, **stated}
        materials = anatomy.make_tissues(order, anatomy.by_name(given, names), defaults)
        if remark.get("by cell"):
            notes.append(note(f"{file.name} is read with one conductivity a tissue, not a cell."))
        points, cells, tags, repairs = sound_cells(file.name, points, cells, tags)
        present, place = np.unique(tags, return_inverse=True)
        used, labels = np.unique([order.index(names[tag]) for tag in present], return_inverse=True)
        mesh = HeadMesh(
            points, cells, labels[place], tuple(materials[i] for i in used), labels[place] == 0
        )
        landmarks = remark.get("landmarks", {})
    return with_cortex(replace(mesh, landmarks=landmarks, notes=(*notes, *repairs)))


def _checked_tags(file: Path, volumes: Floats, tags: Ints | None, names: Mapping[int, str]) -> Ints:
    # In format 2, Gmsh writes 0 for every cell of a mesh without physical groups.
    if tags is None or (not tags.any() and 0 not in names):
        raise HeadFemError(
            f"{file} has cells with no tissue tag. Put each volume in a physical group, or add an "
            "array of whole numbers named tissue, and export it again."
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


def _from_file(path: PathLike, names: Mapping[int, str], scale: float) -> dict[str, float]:
    values = read_tag_conductivities(path)
    if len(values) != len(names):
        raise HeadFemError(
            f"{path} has {len(values)} conductivities for {len(names)} tissues. Give one a tag."
        )
    if scale == 1e-3 and max(values) < 0.005:
        note(f"The conductivities in {Path(path).name} were read as S/mm, like the mesh's unit.")
        values = [1e3 * value for value in values]
    return {names[tag]: value for tag, value in zip(sorted(names), values, strict=True)}
