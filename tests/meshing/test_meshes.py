"""Other programs' tetrahedra, in and out."""

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import headfem as hf
from headfem.geometry.surface import icosphere
from headfem.meshing.formats.msh import read_msh
from headfem.meshing.gmsh import gmsh_model

TISSUES = {0: "brain", 1: "skull", 2: "scalp"}


@pytest.fixture(scope="module")
def head():
    surfaces = [icosphere(radius, 1) for radius in (0.06, 0.075, 0.09)]
    return hf.mesh_surfaces(surfaces, (0.33, 0.01, 0.43), resolution=0.03)


def write_text(path, points, cells, tags, extra=()):
    """Format 2.2 in mm, with gaps in the node numbers."""
    nodes = [
        f"{3 * i + 5} {x!r} {y!r} {z!r}" for i, (x, y, z) in enumerate((1e3 * points).tolist())
    ]
    rows = [f"4 2 {t} 1 {' '.join(map(str, 3 * c + 5))}" for c, t in zip(cells, tags, strict=True)]
    rows = [f"{i} {row}" for i, row in enumerate([*extra, *rows[:9], *extra, *rows[9:]], 1)]
    parts = {"MeshFormat": ["2.2 0 8"], "Nodes": [len(nodes), *nodes[::-1]]}
    parts["Elements"] = [len(rows), *rows]
    path.write_text(
        "".join(f"${k}\n" + "\n".join(map(str, v)) + f"\n$End{k}\n" for k, v in parts.items())
    )
    return path


def write_with_gmsh(path, head, version, binary, groups=((1, [1]), (2, [2]), (3, [3])), parts=0):
    with gmsh_model({"Mesh.MshFileVersion": version, "Mesh.Binary": binary}) as gmsh:
        for label in range(3):
            gmsh.model.addDiscreteEntity(3, label + 1)
        gmsh.model.mesh.addNodes(3, 1, 7 + 2 * np.arange(len(head.points)), head.points.ravel())
        for label in range(3):
            nodes = 7 + 2 * head.cells[head.labels == label].ravel()
            gmsh.model.mesh.addElementsByType(label + 1, 4, [], nodes)
        for tag, volumes in groups:
            gmsh.model.addPhysicalGroup(3, volumes, tag, TISSUES.get(tag - 1, ""))
        if parts:
            gmsh.model.mesh.partition(parts)
        gmsh.write(str(path))
    return path


def assert_same(found, head):
    def cells(h):
        rows = np.column_stack([h.points[h.cells].mean(axis=1), h.conductivity, h.enclosed])
        return rows[np.argsort(rows[:, :3] @ (1, np.pi, np.e**3))]

    np.testing.assert_allclose(cells(found), cells(head), atol=1e-12)
    assert found.volumes == pytest.approx(head.volumes)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_gmshs_own_files(version, binary, head, tmp_path):
    path = tmp_path / "a.msh"
    assert_same(hf.read_head(write_with_gmsh(path, head, version, binary)), head)
    with pytest.raises(hf.HeadFemError, match="no tissue tag"):
        hf.read_head(write_with_gmsh(path, head, version, binary, groups=()))
    overlap = (1, [1]), (2, [2]), (3, [3]), (9, [2])
    with pytest.raises(hf.HeadFemError, match=r"two groups.*2(,| and) 9"):
        hf.read_head(
            write_with_gmsh(path, head, version, binary, overlap),
            {9: "fat", 1: "brain", 2: "skull", 3: "scalp"},
        )


@pytest.mark.parametrize("binary", [0, 1])
def test_a_partitioned_mesh(binary, head, tmp_path):
    assert_same(hf.read_head(write_with_gmsh(tmp_path / "a.msh", head, 4.1, binary, parts=2)), head)


@pytest.mark.parametrize(("version", "binary", "parts"), [(2.2, 1, 0), (4.1, 0, 2)])
def test_meshio_fails_on_files_that_we_read(version, binary, parts, head, tmp_path):
    """The reason for a reader of our own: if this fails, meshio may be able to replace it."""
    path = write_with_gmsh(tmp_path / "a.msh", head, version, binary, parts=parts)
    if binary:  # Gmsh closes the gaps when it writes 2.2, so add an unused node after one
        count = len(head.points)
        start, content = b"$Nodes\n%d\n", path.read_bytes()
        extra = np.int32(count + 5).tobytes() + np.zeros(3).tobytes()
        path.write_bytes(content.replace(start % count, start % (count + 1) + extra))
    assert_same(hf.read_head(path), head)
    with pytest.raises((meshio.ReadError, KeyError, ValueError)):
        meshio.gmsh.read(path)


