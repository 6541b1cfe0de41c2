"""Tetrahedral meshes in other programs' formats, in and out."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.files.foreign import read_with_meshio, reading
from headfem.meshing.formats.kinds import meshio_knows, naming_other_kinds
from headfem.meshing.formats.matlab import is_matlab
from headfem.meshing.formats.matlab_heads import matlab_mesh
from headfem.meshing.formats.msh import Tagged, read_msh

# Names of the arrays that hold tissues, the likeliest first.
_TAG_ARRAYS = "tissue|label|physical|tag|region|material|domain|ref|entityids|marker|index|^id$"
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")


def read_mesh(path: Path) -> Tagged:
    """The tetrahedra of a file, in its own unit."""
    with naming_other_kinds(path, "a mesh", expected=is_matlab(path) or meshio_knows(path)):
        return _read_by_suffix(path)


def _read_by_suffix(path: Path) -> Tagged:
    if path.suffix.lower() == ".msh":
        found = read_msh(path)
        if (found.tags is None or not found.tags.any()) and b"$ElementData" in path.read_bytes():
            with suppress(HeadFemError):  # an array may hold the tags that no group gives
                return _from_meshio(path)
        return found
    if is_matlab(path):
        return matlab_mesh(path)
    return _from_meshio(path)


def _from_meshio(path: Path) -> Tagged:
    mesh = read_with_meshio(path, "a mesh that meshio reads")
    if path.suffix.lower() == ".msh":
        mesh.cell_sets, arrays = {}, mesh.cell_data.items()
        mesh.cell_data = {name: blocks for name, blocks in arrays if not name.startswith("gmsh:")}
    solid = [i for i, block in enumerate(mesh.cells) if block.dim == 3 and len(block)]
    if not solid:
        raise HeadFemError(f"{path} holds no tetrahedra. Give its surfaces to mesh_surfaces.")
    if other := {mesh.cells[i].type for i in solid} - {"tetra", "tetra10"}:
        raise HeadFemError(f"{path} has cells of type {listing(sorted(other))}. Give tetrahedra.")
    with reading(path, "a whole mesh"):
        width = min(mesh.cells[i].data.shape[1] for i in solid)
        cells = np.vstack([mesh.cells[i].data[:, :width] for i in solid]).astype(np.int64)
        if cells.min() < 0 or cells.max() >= len(mesh.points) or mesh.points.shape[1] != 3:
            raise ValueError("cells use nodes that it lacks")
        return Tagged(mesh.points.astype(float), cells, *_tags(path, mesh, solid))


def _tags(path: Path, mesh: Any, solid: list[int]) -> tuple[Any, dict[int, str]]:
    """Tags from the likeliest array of whole numbers, or else from named sets of cells."""
    arrays = {
        name: np.concatenate([np.reshape(blocks[i], (len(mesh.cells[i]), -1)) for i in solid])
        for name, blocks in mesh.cell_data.items()
    }
    whole = [name for name, a in arrays.items() if a.shape[1] == 1 and (a % 1 == 0).all()]
    likely = [
        name for word in _TAG_ARRAYS.split("|") for name in whole if re.search(word, name.lower())
    ]
    if likely or len(whole) == 1:
        return arrays[(likely or whole)[0]][:, 0].astype(np.int64), {}
    if whole:
        raise HeadFemError(f"{path} has several arrays of tags: {listing(whole)}. Name one tissue.")
    tags, names = [np.zeros(len(block), np.int64) for block in mesh.cells], dict[int, str]()
    # Beside the user's groups, Gmsh exports a set for each piece of the geometry.
    sets = {k: v for k, v in mesh.cell_sets.items() if not _GMSH_ENTITY.fullmatch(k)}
    for tag, (name, blocks) in enumerate((sets or mesh.cell_sets).items(), 1):
        for i in solid:
            members = np.asarray(blocks[i] if i < len(blocks) else [], np.int64)
            if tags[i][members].any():
                raise HeadFemError(
                    f"{path} has cells in two groups: {names[tags[i][members].max()]} and {name}. "
                    "Put each cell in one."
                )
            tags[i][members], names[tag] = tag, name
    return (np.concatenate([tags[i] for i in solid]) if names else None), names
