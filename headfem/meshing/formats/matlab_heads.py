"""Heads in MATLAB files, with the fields of FieldTrip, iso2mesh or Brainstorm."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Ints
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.core.units import METRES
from headfem.files.foreign import reading
from headfem.head import anatomy
from headfem.meshing.formats.matlab import Struct, is_matlab, read_structs
from headfem.meshing.formats.msh import Tagged

_POINTS = ("pos", "pnt", "node", "nodes", "vertices")
_TRIANGLES = ("tri", "face", "faces", "elem")
_CELLS = ("tet", "hex", "elem", "elements")
_NO_TISSUES = ("anatomy", "inside")
_RAS = ("ras", "mni", "spm", "tal", "acpc", "neuromag", "itab", "fsaverage", "scanras", "unknown")


def matlab_command(path: Path) -> str | None:
    """Which ``headfem mesh`` command takes the head in a file, if it is MATLAB's and has one."""
    try:
        return _command(read_structs(path)) if is_matlab(path) else None
    except HeadFemError:
        return None


def matlab_surfaces(path: Path) -> list[tuple[str, Any, Ints, str | None, float | None]]:
    """Each surface's name, points, triangles from 0, unit, and the conductivity inside it."""
    structs = read_structs(path)
    found, surfaces = _having(path, structs, "surfaces"), []
    with reading(path, "a MATLAB file of surfaces"):
        for name, struct in found.items():
            # FieldTrip's cond lies beside bnd, and has a value for each surface in its order.
            outer = name.rpartition(".")[0]
            group = [other for other in found if other.rpartition(".")[0] == outer]
            values = np.ravel(structs.get(outer, {}).get("cond", []))
            sigma = float(values[group.index(name)]) if len(values) == len(group) else None
            points, triangles = _table(struct, _POINTS)[:, :3], _table(struct, _TRIANGLES)[:, :3]
            title = f"{path.name} ({name})" if len(found) > 1 else path.name
            surfaces.append((title, points, _from_zero(triangles), _unit(struct), sigma))
    return surfaces


def matlab_mesh(path: Path) -> Tagged:
    """Tetrahedra with their tags, and any names, conductivities and unit."""
    struct = _only(path, "convert")
    with reading(path, "a MATLAB file of a mesh"):
        points, rows = _table(struct, _POINTS)[:, :3], _table(struct, _CELLS)
        if rows.shape[1] not in (4, 5, 10, 11):
            raise HeadFemError(
                f"{path} is a MATLAB file of hexahedra or other cells of {rows.shape[1]} columns. "
                "Give tetrahedra, or the segmentation to headfem mesh labels."
            )
        cells = _from_zero(rows[:, :4])
        if cells.max() >= len(points):
            raise ValueError("cells use nodes that it lacks")
        key = _tag_field(struct, len(cells))
        tags = struct.get(key, rows[:, -1] if rows.shape[1] % 2 else None)
        if tags is not None:
            tags = _whole(np.reshape(tags, len(cells)))
        names = _names(struct, key) or _names(struct, "tissue")
        values = np.ravel(struct.get("cond", [])).astype(float).tolist()
        if values and (tags is None or len(values) != max(len(names), tags.max())):
            note(f"The cond in {path.name} has not one value for each tissue, and is not used.")
            values = []
        sigma = dict(enumerate(values, 1))
        return Tagged(points.astype(float), cells, tags, names, sigma, _unit(struct))


def _tag_field(struct: Struct, cells: int) -> str:
    """The field with each cell's tissue, if there is one.

    In other files, "prop" is a table of optical properties, and "labels" the tissues' names.
    """
    for key in ("tissue", "seg", "labels", "elemprop", "prop"):
        if _is_numeric(struct.get(key), 1, 2) and struct[key].size == cells:
            return key
    return "tissue"


def matlab_volumes(path: Path) -> tuple[list[Any], dict[int, str]]:
    """One image of labels or a probability map for each tissue, and the labels' names."""
    from nibabel.affines import from_matvec
    from nibabel.spatialimages import SpatialImage

    struct = _only(path, "labels")
    with reading(path, "a MATLAB file of a segmentation"):
        arrays, names = _segmentation(path, struct)
        placed = "transform" in struct
        # MATLAB counts voxels from 1.
        affine = np.reshape(struct.get("transform", np.eye(4)), (4, 4)).astype(float)
        affine = affine @ from_matvec(np.eye(3), np.ones(3))
        extra = {"unit": _unit(struct), "placed": placed}
        if not np.isfinite(affine).all():
            raise ValueError("its transform is not finite")
        return [SpatialImage(array, affine, extra=extra) for array in arrays], names


