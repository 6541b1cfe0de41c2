"""Whatever is done to a file, our parsers give a result or a HeadFemError."""

import re
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import headfem as hf
from headfem.meshing.formats.conductivities import read_conductivities
from headfem.meshing.formats.meshes import read_mesh
from headfem.meshing.formats.surface_sets import read_layers
from headfem.meshing.volume.read import read_segmentation

POINTS, FACES = "0 0 0\n90 0 0\n0 90 0\n0 0 90\n", "0 2 1\n0 1 3\n0 3 2\n1 2 3\n"
SURFACES = {
    "a.asc": f"#!ascii\n4 4\n{POINTS}{FACES}",
    "a.tri": f"- 4\n{POINTS}- 4 4 4\n{FACES}",
    "a.off": f"OFF\n4 4 0\n{POINTS}" + re.sub(r"(?m)^\d", r"3 \g<0>", FACES),
    "a.bnd": f"NumberPositions= 4\nPositions\n{POINTS}NumberPolygons= 4\nPolygons\n{FACES}",
    "a.geom": 'Interfaces 1\nInterface I: "b.tri"\nDomains 2\nDomain Brain: -I\nDomain Air: I\n',
    "a.zip": f"{POINTS}|{FACES}",
}
MESHES = {
    "2.2": "$Nodes\n4\n1 0 0 0\n2 9 0 0\n3 0 9 0\n5 0 0 9\n$EndNodes\n"
    "$Elements\n1\n1 4 2 7 1 1 2 3 5\n$EndElements\n",
    "4.1": "$Entities\n0 0 0 1\n1 0 0 0 9 9 9 1 -7 0\n$EndEntities\n"
    f"$Nodes\n1 4 1 5\n3 1 0 4\n1\n2\n3\n5\n{POINTS}$EndNodes\n"
    "$Elements\n1 1 1 1\n3 1 4 1\n1 1 2 3 5\n$EndElements\n",
}
WORDS = [
    "",
    "\n",
    "-1",
    "0",
    "0.5",
    "nan",
    "inf",
    "1e300",
    "9" * 9,
    "9" * 30,
    "#",
    "x" * 300 + ".tri",
]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.sampled_from(WORDS) | st.text(max_size=4)), max_size=3
)


def edited(text, edits):
    """The text with some of its words replaced."""
    parts = re.split(r"(\s+)", text)
    for place, word in edits:
        parts[2 * place % (len(parts) + 1)] = word
    return "".join(parts)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzzing")
    (path / "b.tri").write_text(SURFACES["a.tri"])
    return path


@pytest.mark.parametrize("name", SURFACES)
@given(edits=EDITS)
def test_surfaces(name, folder, edits):
    path, text = folder / name, edited(SURFACES[name], edits)
    if name == "a.zip":
        with zipfile.ZipFile(path, "w") as file:
            file.writestr("vertices.txt", text.partition("|")[0])
            file.writestr("triangles.txt", text.partition("|")[2])
    else:
        path.write_text(text, "utf-8")
    try:
        surface = read_layers([path])[0][0].surface
    except hf.HeadFemError:
        assert edits
    else:
        assert np.isfinite(surface.points[surface.triangles]).all()
        assert edits or surface.volume == pytest.approx(90**3 / 6)


@pytest.mark.parametrize("version", MESHES)
@given(edits=EDITS)
def test_meshes(version, folder, edits):
    text = f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{MESHES[version]}"
    (folder / "a.msh").write_text(edited(text, edits), "utf-8")
    try:
        head = hf.read_head(folder / "a.msh", {7: "brain"}, unit=1e-3)
    except hf.HeadFemError:
        assert edits
    else:
        assert 0 < head.volumes["brain"] < np.inf


@pytest.mark.parametrize("text", ["# S/m\nAir 0\nBrain 0.3\n", "0.3\n0.01 0.4\n"])
@given(edits=EDITS)
def test_conductivities(text, folder, edits):
    (folder / "c.cond").write_text(edited(text, edits), "utf-8")
    try:
        found = read_conductivities(folder / "c.cond")
    except hf.HeadFemError:
        assert edits
    else:
        assert all(0 <= x < np.inf for x in (found.values() if isinstance(found, dict) else found))


TABLE = np.arange(1.0, 21).reshape(5, 4) % 5 + 1
FIELDS = {"pos": TABLE, "tri": TABLE, "tet": TABLE, "tissue": TABLE[:, 0], "cond": np.ones(5)}
FIELDS |= {"seg": np.ones((8, 8, 8)), "transform": np.eye(4), "unit": "mm"}
ODD = [*FIELDS.values(), np.nan * TABLE, -TABLE, 1e30 * TABLE, 1j * TABLE, [], {"a": 1}, 3, "x"]


@given(
    st.dictionaries(
        st.sampled_from([*FIELDS, "tissuelabel", "elem"]), st.sampled_from(ODD), max_size=2
    )
)
def test_matlab_fields(folder, changes):
    savemat(path := folder / "a.mat", {"head": FIELDS | changes})
    with suppress(hf.HeadFemError):
        assert np.isfinite(read_layers([path])[0][0].surface.points).all()
    with suppress(hf.HeadFemError):
        mesh = read_mesh(path)
        assert mesh.points[mesh.cells].shape[1:] == (4, 3)
    with suppress(hf.HeadFemError):
        assert read_segmentation([path], None).labels.ndim == 3
