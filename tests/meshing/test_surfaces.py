"""Heads from surface files, as people have them."""

import meshio
import mne
import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import headfem as hf
from headfem.geometry.surface import icosphere
from headfem.head import inspect as inspection
from headfem.meshing.formats.surface_sets import read_layers
from headfem.meshing.triangles.crossings import find_faults, winding_numbers

NAMES = "inner_skull", "outer_skull", "outer_skin"


def write(path, surface, scale=1e3):
    points, triangles = scale * surface.points, surface.triangles
    rows = [" ".join(map(repr, row)) for row in points.tolist()]
    faces = [" ".join(map(str, row)) for row in triangles.tolist()]
    if path.suffix in ("", ".surf"):
        nibabel.freesurfer.write_geometry(path, points, triangles)
    elif path.suffix == ".gii":
        arrays = (triangles.astype("i4"), "triangle"), (points.astype("f4"), "pointset")
        parts = [nibabel.gifti.GiftiDataArray(*array) for array in arrays]
        nibabel.save(nibabel.GiftiImage(darrays=parts), path)
    elif path.suffix == ".tri":
        count = f"- {len(faces)} {len(faces)} {len(faces)}"
        path.write_text("\n".join([f"- {len(rows)}", *(f"{r} 0 0 1" for r in rows), count, *faces]))
    elif path.suffix == ".bnd":
        lines = [f"NumberPositions= {len(rows)}", "UnitPosition mm", "Positions", *rows]
        path.write_text("\n".join([*lines, f"NumberPolygons= {len(faces)}", "Polygons", *faces]))
    else:
        options = {"binary": "binary" in path.name} if path.suffix in (".stl", ".ply") else {}
        meshio.write_points_cells(path, points, [("triangle", triangles.astype("i4"))], **options)
    return path


def mesh(surfaces, **options):
    return hf.mesh_surfaces(surfaces, **{"resolution": 0.012, **options})


def assert_same(head, other):
    assert np.array_equal(head.points, other.points) and np.array_equal(head.cells, other.cells)
    assert np.array_equal(head.conductivity, other.conductivity)


def bumped(surface, height, width=0.012):
    """The surface with a hill on its top."""
    away = np.linalg.norm(surface.points - surface.points[surface.points[:, 2].argmax()], axis=1)
    lift = height * np.exp(-((away / width) ** 2))
    return hf.Surface(surface.points + lift[:, None] * (0, 0, 1), surface.triangles)


def test_the_given_surfaces_are_kept_exactly(eggs, egg_head):
    volumes = np.cumsum(list(egg_head.volumes.values()))
    np.testing.assert_allclose(volumes, [surface.volume for surface in eggs], rtol=1e-12)
    assert egg_head.notes == ()


@pytest.mark.parametrize(
    "ending",
    [
        ".surf",
        "",
        ".gii",
        ".stl",
        "binary.stl",
        ".ply",
        "binary.ply",
        ".off",
        ".obj",
        ".tri",
        ".bnd",
    ],
)
def test_every_format_gives_the_same_head(ending, eggs, egg_head, tmp_path):
    folder = tmp_path / "Köpfe und 頭"
    folder.mkdir()
    head = mesh([write(folder / f"{n}{ending}", s) for n, s in zip(NAMES, eggs, strict=True)])
    assert head.volumes == pytest.approx(egg_head.volumes, rel=1e-6)


def test_order_orientation_and_doubled_triangles_change_nothing(eggs, egg_head):
    turn = np.random.default_rng(0).random((len(eggs[0].triangles), 1)) < 0.5
    triangles = eggs[0].triangles
    changed = [triangles[:, ::-1], np.where(turn, triangles, triangles[:, ::-1])]
    changed.append(np.vstack([triangles, triangles[7, ::-1]]))
    surfaces = [hf.Surface(s.points, new) for s, new in zip(eggs, changed, strict=True)]
    head = mesh([surfaces[2], surfaces[0], surfaces[1]])
    assert_same(head, egg_head)
    assert "dropped 1 doubled" in head.notes[0]


def test_conductivities_go_from_the_inside_out_whatever_the_order(eggs, caplog):
    head = mesh(eggs[::-1], conductivities=(0.33, 0.01, 0.43))
    assert [tissue.conductivity for tissue in head.tissues] == [0.33, 0.01, 0.43]
    assert "0.33 inside Surface 3" in caplog.text


