"""Heads in the containers, and with the faults and names, that published ones have."""

import bz2
import zipfile

import nibabel
import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import headfem as hf
from headfem.geometry import tetrahedra
from headfem.geometry.surface import icosphere
from headfem.head import anatomy
from headfem.head import inspect as inspection
from headfem.meshing.formats import zipped
from headfem.meshing.formats.conductivities import read_conductivities
from headfem.meshing.formats.surface_sets import holds_surfaces, read_layers
from headfem.meshing.triangles.cleaning import closed_surfaces
from headfem.meshing.volume.read import holds_labels, read_segmentation

BLOCK = np.pad(np.arange(1, 9, dtype="u1").reshape(2, 2, 2), 9)


def lines(rows, end=""):
    return "".join(" ".join(map(repr, row)) + f"{end}\n" for row in rows.tolist())


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_freesurfers_ascii(encoding, eggs, tmp_path):
    egg, path = eggs[0], tmp_path / "inner_skull.asc"
    tables = lines(1e3 * egg.points, " 0") + lines(egg.triangles, " 0")
    path.write_text(f"#!ascii version of inner_skull\n642 1280\n{tables}", encoding)
    (layer,) = read_layers([path])[0]
    assert holds_surfaces(path) and layer.unit == "mm"
    assert layer.surface.volume == pytest.approx(1e9 * egg.volume)


@pytest.mark.parametrize(
    ("folder", "end", "first"), [("", "", 0), ("skull/", ".bz2", 0), ("", "", 1.0)]
)
def test_the_virtual_brains_archives(folder, end, first, eggs, tmp_path):
    egg, pack = eggs[0], bz2.compress if end else bytes
    tables = {"vertices": egg.points, "triangles": egg.triangles + first, "normals": egg.normals}
    members = {f"{folder}{k}.txt{end}": pack(lines(v).encode()) for k, v in tables.items()}
    path = archive(tmp_path / "a.zip", members | {"__MACOSX/._vertices.txt": "x"})
    (layer,) = read_layers([path])[0]
    assert holds_surfaces(path) and not holds_labels(path)
    assert layer.surface.volume == pytest.approx(egg.volume)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.img"])
def test_a_zipped_volume(name, write_volume, tmp_path):
    plain = write_volume(BLOCK, np.diag([9, 9, 9, 1]), name)
    members = {f"sub/{file.name}": file.read_bytes() for file in tmp_path.iterdir()}
    path = archive(tmp_path / "b.zip", members)
    found, expected = (read_segmentation([file], None) for file in (path, plain))
    assert holds_labels(path) and np.array_equal(found.labels, BLOCK)
    assert np.array_equal(found.affine, expected.affine)


def test_archives_past_the_limit_are_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(zipped, "_MOST_BZ2", 1000)
    members = {"vertices.txt.bz2": bz2.compress(bytes(2000)), "triangles.txt": "0 1 2"}
    with pytest.raises(hf.HeadFemError, match="unpacks to more than"):
        hf.mesh_surfaces(archive(tmp_path / "a.zip", members))
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as file:
        file.writestr("a.nii", "x")
        file.filelist[0].file_size = 2_100_000_000
    with pytest.raises(hf.HeadFemError, match="limit of 2,000 MB"):
        hf.mesh_labels(tmp_path / "b.zip")


@pytest.mark.parametrize("make", [hf.mesh_surfaces, hf.mesh_labels, hf.read_head])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.nrrd", "NRRD.*Slicer"),
        ("a.vtp", "ParaView"),
        ("a.tar.gz", "Unpack"),
        ("a.q", "not know"),
    ],
)
def test_other_formats_are_named(make, name, words, tmp_path):
    (tmp_path / name).write_text("any content")
    with pytest.raises(hf.HeadFemError, match=words) as refusal:
        make(tmp_path / name)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.vtk", "# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\n", "PolyData"),
        ("a.obj", "P 0.3 0.3 0.4 10 1 3\n1 2 3\n", "CIVET"),
        ("a.msh", '(0 "written by a solver")\n(2 3)\n', "Fluent"),
        ("a+orig.HEAD", "\ntype = string-attribute\nname = TYPESTRING\n", "AFNI"),
        ("a.stl", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.mat", "1 0 0 0\n0 1 0 0\n", "FSL"),
    ],
)
def test_formats_that_share_a_suffix_are_named(name, start, words, tmp_path):
    (path := tmp_path / name).write_text(start)
    with pytest.raises(hf.HeadFemError, match=words) as refusal:
        hf.mesh_surfaces(path) if holds_surfaces(path) else hf.read_head(path)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("suffix", ["obj", "stl", "ply"])