def test_meshio_hides_a_second_group_that_we_refuse(head, tmp_path):
    path = write_with_gmsh(tmp_path / "a.msh", head, 4.1, 0, [(1, [1]), (2, [2]), (3, [3, 2])])
    tags = np.concatenate(meshio.gmsh.read(path).cell_data["gmsh:physical"])
    assert np.array_equal(tags, head.labels + 1)
    with pytest.raises(hf.HeadFemError, match="two groups"):
        hf.read_head(path)


def test_the_sign_of_a_physical_tag_is_no_other_tissue(head, tmp_path):
    tags = (head.labels + 1) * (-1) ** np.arange(len(head.cells))
    path = write_text(tmp_path / "a.msh", head.points, head.cells, tags)
    assert_same(hf.read_head(path, ["brain", "skull", "scalp"]), head)


def test_gmshs_export_for_abaqus(head, tmp_path):
    assert_same(hf.read_head(write_with_gmsh(tmp_path / "a.inp", head, 4.1, 0)), head)


@pytest.mark.parametrize("kind", ["gmsh22", "gmsh"])
def test_tags_in_an_array_of_a_msh_file(kind, head, tmp_path):
    mesh = meshio.Mesh(head.points, [("tetra", head.cells)], cell_data={"tissue": [head.labels]})
    meshio.write(tmp_path / "a.msh", mesh, kind)
    assert_same(hf.read_head(tmp_path / "a.msh", TISSUES), head)


def test_gaps_tag_zero_triangles_inverted_cells_and_loose_ones(head, tmp_path):
    points = np.vstack([head.points, 0.085 + 0.002 * np.eye(4, 3)])
    cells = np.vstack([head.cells, len(head.points) + np.arange(4)])
    cells[::3] = cells[::3, [1, 0, 2, 3]]
    extra = ["2 2 1005 1 5 8 11", "15 0 5"]
    path = write_text(tmp_path / "a.msh", points, cells, [*head.labels, 2], extra)
    found = hf.read_head(path, tissues=TISSUES, unit="mm")
    assert_same(found, head)
    assert "inverted cells" in found.notes[0] and "1 cells that are loose" in found.notes[1]
    path.write_text(path.read_text(), "utf-16", newline="\r\n")
    assert_same(hf.read_head(path, tissues=TISSUES), head)
    path.write_text(path.read_text("utf-16"), newline="\r")
    assert_same(hf.read_head(path, tissues=TISSUES), head)


def test_tissues_that_share_no_nodes_are_joined(head, tmp_path):
    points = head.points[head.cells].reshape(-1, 3)
    path = write_text(
        tmp_path / "a.msh", points, np.arange(len(points)).reshape(-1, 4), head.labels
    )
    assert len(hf.read_head(path, TISSUES).points) == len(head.points)


def test_refusals(head, tmp_path):
    path = write_text(tmp_path / "a.msh", head.points, head.cells, head.labels)
    for options, words in [
        ({"tissues": {1: "skull", 2: "scalp"}}, r"no tissue: 0 \([\d.]+ cm³\)"),
        ({"tissues": TISSUES, "unit": "m"}, "likely unit is mm"),
        ({"tissues": TISSUES, "conductivities": (1, 2, 3)}, "by name"),
        ({"tissues": TISSUES, "conductivities": {"scull": 1}}, "no scull"),
    ]:
        with pytest.raises(hf.HeadFemError, match=words):
            hf.read_head(path, **options)
    apart = head.labels != 1
    with pytest.raises(hf.HeadFemError, match="2 pieces"):
        hf.read_head(write_text(path, head.points, head.cells[apart], head.labels[apart]), TISSUES)
    meshio.write_points_cells(tmp_path / "a.vtu", head.points, [("tetra", head.cells)])
    with pytest.raises(hf.HeadFemError, match="no tissue tag"):
        hf.read_head(tmp_path / "a.vtu", TISSUES)
    with pytest.raises(hf.HeadFemError, match=r"End it in \.head"):
        head.save(tmp_path / "a.stl")


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".mesh", ".xdmf"])
def test_what_meshio_reads(suffix, head, tmp_path):
    data = {"medit:ref" if suffix == ".mesh" else "region": [head.labels.astype("i4")]}
    path = tmp_path / f"a{suffix}"
    meshio.write_points_cells(path, 100 * head.points, [("tetra", head.cells)], cell_data=data)
    assert_same(hf.read_head(path, TISSUES), head)