@pytest.mark.parametrize(("scale", "unit"), [(1, "m"), (100, "cm"), (1000, "mm")])
def test_units_are_recognised_or_named(scale, unit, eggs, egg_head, tmp_path):
    files = [write(tmp_path / f"{i}.off", s, scale) for i, s in enumerate(eggs)]
    head = mesh(files)
    assert head.volumes == pytest.approx(egg_head.volumes) and f"read in {unit}." in head.notes[0]
    with pytest.raises(hf.HeadFemError, match=f"likely unit is {unit}"):
        mesh(files, unit="m" if unit != "m" else "mm")


@pytest.mark.parametrize(("scale", "unit"), [(1, "m"), (100, "cm")])
def test_files_in_different_units_are_named(scale, unit, eggs, tmp_path):
    paths = [write(tmp_path / f"{i}.off", egg, 1e3 if i else scale) for i, egg in enumerate(eggs)]
    with pytest.raises(hf.HeadFemError, match=rf"0\.off.*2\.off.*likely units are {unit} and mm"):
        mesh(paths)


def test_a_dense_surface_smaller_than_a_cell_survives(eggs):
    lesion = icosphere(0.002, 3)
    head = mesh([lesion, *eggs], tissues=["white", "grey", "skull", "scalp"])
    assert head.volumes["white"] == pytest.approx(lesion.volume, rel=0.2)


def test_a_unit_sphere_needs_its_scale(tmp_path):
    file = write(tmp_path / "ball.off", icosphere(1.0, 2), 1)
    with pytest.raises(hf.HeadFemError, match="unit sphere"):
        mesh(file)
    assert np.linalg.norm(mesh(file, unit=0.09).points, axis=1).max() == pytest.approx(0.09)


def test_a_subjects_folder_and_a_bem_file(eggs, egg_head, tmp_path):
    folder = tmp_path / "sub/bem/watershed"
    folder.mkdir(parents=True)
    with pytest.raises(hf.HeadFemError, match="watershed_bem"):
        mesh(tmp_path / "sub")
    for name, surface in zip(NAMES, eggs, strict=True):
        write(folder / f"sub_{name}_surface", surface)
    assert mesh(tmp_path / "sub").volumes == pytest.approx(egg_head.volumes, rel=1e-6)
    for name, surface in zip(NAMES, eggs, strict=True):
        write(folder.parent / f"{name}.surf", surface)
    model = mne.make_bem_model("sub", None, (0.33, 0.01, 0.43), tmp_path, verbose="error")
    mne.write_bem_surfaces(tmp_path / "sub-bem.fif", model)
    head = mesh(tmp_path / "sub-bem.fif")
    assert head.volumes == pytest.approx(egg_head.volumes, rel=1e-5)
    assert [tissue.conductivity for tissue in head.tissues] == [0.33, 0.01, 0.43]


@pytest.mark.parametrize(
    "geometry",
    [
        'Interfaces 3\nInterface B: "1.tri"\nInterface A: "0.tri"\nInterface C: "2.tri"\n'
        "Domains 4\nDomain Scalp: B -C\nDomain Brain: -A\nDomain Air: C\nDomain Skull: A -B",
        "Interfaces 3 Mesh\n1.tri\n0.tri\n2.tri\n"
        "Domains 4\nDomain Scalp 1 -3\nDomain Brain -2\nDomain Air 3\nDomain Skull 2 -1",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_openmeeg_geometries(geometry, encoding, eggs, tmp_path, caplog):
    for i, surface in enumerate(eggs):
        write(tmp_path / f"{i}.tri", surface)
    (tmp_path / "head.geom").write_text(f"# Domain Description\n\n{geometry}", encoding)
    (tmp_path / "head.cond").write_text(
        "# S/m\nAir 0\nScalp 0,4\n\nBrain 0.3\nSkull 0.01", encoding
    )
    layers = read_layers([tmp_path / "head.geom"])[0]
    assert {x.name: x.conductivity for x in layers} == {"0.tri": 0.3, "1.tri": 0.01, "2.tri": 0.4}
    assert ".cond" not in caplog.text
    (tmp_path / "head.cond").write_text("")
    read_layers([tmp_path / "head.geom"])
    assert "head.cond lacks a conductivity" in caplog.text


def test_a_missing_triangle_is_reported_by_its_edges(eggs):
    with pytest.raises(hf.HeadFemError, match=r"Surface 2 is not closed: it has 3 open edges, at"):
        mesh([eggs[0], hf.Surface(eggs[1].points, eggs[1].triangles[1:]), eggs[2]])


@pytest.mark.parametrize(
    ("layer", "height"), [(0, 0.0069), (0, 0.009), (1, 0.01), (1, -0.009), (2, -0.01)]
)
def test_small_crossings_are_repaired_and_reported(layer, height, eggs):
    surfaces = [bumped(s, height) if i == layer else s for i, s in enumerate(eggs)]
    head = mesh(surfaces)
    assert "crosses or touches" in head.notes[0] and " mm: repaired by moving" in head.notes[0]
    assert head.volumes["brain"] == pytest.approx(surfaces[0].volume)
    assert sum(head.volumes.values()) == pytest.approx(surfaces[2].volume, rel=0.003)
    assert not len(inspection.leaks(head))


def test_a_surface_that_crosses_itself_is_smoothed_there(eggs):
    points = eggs[0].points.copy()
    points[points[:, 2].argmax()] += (0.016, 0.003, -0.002)
    folded = hf.Surface(points, eggs[0].triangles)
    assert len(find_faults([folded], 0).places)
    head = mesh([folded, *eggs[1:]])
    assert "Surface 1 crosses itself near" in head.notes[0]
    assert head.volumes["brain"] == pytest.approx(eggs[0].volume, rel=0.005)


@pytest.mark.parametrize("height", [0.04, -0.17])
def test_a_spike_is_pulled_back_and_nothing_else_moves(height, eggs, egg_head):
    head = mesh([bumped(eggs[0], height, 0.001), *eggs[1:]])
    assert len(head.notes) == 1 and "moving 1 of its points" in head.notes[0]
    assert head.volumes == pytest.approx(egg_head.volumes, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: bumped(s, 0.02, 0.03), r"Surface 2 crosses or touches Surface 1 near \(.*\) mm"),
        (lambda s: hf.Surface(s.points + 0.01, s.triangles), "too much to repair"),
        (lambda s: hf.Surface(s.points + 0.1, s.triangles), "does not lie inside"),
        (lambda s: hf.Surface(s.points * 82 / 75, s.triangles), "Give each layer once"),
        (lambda s: hf.Surface(s.points * np.nan, s.triangles), "not finite"),
    ],
)
def test_large_faults_are_refused(change, words, eggs):
    with pytest.raises(hf.HeadFemError, match=words):
        mesh([change(eggs[0]), *eggs[1:]])