def _segmentation(path: Path, struct: Struct) -> tuple[list[Any], dict[int, str]]:
    arrays = {k: v.view("u1") if v.dtype == bool else v for k, v in _volumes(struct).items()}
    arrays = {k: v for k, v in arrays.items() if k not in _NO_TISSUES} or arrays
    indexed = [key for key in arrays if _names(struct, key) or key in ("tissue", "seg")]
    if len(indexed) == 1 or (len(arrays) == 1 and not anatomy.role(*arrays)):
        key = (indexed or list(arrays))[0]
        return [arrays[key]], _names(struct, key)
    if indexed or len({array.shape for array in arrays.values()}) > 1:
        raise HeadFemError(f"{path} has several volumes: {listing(arrays)}. Save one alone.")
    masks = {anatomy.usual_name(key): array for key, array in arrays.items()}
    if {"grey", "white"} <= masks.keys():
        masks.pop("brain", None)  # it is their sum
    names = dict(enumerate(anatomy.inside_out(masks)[::-1], 1))
    if not all(((mask == 0) | (mask == 1)).all() for mask in masks.values()):
        return [masks[name] for name in names.values()], names
    # FieldTrip's masks may be filled, so that the scalp's covers the brain. Smaller ones win.
    labels = np.zeros(masks[names[1]].shape, np.uint16)
    for label in sorted(names, key=lambda label: -np.count_nonzero(masks[names[label]])):
        labels[masks[names[label]] > 0] = label
    return [labels], names


def _table(struct: Struct, keys: tuple[str, ...]) -> Any:
    """The first of these fields that is a matrix of three columns or more, or None."""
    tables = (struct[key] for key in keys if _is_numeric(struct.get(key), 2))
    return next((table for table in tables if table.shape[1] >= 3), None)


def _is_numeric(value: Any, *dimensions: int) -> bool:
    numeric = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return numeric and value.ndim in dimensions and value.size > 0


def _volumes(struct: Struct) -> dict[str, Any]:
    return {k: v for k, v in struct.items() if _is_numeric(v, 3, 4) and min(v.shape[:3]) >= 8}


def _is_mesh(struct: Struct) -> bool:
    rows = _table(struct, _CELLS)
    if rows is None or rows.shape[1] == 3 or _table(struct, _POINTS) is None:
        return False
    # iso2mesh also calls triangles elem. Their fourth column is a tag, which has few values.
    return rows.shape[1] > 4 or "elem" not in struct or len(np.unique(rows[:, 3])) ** 2 > len(rows)


def _is_surface(struct: Struct) -> bool:
    keys = _TRIANGLES[:-1] if _is_mesh(struct) else _TRIANGLES
    return _table(struct, _POINTS) is not None and _table(struct, keys) is not None


# What each command takes. A file that holds several kinds counts as the first.
_COMMANDS: dict[str, tuple[str, Callable[[Struct], Any]]] = {
    "convert": ("a mesh (pos and tet, or node and elem)", _is_mesh),
    "surfaces": ("surfaces (pos and tri, or node and face)", _is_surface),
    "labels": ("a segmentation (volumes and their transform)", _volumes),
}


def _command(structs: dict[str, Struct]) -> str | None:
    return next((k for k, (_, fits) in _COMMANDS.items() if any(map(fits, structs.values()))), None)


def _having(path: Path, structs: dict[str, Struct], command: str) -> dict[str, Struct]:
    """The structs that a command takes. A file without any is refused."""
    wanted, fits = _COMMANDS[command]
    found = {name: struct for name, struct in structs.items() if fits(struct)}
    if not found:
        other = _command(structs)
        advice = f"Give it to headfem mesh {other}." if other else "Save the head in those fields."
        held = listing(structs.get("", ())) or "nothing"
        raise HeadFemError(f"{path} is a MATLAB file of {held}, without {wanted}. {advice}")
    first = next(iter(found.values()))
    frame = first.get("coordsys", "scs" if {"vertices", "comment"} <= first.keys() else "ras")
    if isinstance(frame, str) and frame.lower() not in _RAS:
        note(
            f"{path.name} is in {frame} coordinates, not RAS. Give electrodes in the same "
            "coordinates or with a transform, and do not rely on standard positions."
        )
    return found


def _only(path: Path, command: str) -> Struct:
    found = _having(path, read_structs(path), command)
    if len(found) > 1:  # a segmentation is often saved with its MRI
        found = {k: v for k, v in found.items() if list(_volumes(v)) != ["anatomy"]} or found
    if len(found) > 1:
        raise HeadFemError(f"{path} holds several heads: {listing(found)}. Save one alone.")
    return next(iter(found.values()))


def _whole(values: Any) -> Ints:
    if not ((np.abs(values.astype(float)) < 2**31) & (values % 1 == 0)).all():
        raise ValueError("its indices or tags are not whole numbers")
    return np.asarray(values, np.int64)


def _from_zero(indices: Any) -> Ints:
    """MATLAB counts from 1. A file that has a 0 was saved by another language."""
    indices = _whole(indices)
    if indices.min() < 0:
        raise ValueError("it has negative indices")
    return indices - int(indices.min() > 0)


def _names(struct: Struct, key: str) -> dict[int, str]:
    names: Any = struct.get(f"{key}label", struct.get(f"{key}labels", []))
    names = [names] if isinstance(names, str) else np.ravel(names).tolist()
    return {k: anatomy.usual_name(name.strip()) for k, name in enumerate(names, 1)}


def _unit(struct: Struct) -> str | None:
    unit = struct.get("unit")
    return unit.lower() if isinstance(unit, str) and unit.lower() in METRES else None
