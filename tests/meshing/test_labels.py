"""Heads from label volumes. Most are small, with 2 mm voxels, to be quick."""

import pickle

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import headfem as hf
from headfem.core import limits
from headfem.geometry.levels import Grid
from headfem.head import inspect as inspection
from headfem.head.anatomy import having, numbered_tissues
from headfem.head.mesh import mesh_of
from headfem.meshing import labels as label_meshing
from headfem.meshing.volume.read import read_segmentation

TISSUES = {1: "scalp", 2: "skull", 3: "csf", 4: "grey", 5: "white", 6: "air"}
X, Y, Z = np.ogrid[-47:48:2, -53:54:2, -49:50:2]


def within(radius, x=0, y=0, z=0):
    return (X - x) ** 2 + (Y - y) ** 2 + (Z - z) ** 2 < radius**2


def small_head():
    """Lopsided shells, with a ventricle on the right."""
    r = np.sqrt((X - 1) ** 2 + (Y / 1.1) ** 2 + (Z + 2) ** 2)
    layers = [within(8, 10), r < 22, r < 28, r < 31, r < 39, r < 45]
    return np.select(layers, [3, 5, 4, 3, 2, 1]).astype(np.uint8)


def mesh(path, tissues=TISSUES, **options):
    return hf.mesh_labels(path, tissues, **{"resolution": 0.007, **options})


def tissue_at(head, *point):
    return head.tissues[head.labels[mesh_of(head).locate(np.array([point]) / 1e3)[0][0]]].name


def test_bounded_distances_match_scipys():
    mask = np.random.default_rng(0).random((20, 25, 30)) < 0.002
    found = Grid(np.zeros(3), np.diag([1, 2, 0.5]), mask.shape).distance(mask, 6)
    exact = ndimage.distance_transform_edt(~mask, (1, 2, 0.5))
    np.testing.assert_allclose(found, np.minimum(exact, 6), atol=2e-3)


def test_four_shells_in_voxels_give_the_series(write_volume, gain_error):
    model = hf.SphereModel((0.078, 0.080, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43))
    r = np.sqrt(sum(axis**2 for axis in np.ogrid[-94:95, -94:95, -94:95]))
    labels = np.select([r <= 78, r <= 80, r <= 86, r <= 92], [4, 3, 2, 1]).astype(np.uint8)
    head = hf.mesh_labels(write_volume(labels, np.eye(4), "a.nii"), TISSUES, resolution="coarse")
    error, rdm = gain_error(head, model, centre=0.094)
    print(f"median error {error:.2%}, RDM {rdm:.2%}")
    assert error < 0.01 and rdm < 0.005  # the targets are 3 % and 1 %


def test_tissues_keep_their_volumes_and_places(write_volume):
    labels = small_head()
    head = mesh(write_volume(labels), conductivities={"skull": 0.02}, resolution=0.005)
    counted = {TISSUES[k]: 8e-9 * np.count_nonzero(labels == k) for k in range(1, 6)}
    assert head.volumes == pytest.approx(counted, rel=0.1)  # grey and CSF are a few voxels thin
    for group in ["scalp"], ["skull"], ["csf", "grey", "white"]:
        found, wanted = (sum(volumes[n] for n in group) for volumes in (head.volumes, counted))
        assert found == pytest.approx(wanted, rel=0.03)
    assert [t.conductivity for t in head.tissues] == [0.14, 0.33, 1.79, 0.02, 0.43]
    assert (tissue_at(head, 10, 0, 0), tissue_at(head, -10, 0, 0)) == ("csf", "white")
    assert head.cortex.volume == pytest.approx(4 / 3 * np.pi * 1.1 * 0.028**3, rel=0.05)
    grey = head.source_space("cortex", spacing=0.005, depth=0.001)
    assert len(grey) > 200 and set(head.labels[mesh_of(head).locate(grey)[0]]) == {1}
    assert 2 not in head.labels[mesh_of(head).locate(head.source_space(spacing=0.004))[0]]


def test_the_sheet_is_made_once_when_first_needed_and_survives_copies(write_volume, monkeypatch):
    made, make = [], label_meshing.middle_of_grey
    monkeypatch.setattr(label_meshing, "middle_of_grey", lambda *a: made.append(1) or make(*a))
    path = write_volume(small_head())
    head = mesh(path)
    other = head.with_conductivities({"skull": 0.02})
    assert not made
    path.unlink()
    copy = pickle.loads(pickle.dumps(other))
    np.testing.assert_array_equal(copy.cortical_sheet.points, head.cortical_sheet.points)
    assert len(made) == 1