def test_dense_surfaces_are_reduced_and_still_give_the_series(gain_error):
    model = hf.SphereModel((0.078, 0.08, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43))
    head = mesh([icosphere(radius, 5) for radius in model.radii], resolution=0.011)
    assert len(head.cells) < 30_000 and "reduced from 10,242" in head.notes[0]
    assert gain_error(head, model)[0] < 0.02


def test_coarse_surfaces_are_subdivided_without_changing_shape(eggs):
    head = mesh(eggs[0], resolution=0.005)
    assert len(head.cortex.points) > 2 * 4 * 642
    assert head.volumes == pytest.approx({"brain": eggs[0].volume})


def test_winding_numbers_tell_inside_from_outside(eggs):
    numbers = winding_numbers(eggs[1], np.vstack([eggs[0].points[:5], eggs[2].points[:5]]))
    np.testing.assert_allclose(numbers, [1] * 5 + [0] * 5, atol=1e-9)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder, small = tmp_path_factory.mktemp("surfaces"), icosphere(0.09, 0)
    endings = ".surf", ".gii", ".tri", ".off", ".bnd", ".stl", "binary.stl", ".ply", "binary.ply"
    return [write(folder / f"a{ending}", small) for ending in endings]


@given(st.floats(0, 1), st.integers(0, 400), st.binary(max_size=3))
def test_a_damaged_file_gives_surfaces_or_a_clear_error(samples, where, lost, junk):
    for file in samples:
        content, damaged = file.read_bytes(), file.with_stem("damaged")
        at = int(where * len(content))
        damaged.write_bytes(content[:at] + junk + content[at + lost :])
        try:
            (layer,) = read_layers([damaged])[0]
        except hf.HeadFemError as error:
            assert damaged.name in str(error)
        else:
            assert np.isfinite(layer.surface.points[layer.surface.triangles]).all()


def test_mnes_sample_is_kept_exactly(data, sample_head):
    folder = data / "mne-sample/subjects/sample"
    head = hf.mesh_surfaces(folder)
    assert_same(head, sample_head)
    assert head.notes == () and len(head.landmarks) == 3 and 70_000 < len(head.cells) < 80_000
    skin = nibabel.freesurfer.read_geometry(folder / "bem/outer_skin.surf")[0] / 1e3
    assert head.scalp.project(skin).distances.max() < 1e-12


def test_openmeegs_head(data):
    head = hf.mesh_surfaces(data / "openmeeg-head/head_model.geom", resolution="coarse")
    assert [tissue.conductivity for tissue in head.tissues] == [1, 0.03, 1]
    assert head.contains(
        np.loadtxt(data / "openmeeg-head/cortex_dipoles_small.txt")[:, :3] / 1e3
    ).all()
