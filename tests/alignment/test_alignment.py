"""Caps on heads: aligned where something vouches for it, and else refused with the distances."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import headfem as hf
from headfem.alignment.seat import seated
from headfem.geometry import transforms
from headfem.pipelines.inputs import Anatomy, Inputs
from headfem.pipelines.prepare import prepare
from headfem.sensors.axes import transformed

NOSE_FIRST = transforms.affine(
    np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]), np.zeros(3), np.zeros(3)
)
LIFT = transforms.affine(np.eye(3), np.zeros(3), np.array([0, 0, 0.03]))
POSE = transforms.affine(
    Rotation.from_rotvec([0.5, -0.2, 0.9]).as_matrix(), np.zeros(3), np.array([0.01, -0.04, 0.03])
)


def prepared(recording, head, **anatomy):
    return prepare(Inputs(recording=recording, anatomy=Anatomy(**anatomy)), head)[:2]


@pytest.fixture(scope="module")
def template():
    return hf.template_head("coarse")


@pytest.fixture(scope="module")
def spheres():
    return hf.mesh_spheres(hf.SphereModel((0.08, 0.086, 0.092), (0.33, 0.0042, 0.33)), "coarse")


@pytest.fixture(scope="module")
def person(template):
    """A head that is not the template: narrower and longer."""
    shape = np.array([0.93, 1.04, 0.97])
    marks = {key: point * shape for key, point in template.landmarks.items()}
    return replace(template, points=template.points * shape, landmarks=marks)


@pytest.fixture(scope="module")
def worn(person):
    """Numbered electrodes exactly on that head."""
    points = person.scalp.project([0, -0.02, 0.01] + 0.1 * hf.spiral_points(48, -0.1)).points
    return hf.Electrodes([f"S{i}" for i in range(48)], points, landmarks=person.landmarks)


def bare(cap):
    return hf.Electrodes(cap.names, cap.positions)


def gaps(alignment, cap):
    return np.linalg.norm(alignment.electrodes.positions - cap.positions, axis=1)


def test_electrodes_under_the_skin_are_projected(person, worn, caplog):
    sunk = worn.positions - 0.003 * person.scalp.sampler(worn.positions) @ person.scalp.normals
    found = hf.align_electrodes(person, hf.Electrodes(worn.names, sunk))
    assert found.method == "as given"
    np.testing.assert_allclose(found.distances, 0.003, atol=2e-4)
    assert gaps(found, worn).max() < 1e-3
    assert "median 3.0 mm" in caplog.text


@pytest.mark.parametrize("move", [LIFT, NOSE_FIRST, POSE])
def test_a_cap_in_another_frame_is_aligned_by_landmarks_or_refused(person, worn, move, caplog):
    cap = transformed(move, worn)
    found = hf.align_electrodes(person, cap)
    assert found.method == "landmarks"
    np.testing.assert_allclose(found.transform @ move, np.eye(4), atol=1e-6)
    assert "were off the head by a median" in caplog.text
    for attempt in (
        lambda: hf.align_electrodes(person, bare(cap)),
        lambda: hf.align_electrodes(replace(person, landmarks={}), cap),
        lambda: hf.align_electrodes(person, cap, method="given"),
        lambda: seated(person, bare(cap)),
    ):
        with pytest.raises(hf.HeadFemError, match=r"off the scalp by a median \d+\.\d mm"):
            attempt()


def test_the_scalp_corrects_misplaced_ears(person, worn):
    marks = {k: p + ([0, 0.01, -0.015] if k != "nasion" else 0) for k, p in worn.landmarks.items()}
    cap = transformed(POSE, hf.Electrodes(worn.names, worn.positions, landmarks=marks))
    assert np.median(gaps(hf.align_electrodes(person, cap), worn)) < 0.003


def test_a_fit_needs_no_landmarks_on_the_head_and_no_ras(person, worn):
    turned = replace(person, points=transforms.moved(NOSE_FIRST, person.points), landmarks={})
    found = hf.align_electrodes(turned, transformed(POSE, worn), method="fit")
    assert np.median(gaps(found, transformed(NOSE_FIRST, worn))) < 0.003


def test_every_form_of_trans(person, worn, tmp_path):
    cap = transformed(np.linalg.inv(POSE), worn)
    trans = mne.transforms.Transform("head", "mri", POSE)
    mne.write_trans(tmp_path / "a-trans.fif", trans)
    mne.write_trans(tmp_path / "b-trans.fif", mne.transforms.invert_transform(trans))
    np.savetxt(tmp_path / "m.txt", POSE)
    in_mm = np.column_stack([POSE[:3, :3], 1e3 * POSE[:3, 3]])
    text = "\n".join(";".join(map(str, row)) for row in in_mm).replace(".", ",")
    (tmp_path / "mm.csv").write_text("Kopf nach MRT\n" + text, encoding="utf-16")
    for form in (POSE, trans, *tmp_path.iterdir()):
        assert gaps(hf.align_electrodes(person, cap, trans=form), worn).max() < 1e-6


@pytest.mark.parametrize(
    ("trans", "message"),
    [
        (np.linalg.inv(POSE), "Its inverse fits"),
        (POSE.T, "transposed"),
        (np.diag([-1, 1, 1, 1]), "mirrors"),
        (np.eye(3), "shape"),
        (mne.transforms.Transform("meg", "head"), "head and MRI"),
        ("missing-trans.fif", "does not exist"),
    ],
)
def test_a_wrong_trans_is_refused(person, worn, trans, message):
    with pytest.raises(hf.HeadFemError, match=message):
        hf.align_electrodes(person, transformed(np.linalg.inv(POSE), worn), trans=trans)


@pytest.mark.parametrize(
    ("factor", "message"), [(1e3, "millimetres"), (1e2, "centimetres"), (1e-3, "unit seems wrong")]
)
def test_positions_in_another_unit_name_it(person, worn, factor, message):
    with pytest.raises(hf.HeadFemError, match=message):
        seated(person, hf.Electrodes(worn.names, factor * worn.positions))


def test_faulty_positions_name_their_channels(person, worn):
    for point, message in (
        (np.nan, "S3 have no position"),
        (0, r"\(S3\)"),
        (worn.positions[1], "S1 = S3"),
    ):
        positions = worn.positions.copy()
        positions[3] = point
        with pytest.raises(hf.HeadFemError, match=message):
            hf.align_electrodes(person, hf.Electrodes(worn.names, positions))


@pytest.mark.parametrize("name", ["easycap-M1", "biosemi64", "spherical_1010"])
def test_a_spherical_cap_lands_on_the_templates_own_sites(template, name):
    found = hf.align_electrodes(template, name).electrodes
    sites = hf.read_electrodes("fsaverage_1005")
    shared = [name for name in found.names if name in sites.names]
    misses = np.linalg.norm(found.pick(shared).positions - sites.pick(shared).positions, axis=1)
    assert np.median(misses) < 0.008  # a third of the spacing of the 10-10 system


def test_the_fit_does_not_depend_on_the_caps_frame_or_order(person):
    cap = bare(hf.read_electrodes("colin27_1020"))
    first = hf.align_electrodes(person, cap, method="fit").electrodes
    other = transformed(POSE, cap.pick(cap.names[::-1]))
    assert gaps(hf.align_electrodes(person, other), first.pick(other.names)).max() < 1e-6


def test_a_cap_that_cannot_be_put_upright_is_refused(template, worn):
    cap = hf.read_electrodes("biosemi32")
    with pytest.raises(hf.HeadFemError, match="mirror"):
        hf.align_electrodes(template, hf.Electrodes(cap.names, cap.positions * [-1, 1, 1]))
    with pytest.raises(hf.HeadFemError, match="nose"):
        hf.align_electrodes(template, bare(transformed(NOSE_FIRST, worn)))


def test_spherical_caps_keep_their_angles_on_spheres(spheres):
    cap = hf.read_electrodes("biosemi64")
    exact = hf.Electrodes(cap.names, cap.positions * 0.092 / 0.095)
    assert gaps(hf.align_electrodes(spheres, cap), exact).max() < 2e-4
    turned = transformed(NOSE_FIRST, exact)
    assert gaps(hf.align_electrodes(spheres, turned), exact).max() < 2e-3
    with pytest.raises(hf.HeadFemError, match="off the scalp"):
        hf.align_electrodes(spheres, transformed(LIFT, exact))


def test_the_suffix_decides_what_is_saved(person, worn, tmp_path):
    found = hf.align_electrodes(person, worn)
    for result in found, person:
        result.save(tmp_path / "a.png")
        assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
        (tmp_path / "a.png").unlink()
    with pytest.raises(hf.HeadFemError, match=r"End it in \.tsv"):
        found.save(tmp_path / "a.npz")


def test_an_alignment_is_saved_as_text_and_drawn(person, worn, tmp_path):
    names = ["=1+1", "<b>x</b>", "a,b", *worn.names[3:]]
    found = hf.align_electrodes(person, hf.Electrodes(names, worn.positions))
    found.save(tmp_path / "cap.csv")
    assert "\n'=1+1," in (tmp_path / "cap.csv").read_text()
    again = hf.read_electrodes(tmp_path / "cap.csv")
    assert again.names == tuple(names)
    np.testing.assert_array_equal(again.positions, found.electrodes.positions)
    assert found.plot().axes


def recording(names):
    values = np.random.default_rng(0).normal(0, 1e-5, (len(names), 3))
    return mne.EvokedArray(values, mne.create_info(names, 100, "eeg"))


def test_standard_names_need_no_positions(template, caplog):
    names = ["EEG FP1-REF", "Fc5.", "T3", "T4", "Cz", "O2", "M1", "X1", "EOG"]
    evoked, found = prepared(recording(names), template)
    assert tuple(evoked.ch_names) == found.electrodes.names == tuple(names[:7])
    sites = hf.read_electrodes("fsaverage_1005").pick(["Fp1", "FC5", "T7", "T8", "Cz", "O2"])
    assert np.abs(found.electrodes.positions[:6] - sites.positions).max() < 0.007
    assert "no electrode for X1" in caplog.text


def test_bipolar_names_bring_both_electrodes(template):
    names = ["Fp1-F7", "F7-T3", "T3-T5", "Fz-Cz", "Cz-Pz"]
    evoked, found = prepared(recording(names), template)
    assert found.electrodes.names == ("Fp1", "F7", "T7", "P7", "Fz", "Cz", "Pz")
    np.testing.assert_array_equal(evoked.data, recording(names).data)


def test_a_recording_without_positions_is_refused(template):
    numbered = recording(mne.channels.make_standard_montage("biosemi128").ch_names)
    with pytest.raises(hf.HeadFemError, match="no electrode positions"):
        prepared(numbered, template)
    with pytest.raises(hf.HeadFemError, match="matched by name"):
        prepared(numbered, template, electrodes="GSN-HydroCel-129")
    assert len(prepared(numbered, template, electrodes="biosemi128")[1].electrodes) == 128


def test_the_image_does_not_depend_on_how_the_channels_come(template):
    names = list(hf.read_electrodes("biosemi32").names)
    clean = recording(names)
    clean.data[:] = 1e-4 * hf.read_electrodes("biosemi32").positions ** 2 + clean.data / 100
    imager = hf.cortical_imager(template, prepared(clean, template)[1].electrodes)
    expected = imager.apply(clean).potential
    others = mne.create_info(["ECG", "STI 014", "MEG 0113"], 100, ["ecg", "stim", "mag"])
    messy = clean.copy().set_eeg_reference(["Cz"]).reorder_channels(names[::-1])
    messy.rename_channels(lambda name: f"EEG {name.upper().replace('T7', 'T3')}-REF")
    messy.add_channels([mne.EvokedArray(np.ones((3, 3)), others)], force_update_info=True)
    for data in (messy, prepared(messy, template)[0], clean.data + 1e-3):
        found = imager.apply(data).potential
        assert np.abs(found - expected).max() < 1e-5 * np.abs(expected).max()


def test_tables_in_a_heads_own_frame_are_kept(data):
    tissues = {0: "scalp", 1: "skull", 2: "csf", 3: "brain"}
    sphere = hf.read_head(data / "duneuro-sphere/test_sphere_tet.msh", tissues=tissues, unit="mm")
    layers = [data / f"openmeeg-head/{name}.tri" for name in ("brain", "skull", "head")]
    real = hf.mesh_surfaces(layers, conductivities=(0.3, 0.006, 0.3), resolution="coarse")
    for head, name, kind, median in (
        (sphere, "duneuro-sphere/test_sphere_electrodes.txt", "scalp", 0.0005),
        (real, "openmeeg-head/eeg_channels_locations.txt", "scalp", 0.009),
        (real, "openmeeg-head/ecog_electrodes_locations.txt", "ecog", 0.004),
    ):
        found = hf.align_electrodes(head, hf.read_electrodes(data / name, kind=kind))
        assert found.method == "as given"
        assert np.median(found.distances) < median


def test_a_real_cap_reaches_its_real_head_three_ways(data):
    folder, bem = data / "mne-sample", data / "mne-sample/subjects/sample/bem"
    layers = [bem / f"{name}.surf" for name in ("inner_skull", "outer_skull", "outer_skin")]
    head = hf.mesh_surfaces(layers, conductivities=(0.3, 0.006, 0.3), resolution="coarse")
    head = replace(head, landmarks={})
    cap = hf.read_electrodes(folder / "test-ave.fif.gz")
    true = hf.align_electrodes(head, cap, trans=folder / "sample_audvis_trunc-trans.fif")
    assert true.distances.mean() == pytest.approx(0.0015, abs=3e-4)
    for options, most in (
        ({"trans": folder / "sample-audvis-raw-trans.txt"}, 1e-6),
        ({"landmarks": bem / "sample-fiducials.fif"}, 0.003),
        ({"method": "fit"}, 0.005),
    ):
        found = hf.align_electrodes(head, cap, **options)
        miss = np.median(gaps(found, true.electrodes))
        print(f"{found}, a median {1e3 * miss:.1f} mm from the trans's positions")
        assert miss < most
    with pytest.raises(hf.HeadFemError, match="--trans"):
        hf.align_electrodes(head, cap)


@pytest.mark.parametrize(
    ("name", "event", "channels", "trials"),
    [
        ("eeglab-sample/eeglab_data.set", "square", 30, 80),
        ("recordings/test_edf_overlapping_annotations.edf", "T1", 64, 10),
        ("recordings/test.eeg", "S255", 26, 5),
        ("mne-sample/test-ave.fif.gz", "left VISUAL", 60, 6),
    ],
)
def test_real_recordings_reach_the_template(data, template, name, event, channels, trials):
    evoked, found = prepared(hf.read_evoked(data / name, event=event), template)
    assert (len(found.electrodes), evoked.nave) == (channels, trials)
    assert np.median(found.distances) < 0.003
