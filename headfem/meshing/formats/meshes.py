"""Tetrahedral meshes in other programs' formats, in and out."""

import json
import re
import shutil
from contextlib import redirect_stderr, suppress
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.files.atomic import PathLike, staged_file
from headfem.files.foreign import read_with_meshio, reading
from headfem.head.head import HeadMesh
from headfem.head.store import pack_head
from headfem.meshing.formats.kinds import meshio_knows, naming_other_kinds
from headfem.meshing.formats.matlab import is_matlab
from headfem.meshing.formats.matlab_heads import matlab_mesh
from headfem.meshing.formats.msh import Tagged, read_msh

EXPORTS = {".msh": "gmsh22", ".vtu": "vtu", ".xdmf": "xdmf"}
# Names of the arrays that hold tissues, the likeliest first.
_TAG_ARRAYS = "tissue|label|physical|tag|region|material|domain|ref|entityids|marker|index|^id$"
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")
_REMARK = re.compile(rb"headfem head (\{.*\})")


def check_head_suffix(path: PathLike) -> None:
    """Refuse a name that a head cannot be saved under."""
    if Path(path).suffix.lower() not in (".head", *EXPORTS):
        raise HeadFemError(f"Cannot save a head as {path}. End it in .head, {listing(EXPORTS)}.")


def export_head(path: PathLike, head: HeadMesh) -> None:
    """Write cells in m, with their tissues numbered from 1 and their conductivities."""
    import meshio

    kind, tags = EXPORTS[Path(path).suffix.lower()], (head.labels + 1).astype(np.int32)
    sigma = head.conductivity
    data = {"conductivity": [sigma if sigma.ndim == 1 else sigma.reshape(-1, 9)]}
    mesh = meshio.Mesh(head.points, [("tetra10" if head.curved else "tetra", head.cells)])
    if kind == "gmsh22":
        mesh.cell_data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags], **data}
        names = (re.sub(r'["\n]', " ", tissue.name) for tissue in head.tissues)
        mesh.field_data = {name: np.array([tag, 3]) for tag, name in enumerate(names, 1)}
    else:
        mesh.cell_data = {"tissue": [tags], "enclosed": [head.enclosed.astype(np.uint8)], **data}
    # What the format has no place for goes in a comment, which other programs skip.
    header = pack_head(head)[0] | {"notes": [], "by cell": head.cell_conductivity is not None}
    changes = np.flatnonzero(np.diff(head.enclosed, prepend=False))
    header["enclosed"] = [*changes.tolist(), len(head.cells)] if len(changes) < 50_000 else []
    remark = "headfem head " + json.dumps(header).replace("--", r"-\u002d").replace("$", r"\u0024")
    comment = "$Comments\n{}\n$EndComments\n" if kind == "gmsh22" else "\n<!-- {} -->\n"
    with staged_file(path) as temporary, redirect_stderr(StringIO()):
        if shutil.disk_usage(temporary.parent).free < head.cells.nbytes + 2 * sigma.nbytes + 2**20:
            raise OSError("the disk is nearly full")  # on which HDF5 would crash
        meshio.write(temporary, mesh, kind)
        with temporary.open("a") as stream:
            stream.write(comment.format(remark))


def read_remark(path: Path) -> dict[str, Any]:
    """The tissues, cortex and landmarks that ``export_head`` left in a file. Others have none."""
    with reading(path, "a mesh"), path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 2**20, 0))
        if (found := _REMARK.search(stream.read())) is None:
            return {}
        header = json.loads(found[1])
        ends = np.minimum(header["enclosed"], path.stat().st_size).astype(np.int64)
        return {
            "conductivities": {entry["name"]: entry["conductivity"] for entry in header["tissues"]},
            "landmarks": {name: np.array(at, float) for name, at in header["landmarks"].items()},
            "by cell": header["by cell"],
            # Runs of cells lie outside and inside the cortex in turn, and end at these numbers.
            "enclosed": np.repeat(np.arange(len(ends)) % 2 == 1, np.diff([0, *ends])),
        }


def read_mesh(path: Path) -> Tagged:
    """The tetrahedra of a file, in its own unit."""
    if path.suffix.lower() == ".msh":
        found = read_msh(path)
        if (found.tags is None or not found.tags.any()) and b"$ElementData" in path.read_bytes():
            with suppress(HeadFemError):  # an array may hold the tags that no group gives
                return _from_meshio(path)
        return found
    if is_matlab(path):
        return matlab_mesh(path)
    with naming_other_kinds(path, "a mesh", expected=meshio_knows(path)):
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