def test_text_surfaces_as_editors_save_them(suffix, encoding, eggs, tmp_path):
    points, triangles = eggs[0].points, eggs[0].triangles
    if suffix == "obj":  # with one normal for all, and numbers that count from the end
        text = "# Schädel\nvn 0 0 1\n" + "".join(f"v {x} {y} {z}\n" for x, y, z in points)
        text += "".join(f"f {a}//1 {b}//1 {c}//1\n" for a, b, c in triangles - len(points))
    elif suffix == "stl":
        loops = ("".join(f"vertex {x} {y} {z}\n" for x, y, z in points[t]) for t in triangles)
        facets = (f"facet normal 0 0 0\nouter loop\n{v}endloop\nendfacet\n" for v in loops)
        text = "solid Schädel\n" + "\n".join(facets) + "endsolid"
    else:
        text = f"ply\nformat ascii 1.0\ncomment Schädel\nelement vertex {len(points)}\n"
        text += "".join(f"property double {axis}\n" for axis in "xyz")
        text += f"element face {len(triangles)}\nproperty list uchar int vertex_indices\n"
        text += f"end_header\n{lines(points)}{lines(np.insert(triangles, 0, 3, axis=1))}"
    (path := tmp_path / f"a.{suffix}").write_text(f"{text}\n\n", encoding, newline="\r\n")
    (layer,) = read_layers([path])[0]
    assert len(layer.surface.points) == len(points)
    assert layer.surface.volume == pytest.approx(eggs[0].volume)


@pytest.mark.parametrize("field", ["prop", "elemprop"])
def test_the_tissues_of_an_mmc_mesh(field, egg_head, tmp_path):
    """Its example has a prop for each cell. In a cfg, prop is a table of optical properties."""
    mesh = {"node": 1e3 * egg_head.points, "elem": egg_head.cells + 1, "prop": np.ones((4, 4))}
    mesh[field] = 3.0 - egg_head.labels[:, None]
    savemat(tmp_path / "a.mat", mesh if field == "prop" else {"cfg": mesh})
    head = hf.read_head(tmp_path / "a.mat", {1: "scalp", 2: "skull", 3: "brain"})
    assert head.volumes == pytest.approx(egg_head.volumes)


@pytest.mark.parametrize(
    "text",
    [
        "tissue,conductivity (mS/m)\nBrain,200\nSkull,20\nScalp,500",
        '"Brain";0,2\n"Skull";0,02\n"Scalp";0,5',
        "brain = 0.2 S/m\nskull: 0.2 mS/cm\nscalp\t5e-4 [S/mm]",
        "0.2,0.02,0.5",
        "From the paper\nsigma;note;Tissue\n0,2;;Brain\n0,02;our own;Skull\n0,5;;Scalp",
        "# conductivities\ntissue value\nbrain 0.2\nskull 0.02\nscalp 0.5",
    ],
)
def test_conductivities_with_any_separator_and_unit(text, tmp_path):
    (tmp_path / "a.cond").write_text(text)
    found = read_conductivities(tmp_path / "a.cond")
    if isinstance(found, dict):
        found = [found[name] for name in ("brain", "skull", "scalp")]
    assert found == pytest.approx([0.2, 0.02, 0.5])


def test_microns_and_analyze(tmp_path):
    image = nibabel.Nifti1Image(BLOCK, np.diag([9000, 9000, 9000, 1]))
    image.header.set_xyzt_units("micron")
    image.to_filename(tmp_path / "a.nii")
    assert read_segmentation([tmp_path / "a.nii"], None).volumes[1] == pytest.approx(0.009**3)
    nibabel.AnalyzeImage(BLOCK, np.diag([9, 9, 9, 1])).to_filename(tmp_path / "b.img")
    assert "left and right" in read_segmentation([tmp_path / "b.img"], None).notes[0]


def test_tiny_holes_are_closed_and_a_wide_one_is_not():
    ball = icosphere(0.09, 5)
    height = ball.points[ball.triangles, 2].max(axis=1)
    kept = ball.triangles[height < 0.08999][1:]  # without the pole's fan and one other triangle
    (closed,), (text,) = closed_surfaces("a", hf.Surface(ball.points, kept))
    assert closed.volume == pytest.approx(ball.volume, rel=1e-6)
    assert "closed 2 tiny holes with 9 open edges" in text and "90) mm" in text
    with pytest.raises(hf.HeadFemError, match="not closed"):
        closed_surfaces("a", hf.Surface(ball.points, ball.triangles[height < 0.089]))


