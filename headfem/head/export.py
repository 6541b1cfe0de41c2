"""A head in other programs' mesh formats."""

import json
import re
import shutil
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.files.foreign import reading
from headfem.files.paraview import Scene
from headfem.head.frames import unpack_frame
from headfem.head.mesh import mesh_of
from headfem.head.store import pack_head, stored_transform

if TYPE_CHECKING:
    from headfem.head.head import Head

EXPORTS = {".msh": "gmsh22", ".vtu": "vtu", ".xdmf": "xdmf"}
_REMARK = re.compile(rb"headfem head (\{.*\})")


def export_head(path: Path, head: "Head") -> None:
    """Write cells in m, with their tissues numbered from 1 and their conductivities."""

    import meshio

    kind, tags = EXPORTS[path.suffix.lower()], (head.labels + 1).astype(np.int32)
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
    with redirect_stderr(StringIO()):
        if shutil.disk_usage(path.parent).free < head.cells.nbytes + 2 * sigma.nbytes + 2**20:
            raise OSError("the disk is nearly full")  # on which HDF5 would crash
        meshio.write(path, mesh, kind)
        with path.open("a") as stream:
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
            "to_mni": stored_transform(header),
            "thickness_error": float(header.get("thickness_error", 1)),
            **unpack_frame(header)._asdict(),
            "by cell": header["by cell"],
            # Runs of cells lie outside and inside the cortex in turn, and end at these numbers.
            "enclosed": np.repeat(np.arange(len(ends)) % 2 == 1, np.diff([0, *ends])),
        }


def volume_scene(head: "Head", potential: Floats, times: Floats | None) -> Scene:
    """A potential (P2 nodes, samples) throughout a head, with its tissues."""
    peak = int(potential[mesh_of(head).scalp.nodes].std(axis=0).argmax())
    return Scene(*mesh_of(head).quadratic, potential, times, peak, {}, {"tissue": head.labels})
