"""A synthetic T1, painted from known labels: tilted, shrunk, far from the origin, biased, noisy."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import headfem as hf
from headfem.cli.main import app
from headfem.geometry.images import Image, affine_of, grid_of
from headfem.geometry.transforms import affine, moved
from headfem.head.fsaverage import read_fsaverage
from headfem.head.icbm import FSAVERAGE_TO_ICBM
from headfem.head.inspect import leaks
from headfem.head.mesh import mesh_of
from headfem.meshing.template import template_volume
from headfem.meshing.volume.read import read_segmentation
from headfem.pipelines import t1
from headfem.segmentation import checks, mesh
from headfem.segmentation.scan import read_scan
from headfem.segmentation.survey import appearance_of, kind_of, survey_of
from headfem.segmentation.t2 import aligned_t2

VOXEL = 0.002
T1, T2 = [0, 80, 8, 25, 65, 100], [0, 60, 8, 200, 110, 75]  # outside, scalp, skull, CSF, ...
TURN = Rotation.from_rotvec([18, -10, 14], degrees=True).as_matrix()
PLACED = nibabel.affines.from_matvec(0.85 * TURN, [0.3, -0.2, 0.5])  # from fsaverage to the scan
MM = np.diag([1e3, 1e3, 1e3, 1])


@pytest.fixture(scope="module")
def truth():
    """The labels, on axes that run backwards, upwards and to the left."""
    volume = template_volume(VOXEL)
    axes = VOXEL * np.array([[0, 0, -1], [-1, 0, 0], [0, 1, 0]])
    grid = grid_of(nibabel.affines.from_matvec(axes, [0.39, -0.11, 0.42]), (104, 86, 90))
    labels = Image(grid_of(PLACED @ volume.affine, volume.labels.shape), volume.labels)
    return labels.on(grid, order=0)


def painted(truth, levels, path):
    values = ndimage.gaussian_filter(np.float32(levels)[truth.values], 0.4)
    values *= np.linspace(0.75, 1.3, len(values))[:, None, None]
    real, imaginary = np.random.default_rng(0).normal(0, 2.5, (2, *values.shape))
    values = np.float32(np.hypot(values + real, imaginary))
    nibabel.Nifti1Image(values, MM @ affine_of(truth.grid)).to_filename(path)
    return path


@pytest.fixture(scope="module")
def found(truth, tmp_path_factory):
    return hf.segment_mri(painted(truth, T1, tmp_path_factory.mktemp("scan") / "T1.nii"))


@pytest.fixture(scope="module")
def folder(found, tmp_path_factory):
    """What ``headfem mesh mri`` writes. The scan is not segmented a second time."""
    folder = tmp_path_factory.mktemp("out")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mesh, "unchecked_segmentation", lambda *paths: found)
        words = f"-o {folder}/sub.head --labels {folder}/labels.nii.gz --resolution 8"
        app(["mesh", "mri", "T1.nii", *words.split()], standalone_mode=False)
    return folder


@pytest.fixture(scope="module")
def head(folder):
    return hf.read_head(folder / "sub.head")


def test_the_labels_are_those_that_were_painted(truth, folder):
    stored = nibabel.load(folder / "labels.nii.gz")
    np.testing.assert_allclose(stored.affine, MM @ affine_of(truth.grid), atol=1e-3)
    labels = np.asarray(stored.dataobj)
    for label, least in ((5, 0.85), (4, 0.75)):
        ours, theirs = labels == label, truth.values == label
        assert 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()) > least
    for within, most in (range(1, 7), 0.0015), (range(2, 6), 0.0025), (range(3, 6), 0.002):
        ours, theirs = np.isin(labels, within)[:, 40:], np.isin(truth.values, within)[:, 40:]
        border = theirs & ~ndimage.binary_erosion(theirs, border_value=1)
        assert VOXEL * (ours ^ theirs).sum() / border.sum() < most  # the mean gap
    assert (folder / "sub-tissues.png").stat().st_size > 50_000


def test_the_head_knows_mni_space_and_its_landmarks(head):
    inner, _, marks = read_fsaverage()
    errors = moved(head.to_mni @ PLACED, inner.points) - moved(FSAVERAGE_TO_ICBM, inner.points)
    assert np.linalg.norm(errors, axis=1).mean() < VOXEL
    for name, place in marks.items():  # people disagree on them by as much
        assert np.linalg.norm(head.landmarks[name] - moved(PLACED, place)) < 0.006
    assert not len(leaks(head)) and 1.1 < head.thickness_error < 2


def test_a_montage_aligns_with_no_further_input(head, template):
    ours, theirs = (hf.align_electrodes(h, "biosemi32").electrodes for h in (head, template))
    gaps = np.linalg.norm(ours.positions - moved(PLACED, theirs.positions), axis=1)
    assert gaps.mean() < 0.005


def test_a_trans_to_another_origin_is_refused(head):
    cap = hf.align_electrodes(head, "biosemi32").electrodes
    noise = np.random.default_rng(0).normal(0, 0.001, (32, 3))
    cap = hf.Electrodes(cap.names, cap.positions + noise)
    assert hf.align_electrodes(head, cap, trans=np.eye(4)).method == "trans"
    with pytest.raises(hf.HeadFemError, match="surface RAS"):
        hf.align_electrodes(head, cap, trans=np.eye(4) + 0.008 * np.eye(4, k=3))


def test_the_sheet_lies_in_grey_matter_and_faces_away_from_white(head, truth):
    sheet = head.cortical_sheet
    np.testing.assert_array_equal(head.source_space("cortex"), sheet.points)
    assert sheet.areas.sum() > 1.2 * head.cortex.areas.sum()
    assert np.mean(truth.at(sheet.points, order=0) == 4) > 0.75
    cells = mesh_of(head).locate_enclosed(sheet.points)[0]
    assert {head.tissues[i].name for i in head.labels[cells]} <= {"grey", "white"}
    under, over = (truth.at(sheet.points + d * sheet.normals, order=0) for d in (-0.003, 0.003))
    assert np.mean(under == 5) > 0.7 and np.mean(over == 5) < 0.1


def test_a_result_that_fails_its_checks_is_drawn_and_refused(found, tmp_path, monkeypatch):
    tissues = found.working
    thick = replace(tissues.skull, outer=tissues.skull.outer + 0.01)
    unlike = replace(tissues.brain, likeness=0.4)
    faults = checks.faults_of(replace(tissues, skull=thick, brain=unlike))
    assert len(faults) == 2 and "thickness" in faults[0] and "correlation" in faults[1]
    failed = replace(found, faults=faults, working=replace(tissues, brain=unlike))
    with pytest.raises(hf.HeadFemError, match=r"fail their checks.*which way is up.*force=True"):
        hf.mesh_mri(failed)
    monkeypatch.setattr(mesh, "unchecked_segmentation", lambda *paths: failed)
    with pytest.raises(hf.HeadFemError, match=r"Look at .*a\.svg"):
        t1.head_of_scan("T1.nii", tmp_path / "a.svg")
    assert "fails its checks" in (tmp_path / "a.svg").read_text()


def test_a_doubtful_part_of_the_skull_is_named(found):
    tissues = found.working
    cues = np.zeros_like(tissues.skull.cues)
    cues[moved(found.to_mni, tissues.rays.hull.points)[:, 1] > 0.045] = 2
    spoilt = replace(tissues, skull=replace(tissues.skull, cues=cues))
    assert "above all at the forehead." in checks.remarks("T1.nii", spoilt, VOXEL)[1]


@pytest.mark.parametrize("name", ["labels.nii.gz", "labels.mgz"])
def test_saved_labels_know_their_tissues_and_their_place(found, name, tmp_path):
    found.save(tmp_path / name)
    np.testing.assert_array_equal(nibabel.load(tmp_path / name).dataobj, found.labels)
    volume = read_segmentation([tmp_path / name], None)
    assert list(volume.named({}).values()) == ["scalp", "skull", "csf", "grey", "white", "air"]
    assert volume.named({3: "brain"})[3] == "brain"
    np.testing.assert_array_equal(volume.placement.to_mni, found.to_mni)


def test_labels_that_were_moved_lose_their_place(folder, tmp_path):
    stored = nibabel.load(folder / "labels.nii.gz")
    shifted = stored.affine + 5 * np.eye(4, k=3)
    nibabel.Nifti1Image(stored.dataobj, shifted, stored.header).to_filename(tmp_path / "a.nii")
    volume = read_segmentation([tmp_path / "a.nii"], None)
    assert volume.placement is None and "lost its MNI transform" in volume.notes[-1]


def test_saved_labels_mesh_again_with_no_preset(folder, head):
    again = hf.mesh_labels(folder / "labels.nii.gz", resolution=0.012)
    np.testing.assert_array_equal(again.to_mni, head.to_mni)
    assert again.thickness_error == head.thickness_error
    for name, place in head.landmarks.items():
        assert np.linalg.norm(again.landmarks[name] - place) < 0.012  # one cell


def test_a_t2_is_laid_over_the_t1_unless_it_is_of_another_head(truth, found, tmp_path):
    first = read_scan(painted(truth, T1, tmp_path / "T1.nii")).image
    second = read_scan(painted(truth, T2, tmp_path / "T2.nii")).image
    brain = found.working.brain

    def laid_over(linear):
        change = affine(linear, PLACED[:3, 3], PLACED[:3, 3] + [0.02, -0.03, 0.04])
        t2 = Image(grid_of(change @ affine_of(second.grid), second.grid.shape), second.values)
        return aligned_t2(t2, survey_of("T2", t2), survey_of("T1", first), brain)

    aligned = laid_over(Rotation.from_rotvec([8, 4, -5], degrees=True).as_matrix())
    inside = brain.grey | brain.white
    wanted = second.on(brain.scan.grid).values[inside]
    assert np.corrcoef(aligned.image.values[inside], wanted)[0, 1] > 0.9
    assert aligned.levels[0] == pytest.approx(T2[3] / T2[5], rel=0.2)
    assert laid_over(np.diag([0.85, 1.1, 0.9])) is None


def test_a_t1_is_no_t2(truth, tmp_path):
    scan = painted(truth, T1, tmp_path / "scan.nii")
    with pytest.raises(hf.HeadFemError, match=r"looks like a T1.*leave it out"):
        hf.segment_mri(scan, t2=scan)


def test_the_noisy_air_of_an_mp2rage_is_removed(truth, tmp_path):
    image = nibabel.load(painted(truth, T1, tmp_path / "scan.nii"))
    noise = np.random.default_rng(0).uniform(0, 130, image.shape)
    values = np.where(truth.values == 0, noise, image.dataobj)
    nibabel.Nifti1Image(values, image.affine).to_filename(tmp_path / "UNI.nii")
    scan = read_scan(tmp_path / "UNI.nii")
    kept = scan.image.on(truth.grid, order=0).values > 0
    assert "MP2RAGE" in scan.notes[0]
    assert kept[ndimage.binary_erosion(truth.values == 0)].mean() < 0.01
    assert kept[truth.values >= 4].mean() > 0.99
    assert kind_of(appearance_of(survey_of(scan.name, scan.image))) == "T1"


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ([0, 0, 0, *T1[3:]], "skull-stripped"),
        ([0, 1040, 2200, 1010, 1040, 1030], "a CT"),
        ([0, 80, 8, 10, 100, 75], "FLAIR"),
        (T2, "a T2:"),
        ([0, 90, 8, 120, 115, 95], "a PD"),
    ],
)
def test_other_contrasts_are_refused_by_name(levels, words, truth, tmp_path):
    with pytest.raises(hf.HeadFemError, match=words):
        hf.segment_mri(painted(truth, levels, tmp_path / "scan.nii"))


@pytest.mark.parametrize(
    ("change", "side", "words"),
    [
        (lambda v: np.stack([v, v], axis=3), 2, "4D series of 2"),
        (lambda v: np.int16([-1000, 40, 1200, 10, 40, 30])[v], 2, "is a CT"),
        (lambda v: v, 2, "volume of labels"),
        (lambda v: v[:, :, 40:60], 2, "no whole head"),
        (lambda v: v[::3, ::3, ::3], 6, "too thick"),
        (lambda v: 0 * v, 2, "one value"),
    ],
)
def test_other_volumes_are_refused_on_reading(change, side, words, truth, tmp_path):
    image = nibabel.Nifti1Image(change(truth.values), np.diag([side] * 3 + [1]))
    image.to_filename(tmp_path / "scan.nii")
    with pytest.raises(hf.HeadFemError, match=words):
        hf.mesh_mri(tmp_path / "scan.nii")