def test_faults_are_closed_and_counted(write_volume):
    labels = small_head()
    labels[within(9, -35) & (labels == 2)] = 3  # CSF touches scalp
    labels[within(9, 0, 48) & (labels == 1)] = 0  # bone touches air
    labels[1:3, 1:3, -3:-1] = 4  # an island
    affine = np.diag([2.0, 2, 2, 1])
    head = mesh(write_volume(labels[:, :, 12:], affine))  # cut off through the brain
    for words in "1 islands (8 voxels)", "box cuts", "of bone touch", "brain touch scalp", "cm³ (":
        assert words in head.notes[0]
    assert not len(inspection.leaks(head)) and inspection.skull_thickness(head).min() > 0.0005
    assert having(head.tissues, "soft")[
        head.labels[(mesh_of(head).neighbours < 0).any(axis=1)]
    ].all()


@pytest.mark.parametrize("label", [6, 0])
def test_no_electrode_lands_on_the_wall_of_an_air_pocket(label, write_volume):
    labels = small_head()
    labels[within(10, 0, 0, 33) & (labels == 2)] = label
    head = mesh(write_volume(labels))
    assert tissue_at(head, 0, 0, 33) == "air"
    assert (
        head.scalp.project(np.array([[0, 0, 0.037]])).points[0, 2] > 0.041
    )  # the skin is at 42 mm


def test_bones_with_thin_necks_and_tunnels_are_meshed(write_volume):
    labels = np.pad(small_head(), 6)
    noise = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=labels.shape), 2)
    face = ndimage.binary_dilation(labels > 0, iterations=5) & (labels < 2)
    labels[face] = np.where(noise > 0.005, 2, 1)[face]
    labels[ndimage.binary_dilation(labels > 0, iterations=1) & (labels == 0)] = 1
    head = mesh(write_volume(labels))
    assert head.volumes["skull"] == pytest.approx(8e-9 * np.sum(labels == 2), rel=0.15)
    assert not len(inspection.leaks(head))


def test_an_opening_and_a_tissue_of_the_users_own(write_volume):
    labels = small_head()
    labels[within(8, -12)] = 7
    path, tissues = write_volume(labels), {**TISSUES, 7: "tumour"}
    with pytest.raises(hf.HeadFemError, match="no default conductivity for tumour"):
        mesh(path, tissues)
    head = mesh(path, tissues, conductivities={7: 1}, openings=[hf.Opening((0, 0, 0.04), 0.006)])
    assert (tissue_at(head, -12, 0, 0), tissue_at(head, 0, 0, 33)) == ("tumour", "opening")
    assert head.contains([(-0.012, 0, 0)]).all()


def test_every_storage_of_a_volume_reads_the_same(write_volume, tmp_path):
    labels = small_head()
    image = nibabel.load(write_volume(labels))
    expected, paths = read_segmentation([image.get_filename()], None), []
    for i, turn in enumerate([[[0, -1], [1, 1], [2, 1]], [[2, 1], [0, -1], [1, -1]]]):
        for form in "sform", "qform":
            turned = image.as_reoriented(np.array(turn))
            stored = nibabel.Nifti1Image(np.asarray(turned.dataobj), None)
            getattr(stored, f"set_{form}")(turned.affine, 1)
            paths.append(tmp_path / f"{form}{i}.nii")
            nibabel.save(stored, paths[-1])
    paths.append(tmp_path / "a.mgz")
    nibabel.save(nibabel.MGHImage(labels, image.affine), paths[-1])
    paths.append(write_volume(labels[..., None], name="frame.nii"))
    paths.append(write_volume(labels, np.diag([1e-3] * 3 + [1]) @ image.affine, "metres.nii"))
    paths.append(write_volume(labels * np.float32(1.012), name="scaled.nii"))
    for path in paths:
        found = read_segmentation([path], None)
        assert np.array_equal(found.labels, labels)
        np.testing.assert_allclose(found.affine, expected.affine, atol=1e-8)
    assert "rounded" in found.notes[0]


def test_anisotropic_and_oblique_voxels_give_the_same_head(write_volume):
    plain = mesh(write_volume(small_head()))
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    affine = np.eye(4)
    affine[:3] = turn @ [[2, 0, 0, -47], [0, 2, 0, -53], [0, 0, 0.5, -49.75]]
    head = mesh(write_volume(np.repeat(small_head(), 4, axis=2), affine))
    assert head.volumes == pytest.approx(plain.volumes, rel=0.04)
    assert np.median(plain.scalp.project(head.scalp.points @ turn).distances) < 0.0003