def test_a_scalp_that_lies_on_the_skull_is_lifted():
    unit = icosphere(1.0, 3)
    rays = Rotation.from_rotvec([0.3, 0, 0]).apply(unit.points)  # so that the triangles differ
    scalp = hf.Surface(rays * (0.08 + 0.02 * np.clip(rays[:, :1] + 0.4, 0, 0.4)), unit.triangles)
    skull = icosphere(0.08, 3)
    head = hf.mesh_surfaces([icosphere(0.07, 3), skull, scalp], resolution=0.012)
    assert "touches Surface 2 near" in head.notes[0] and not len(inspection.leaks(head))
    assert head.volumes["brain"] + head.volumes["skull"] == pytest.approx(skull.volume)
    assert scalp.project(head.scalp.points).distances.max() < 0.002


def test_a_scalp_that_is_thinner_than_a_millimetre_all_over_is_lifted():
    """As The Virtual Brain's is. Flat triangles of another layout then cross the skull's."""
    skull, outer = icosphere(0.08, 2), icosphere(0.0807, 2)
    scalp = hf.Surface(Rotation.from_rotvec([0.3, 0, 0]).apply(outer.points), outer.triangles)
    head = hf.mesh_surfaces([icosphere(0.07, 2), skull, scalp], resolution=0.024)
    assert head.volumes["brain"] + head.volumes["skull"] == pytest.approx(skull.volume)
    assert not len(inspection.leaks(head))
    assert scalp.project(head.scalp.points).distances.max() < 0.002


def test_surfaces_that_touch_everywhere_are_refused():
    with pytest.raises(hf.HeadFemError, match="too much to repair"):
        hf.mesh_surfaces([icosphere(radius, 3) for radius in (0.07, 0.08, 0.0801)])


def test_scaled_copies_of_a_surface_give_no_flat_cell():
    rays = hf.spiral_points(400)
    balls = [hf.Surface(r * rays / 1e3, ConvexHull(rays).simplices) for r in (70, 80, 90)]
    head = hf.mesh_surfaces(balls, resolution=0.014)
    volumes = tetrahedra.cell_volumes(head.points, head.cells)
    assert volumes.min() > 1e-3 * volumes.mean()


@pytest.mark.parametrize(
    ("name", "sigma", "role"),
    [
        ("Cerebellum White Matter", 0.14, "brain"),
        ("Thalamus", 0.33, "brain"),
        ("Skull Diploe", 0.025, "bone"),
        ("Skull Inner Table", 0.008, "bone"),
        ("Epidermis/Dermis", 0.43, "soft"),
        ("Subcutaneous Adipose Tissue", 0.078, "soft"),
        ("Air Internal - Frontal Sinus", 1e-5, "air"),
        ("CSF Ventricles", 1.79, "fluid"),
        ("Cranial Nerve VII - Facial", 0.14, None),
    ],
)
def test_common_names(name, sigma, role, caplog):
    assert anatomy.make_tissues([name], None)[0].conductivity == sigma
    assert anatomy.role(name) == role and f"{name} as " in caplog.text


def test_a_name_follows_the_users_value_and_is_no_guess():
    assert anatomy.make_tissues(["thalamus"], {"grey": 0.2})[0].conductivity == 0.2
    for name in "brain tumour", "skull defect", "inner_skull":
        with pytest.raises(hf.HeadFemError, match="no default conductivity"):
            anatomy.make_tissues([name], None)


def test_a_file_of_conductivities_goes_with_any_head(eggs, egg_head, tmp_path):
    egg_head.save(stored := tmp_path / "a.head")
    path = tmp_path / "a.cond"
    for text in "0.2 0.02\n0.5", "Air 0\nSkin 0.5\nBrain 0.2\nSkull 0,02":
        path.write_text(text)
        for head in (
            hf.read_head(stored, None, path),
            hf.mesh_surfaces(eggs, path, resolution=0.012),
        ):
            assert [tissue.conductivity for tissue in head.tissues] == [0.2, 0.02, 0.5]
    for text, words in (
        ("", "no conductivities"),
        ("4e-4 1e-5 3e-4", "S/mm"),
        ("1 nan 1", "nan"),
        ("330 10 430", "mS/m"),
    ):
        path.write_text(text)
        with pytest.raises(hf.HeadFemError, match=words):
            hf.read_head(stored, None, path)
