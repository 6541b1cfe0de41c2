"""Atlases, the way to fsaverage and MNE's source spaces, against FreeSurfer's and MNE's own."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from nibabel.freesurfer import read_annot, write_annot
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import headfem as hf
from headfem.geometry.surface import icosphere
from headfem.geometry.transforms import moved
from headfem.head.cortical_sheet import CorticalSheet
from headfem.head.icbm import read_fsaverage5, read_icbm
from headfem.head.morph import fitted_morph
from headfem.head.regions.atlases import read_atlas
from headfem.head.regions.regions import regions_on
from headfem.imaging.currents.image import CurrentImage
from headfem.meshing.folded import middle_of_grey

FSAVERAGE5 = read_fsaverage5()[0].points


@pytest.fixture(scope="module")
def regions(folded_template):
    return folded_template.regions("desikan")


@pytest.fixture(scope="module")
def stranger(folded_template):
    """The template's folds, bent and turned, with no word of where they came from."""
    sheet = folded_template.cortical_sheet
    turn = Rotation.from_euler("xz", [100, 80], degrees=True).as_matrix()
    points = 0.9 * (sheet.points + 0.004 * np.sin(30 * np.roll(sheet.points, 1, axis=1))) @ turn.T
    bent = CorticalSheet(points + 0.1, sheet.triangles, sheet.normals @ turn.T)
    return replace(folded_template, cortical_sheet=bent, to_mni=None)


def image_of(head, amplitude, positions=None):
    sheet = head.cortical_sheet
    return CurrentImage(
        positions=sheet.points if positions is None else positions,
        amplitude=amplitude,
        source="dipole",
        times=np.arange(amplitude.shape[2]) / 100,
        electrodes=hf.Electrodes("ab", [[0, 0, 0.1], [0, 0.1, 0]]),
        data=np.ones((2, amplitude.shape[2])),
        method="mn",
        parameter=1,
        settings={"looseness": 0},
        _head=head,
    )


def names_of(regions):
    return np.array([*regions.names, ""])[regions.labels]


def annots(folder, labels, names=("unknown", "front", "back")):
    colours = np.random.default_rng(0).integers(1, 255, (len(names), 4))
    for side, own in zip(("lh", "rh"), labels, strict=True):
        write_annot(folder / f"{side}.two.annot", own, colours, list(names))
    return folder / "rh.two.annot"


def volume(path, shift=0.0):
    """The standard brain in MNI space: 7 in front of y = -20 mm, and 9 behind."""
    grid, t1 = read_icbm("t1")
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = 1e3 * grid.origin + shift
    y = 1e3 * grid.origin[1] + np.arange(t1.shape[1])[:, None]
    labels = ((t1 > 0) * np.where(y > -20, 7, 9))[::2, ::2, ::2].astype(np.int16)
    nibabel.Nifti1Image(labels, affine).to_filename(path)
    return path


def test_the_template_has_freesurfers_own_labels(folded_template, regions, data):
    files = [data / f"known-sources/fsaverage/{side}.aparc.annot" for side in ("lh", "rh")]
    truth = np.array(
        [
            [f"{names[k].decode()}-{file.name[:2]}" for k in labels[:10242]]
            for file in files
            for labels, _, names in [read_annot(file)]
        ]
    )[*folded_template.cortical_sheet.vertices.T]
    named = regions.labels >= 0
    assert len(regions.names) == 68 and named.mean() > 0.9
    assert np.mean(names_of(regions)[named] == truth[named]) > 0.95  # abagen resampled them
    own = folded_template.regions(files[1])
    np.testing.assert_array_equal(names_of(own)[own.labels >= 0], truth[own.labels >= 0])


def test_a_real_person_gets_four_fifths_of_freesurfers_labels(data, benchmark_script):
    script = benchmark_script("regions")
    subject = data / "freesurfer-seeg"
    aseg = script.read_aseg(subject)
    white = np.isin(aseg.values, script._WHITE)
    grey = ~white & ~np.isin(aseg.values, script._NO_BRAIN)
    sheet = middle_of_grey(aseg.grid, grey, white, grey).sheet()  # with the cerebellum
    morph = fitted_morph(sheet, moved(script.read_talairach(subject), sheet.points))
    found = regions_on(morph, read_atlas("desikan"))
    truth = script.true_names(subject, sheet.points)
    assert script.agreement(found, truth) > 0.8
    assert np.mean(found.labels[truth == ""] < 0) > 0.5


def test_a_head_in_any_pose_finds_its_regions_and_fsaverage(stranger, regions, folded_template):
    assert np.mean(names_of(stranger.regions()) == names_of(regions)) > 0.85
    heights = folded_template.cortical_sheet.points[:, 2]
    found = stranger.to_fsaverage(heights)
    cortex = found.data[:, 0] != 0
    assert found.subject == "fsaverage" and cortex.mean() > 0.9
    assert np.median(np.abs(found.data[:, 0] - FSAVERAGE5[:, 2])[cortex]) < 0.0015