def test_spms_probability_maps(write_volume):
    labels = np.array([6, 5, 4, 3, 1, 2])[small_head()]
    maps = [ndimage.gaussian_filter(np.float32(labels == k), 0.5) for k in range(1, 7)]
    files = [write_volume(values, name=f"c{i}.nii") for i, values in enumerate(maps, 1)]
    stack = write_volume(np.stack([255 * m for m in maps[:5]], axis=3).astype(np.uint8))
    assert np.mean(read_segmentation([stack], None).labels == labels % 6) > 0.999
    head = mesh(files, "SPM")
    assert sum(head.volumes.values()) == pytest.approx(8e-9 * np.sum(labels < 6), rel=0.02)
    assert "air" not in head.volumes
    with pytest.raises(hf.HeadFemError, match="more than one tissue"):
        mesh([files[3]] * 3, "fieldtrip")


@pytest.mark.parametrize(
    ("change", "tissues", "words"),
    [
        (lambda v: ndimage.shift(np.float32(v), 0.4, order=1), TISSUES, "resampled linearly"),
        (lambda v: np.int16(ndimage.gaussian_filter(50.0 * v, 1)), TISSUES, "T1 image"),
        (lambda v: v, {1: "scalp", 2: "skull", 3: "csf"}, r"no tissue: 4 \(\d+.*cm³\), 5 \("),
        (lambda v: v, None, "give a preset"),
        (lambda v: v, "simnibs", "do not match"),
        (lambda v: v, "brainsuite", "simnibs, spm"),
        (lambda v: 0 * v, TISSUES, "zero everywhere"),
        (lambda v: v[:, :, 20:21], TISSUES, "whole head"),
        (lambda v: np.minimum(v, 2), TISSUES, "no brain"),
    ],
)
def test_refusals(change, tissues, words, write_volume):
    with pytest.raises(hf.HeadFemError, match=words):
        mesh(write_volume(change(small_head())), tissues)


def test_linear_resampling_of_simnibs_labels_is_refused(write_volume):
    labels = np.array([0, 5, 7, 3, 2, 1], np.uint8)[small_head()]
    names = numbered_tissues("simnibs")
    read_segmentation([write_volume(labels)], None).check(names)
    with pytest.raises(hf.HeadFemError, match="resampled linearly"):
        read_segmentation([write_volume(ndimage.shift(labels, 0.4, order=1))], None).check(names)


@pytest.mark.parametrize(
    ("numbers", "tissues"), [([0, 5, 7, 3, 2, 1, 0], "simnibs"), (range(7), TISSUES)]
)
def test_linear_resampling_into_integers_is_refused(numbers, tissues, write_volume):
    labels = small_head()
    labels[within(16, 0, 0, 33) & (labels == 2)] = 6
    labels = np.array(numbers, np.uint8)[labels]
    with pytest.raises(hf.HeadFemError, match=r"film of brain or CSF.*nearest neighbour"):
        mesh(write_volume(ndimage.shift(labels, 0.4, order=1)), tissues)


@pytest.mark.parametrize("numbers", [[4, 3, 2, 1], [1, 2, 3, 4]])
def test_layers_thinner_than_a_voxel_are_not_taken_for_resampling(numbers, write_volume):
    labels = np.select([within(radius) for radius in (40, 41, 42, 44)], numbers).astype(np.uint8)
    names = dict(zip(numbers, ["brain", "csf", "skull", "scalp"], strict=True))
    assert set(mesh(write_volume(labels), names).volumes) == set(names.values())


def test_a_cut_off_file_and_too_many_voxels(write_volume, monkeypatch):
    path = write_volume(small_head())
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(hf.HeadFemError, match="cut off"):
        mesh(path)
    monkeypatch.setitem(limits.LIMITS, "voxels", 1000)  # judged by the header alone
    with pytest.raises(hf.HeadFemError, match=r"past the limit.*1 mm would fit"):
        mesh(path)


@pytest.mark.parametrize("name", ["colin27/colin27_mcx_6tissue", "usc-19-5/usc19-5_6tissue"])
def test_real_volumes_keep_their_tissues_and_do_not_leak(name, data):
    path = data / f"{name}.nii.gz"
    head = hf.mesh_labels(path, "mcx", resolution="coarse")
    counts, got = 1e-9 * np.bincount(np.ravel(nibabel.load(path).dataobj)), head.volumes
    found = got["scalp"], got["skull"], got["csf"] + got["grey"] + got["white"]
    np.testing.assert_allclose(found, (counts[1], counts[2], counts[3:6].sum()), rtol=0.05)
    assert not len(inspection.leaks(head))