@pytest.mark.parametrize("suffix", [".head", ".msh", ".vtu", ".xdmf"])
def test_exports_read_back_and_open_elsewhere(suffix, tmp_path):
    model, names = hf.SphereModel((0.87, 0.92, 1), (1, 0.0125, 1)), ["<b>x</b>--", "=1+1", "scalp"]
    head = hf.mesh_spheres(model, 0.35, tissues=names)
    head = head.with_conductivities({"=1+1": np.diag([0.1, 0.1, 0.01])})
    path = tmp_path / "Köpfe und 頭" / f"a{suffix}"
    head.save(path)
    found = hf.read_head(path)
    assert [tissue.name for tissue in found.tissues] == names
    for name in "points", "cells", "conductivity", "enclosed":
        assert np.array_equal(getattr(found, name), getattr(head, name))
    if suffix == ".msh":
        with gmsh_model({}) as gmsh:
            gmsh.merge(str(path))
            where, weights = gmsh.model.mesh.getIntegrationPoints(11, "Gauss3")
            stretch = gmsh.model.mesh.getJacobians(11, where)[1].reshape(-1, len(weights))
        assert np.sum(stretch @ weights) == pytest.approx(4 / 3 * np.pi, rel=2e-3)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(hf.HeadFemError, match="cut off"):
        hf.read_head(path)


def test_a_folded_brain_gets_a_smooth_cortex_round_it(tmp_path):
    unit = icosphere(1.0, 4)
    folds = np.sin(14 * unit.points).sum(axis=1, keepdims=True)
    brain = hf.Surface(unit.points * (0.071 - 0.012 * (folds > 0.8)), unit.triangles)
    head = hf.mesh_surfaces(
        [brain, *(icosphere(r, 3) for r in (0.078, 0.085, 0.092))], resolution=0.0075
    )
    head.save(tmp_path / "a.vtu")
    assert np.array_equal(hf.read_head(tmp_path / "a.vtu").enclosed, head.enclosed)
    found = hf.read_head(tmp_path / "a.vtu", ["grey", "csf", "skull", "scalp"])
    assert "envelope" in found.notes[0] and found.volumes["csf"] == pytest.approx(
        head.volumes["csf"]
    )
    assert found.enclosed[found.labels == 0].all() and not found.enclosed[found.labels > 1].any()
    assert found.cortex.areas.sum() < 1.15 * 4 * np.pi * 0.072**2 < head.cortex.areas.sum()


@pytest.fixture(scope="module")
def samples(tmp_path_factory, head):
    folder = tmp_path_factory.mktemp("meshes")
    forms = (2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)
    return [write_with_gmsh(folder / f"{i}.msh", head, *form) for i, form in enumerate(forms)]


@given(
    st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4) | st.sampled_from([b"9", b"-", b" "])
)
def test_a_damaged_file_gives_a_head_or_a_clear_error(samples, where, lost, junk):
    for file in samples:
        content, damaged = file.read_bytes(), file.with_stem("damaged")
        at = int(where**2 * len(content))
        damaged.write_bytes(content[:at] + junk + content[at + lost :])
        try:
            found = hf.read_head(damaged, ["brain", "skull", "scalp"])
        except hf.HeadFemError as error:
            assert damaged.name in str(error)
        else:
            assert min(found.volumes.values()) > 0


def test_duneuros_sphere_is_used_as_it_is(data, gain_error):
    path = data / "duneuro-sphere/test_sphere_tet.msh"
    head = hf.read_head(path, "duneuro", path.with_suffix(".cond"))
    assert head.cells.shape == (47_822, 4) and len(head.points) == 8165
    model = hf.SphereModel((0.078, 0.080, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43))
    assert gain_error(head, model, centre=0.127, count=8)[1] < 0.009  # its own best, by Venant


def test_simnibss_three_files_are_one_head(data):
    files = sorted((data / "simnibs-sphere").glob("*.msh"))
    heads = [hf.read_head(file, {3: "brain", 4: "skull", 5: "scalp"}) for file in files]
    assert len(heads) == 3 and len(read_msh(files[0]).cells) == 22_704
    for other in heads[1:]:
        assert_same(other, heads[0])
    assert heads[0].cortex.volume == pytest.approx(4 / 3 * np.pi * 0.085**3, rel=0.01)