def test_what_is_no_human_cortex_is_refused(ball, template):
    for head, words in (
        (replace(ball, cortical_sheet=icosphere(0.07, 4)), "not shaped like"),
        (template, "folded template"),
    ):
        with pytest.raises(hf.HeadFemError, match=words):
            head.regions()
    with pytest.raises(hf.HeadFemError, match="no way to fsaverage"):
        ball.to_fsaverage(np.zeros(3))


@pytest.mark.parametrize("who", ["folded_template", "stranger"])
def test_courses_are_mnes_mean_flip_on_our_source_spaces(who, request, tmp_path):
    head = request.getfixturevalue(who)
    sheet, regions = head.cortical_sheet, head.regions()
    values = np.random.default_rng(0).normal(size=(len(sheet.points), 3))
    image = image_of(head, sheet.normals[:, :, None] * values[:, None])
    image = replace(image, normals=sheet.normals)
    head.source_spaces().save(tmp_path / "a-src.fif", verbose="error")
    src = mne.read_source_spaces(tmp_path / "a-src.fif", verbose="error")
    estimate = image.to_mne(src)
    theirs = estimate.extract_label_time_course(regions.to_mne(), src, "mean_flip", verbose="error")
    np.testing.assert_allclose(regions.courses(image), theirs, atol=1e-3)
    np.testing.assert_allclose(
        head.to_fsaverage(estimate).data, image.to_fsaverage().data, atol=1e-9
    )
    assert mne.spatial_src_adjacency(src, verbose="error").shape[0] == len(values)


def test_a_grid_reaches_fsaverage(folded_template, regions, tmp_path):
    grid = folded_template.source_space(spacing=0.008)
    place = FSAVERAGE5[regions.to_mne(fsaverage=True)[regions.names.index("precuneus-lh")].vertices]
    bump = np.exp(-np.sum((grid - place.mean(axis=0) + [0.004, 0, 0]) ** 2, axis=1) / 0.01**2)
    image = image_of(folded_template, bump[:, None, None] * np.ones((3, 2)), grid)
    estimate = image.to_fsaverage(normal=False)
    assert np.linalg.norm(FSAVERAGE5[estimate.data[:, 0].argmax()] - place.mean(axis=0)) < 0.01
    assert image.peaks(1).regions == ["precuneus-lh"]
    image.save(tmp_path / "a.npz")
    with pytest.raises(hf.HeadFemError, match="does not know its head"):
        hf.load(tmp_path / "a.npz").to_fsaverage()
    again = hf.load(tmp_path / "a.npz").to_fsaverage(folded_template, normal=False)
    np.testing.assert_array_equal(again.data, estimate.data)


def test_atlases_from_files(folded_template, tmp_path):
    y = folded_template.cortical_sheet.points[:, 1]
    front = 1 + (FSAVERAGE5[:, 1].reshape(2, -1) < -0.02)
    (tmp_path / "two.tsv").write_text("index\tname\n7\tfront\n9\tback\n")
    for side, own in zip("LR", front, strict=True):
        image = nibabel.GiftiImage(darrays=[nibabel.gifti.GiftiDataArray(np.int32(own))])
        for key, name in (1, "front"), (2, "back"):
            image.labeltable.labels.append(label := nibabel.gifti.GiftiLabel(key))
            label.label = name
        image.to_filename(tmp_path / f"hemi-{side}_two.label.gii")
    finer = np.tile(front, 4)[:, :40962]
    for file in (
        annots(tmp_path, finer),
        tmp_path / "hemi-L_two.label.gii",
        volume(tmp_path / "two.nii.gz"),
    ):
        found = folded_template.regions(file)
        assert found.names == ("front-lh", "back-lh", "front-rh", "back-rh")
        assert np.mean(np.char.startswith(names_of(found), "front") == (y > -0.02)) > 0.97
        assert found.at([(-0.05, 0.02, 0.02), (0.03, -0.09, 0), (0, 0, 0.2)]) == [
            "front-lh",
            "back-rh",
            None,
        ]


def test_a_subjects_own_annotation_goes_by_its_vertices(folded_template, tmp_path):
    sheet = folded_template.cortical_sheet
    own = replace(sheet, vertices=sheet.vertices * [1, 3], subject="bert")
    front = np.repeat(1 + (FSAVERAGE5[:, 1].reshape(2, -1) < -0.02), 3, axis=1)
    found = replace(folded_template, cortical_sheet=own).regions(annots(tmp_path, front))
    np.testing.assert_array_equal(found.labels % 2 + 1, front[*own.vertices.T])
    assert KDTree(sheet.points).query(found.to_mne()[0].pos)[0].max() == 0


def test_an_atlas_in_the_wrong_space_is_refused(folded_template, tmp_path):
    def refused(file, words):
        with pytest.raises(hf.HeadFemError, match=words):
            folded_template.regions(file)

    refused(volume(tmp_path / "native.nii", shift=12), "not in MNI space")
    refused(annots(tmp_path, np.ones((2, 32492), int)), "another space")
    names = [f"r{k}" for k in range(30)]
    refused(annots(tmp_path, np.arange(2 * 163842).reshape(2, -1) * 7 % 29, names), "scattered")
    (tmp_path / "lh.two.annot").unlink()
    refused(tmp_path / "rh.two.annot", "lh.two.annot")
    refused("destrieux", "no atlas")
