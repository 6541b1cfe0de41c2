"""A head in scanner RAS against MNE's surface RAS, and landmarks in the wrong order."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, rotation, translation
from nibabel.freesurfer import write_geometry
from typer.testing import CliRunner

import headfem as hf
from headfem.alignment.mne_frame import frame_settings, to_mne_frame
from headfem.cli.main import app
from headfem.geometry.surface import icosphere
from headfem.head.frames import frame_of_scan

CENTRE = np.array([0.006, -0.011, 0.019])  # of the scan, so the origin of surface RAS
TRANS = Transform("head", "mri", translation(0.003, -0.008, -0.03) @ rotation(0.3, 0.05, -0.1))
SOURCES = np.array([(0.03, 0, 0.03), (-0.02, -0.03, 0.04), (0, 0.02, 0.01)])  # in surface RAS


@pytest.fixture(scope="module")
def subject():
    """The same head in both frames, and electrodes on it in surface RAS."""
    surfer = hf.template_head(0.02)
    scanned = replace(
        surfer,
        points=surfer.points + CENTRE,
        landmarks={},
        frame="scanner RAS",
        surface_to_scanner=translation(*CENTRE),
    )
    return surfer, scanned, hf.align_electrodes(surfer, "biosemi32").electrodes


def recorded(cap, **landmarks):
    """An Info with these electrodes in MNE's head frame."""
    sites = dict(
        zip(cap.names, apply_trans(np.linalg.inv(TRANS["trans"]), cap.positions), strict=True)
    )
    montage = mne.channels.make_dig_montage(sites, coord_frame="head", **landmarks)
    return mne.create_info(list(sites), 100, "eeg").set_montage(montage)


def space(points):
    return mne.setup_volume_source_space(pos={"rr": points, "nn": 0 * points + (0, 0, 1)})


@pytest.mark.parametrize("to_scanner", [False, True])
@pytest.mark.parametrize("form", [np.array, lambda matrix: Transform("head", "mri", matrix)])
def test_a_trans_may_lead_to_either_frame(subject, form, to_scanner):
    surfer, scanned, cap = subject
    trans = form(translation(*CENTRE) @ TRANS["trans"] if to_scanner else TRANS["trans"])
    found = hf.align_electrodes(scanned, recorded(cap), trans=trans).electrodes
    np.testing.assert_allclose(found.positions, cap.positions + CENTRE, atol=1e-6)
    surfer = replace(surfer, surface_to_scanner=translation(*CENTRE))
    found = hf.align_electrodes(surfer, recorded(cap), trans=trans).electrodes
    np.testing.assert_allclose(found.positions, cap.positions, atol=1e-6)


def test_a_head_that_was_stored_without_its_shift_refuses_mnes_trans(subject):
    _, scanned, cap = subject
    old = replace(scanned, frame=None, surface_to_scanner=None, thickness_error=1.2)
    with pytest.raises(hf.HeadFemError, match=r"surface RAS.*Make the head again"):
        hf.make_forward_solution(recorded(cap), TRANS, space(SOURCES), old)


def test_the_forward_solution_is_that_of_the_head_in_surface_ras(subject, tmp_path, monkeypatch):
    surfer, scanned, cap = subject
    info = recorded(cap)
    truth = hf.make_forward_solution(info, TRANS, space(SOURCES), surfer)
    fields = hf.electrode_fields(scanned, hf.Electrodes(cap.names, cap.positions + CENTRE))
    found = [hf.make_forward_solution(info, TRANS, space(SOURCES), fields)]

    monkeypatch.chdir(tmp_path)
    fields.save("a.fields")
    mne.write_trans("a-trans.fif", TRANS)
    space(SOURCES).save("a-src.fif")
    np.savetxt("own.txt", 1e3 * (SOURCES + CENTRE))
    mne.EvokedArray(np.zeros((32, 1)), info).save("a-ave.fif")
    for sources in ("a-src.fif", "own.txt"):
        words = (
            f"leadfield a-ave.fif --head a.fields --trans a-trans.fif --src {sources} -o a-fwd.fif"
        )
        CliRunner().invoke(app, words.split(), catch_exceptions=False)
        found.append(mne.read_forward_solution("a-fwd.fif"))
    for forward in found:
        assert hf.compare(forward["sol"]["data"], truth["sol"]["data"]).relative.max() < 1e-3
        np.testing.assert_allclose(forward["source_rr"], truth["source_rr"], atol=1e-6)
        np.testing.assert_allclose(
            forward["mri_head_t"]["trans"] @ TRANS["trans"], np.eye(4), atol=1e-6
        )

    own = scanned.source_space(spacing=0.03)  # in scanner RAS, though the trans is MNE's
    forward = hf.make_forward_solution(info, TRANS, space(own), fields)
    np.testing.assert_allclose(apply_trans(TRANS, forward["source_rr"]), own - CENTRE, atol=1e-6)


def test_mnes_fiducials_are_in_surface_ras(subject, tmp_path):
    surfer, scanned, cap = subject
    numbers = {"lpa": 1, "nasion": 2, "rpa": 3}
    points = [{"kind": 1, "ident": numbers[k], "r": at} for k, at in surfer.landmarks.items()]
    mne.io.write_fiducials(tmp_path / "a-fiducials.fif", points, FIFF.FIFFV_COORD_MRI)
    cap = hf.Electrodes(cap.names, cap.positions, landmarks=surfer.landmarks)
    found = hf.align_electrodes(
        scanned, cap, method="landmarks", landmarks=tmp_path / "a-fiducials.fif"
    )
    np.testing.assert_allclose(found.transform, translation(*CENTRE), atol=1e-4)
    with pytest.raises(hf.HeadFemError, match="Give them in metres, in scanner RAS"):
        hf.align_electrodes(scanned, cap, landmarks={k: 1e3 * v for k, v in cap.landmarks.items()})


def test_results_find_mnes_head_frame(subject):
    _, scanned, cap = subject
    placed = hf.Electrodes(cap.names, cap.positions + CENTRE)
    data = mne.EvokedArray(np.zeros((32, 1)), recorded(cap))
    truth = np.linalg.inv(translation(*CENTRE) @ TRANS["trans"])
    for given, trans in ((data, None), (data, TRANS), (data.data, TRANS)):
        found = to_mne_frame(frame_settings(scanned, placed, given), placed, trans)
        np.testing.assert_allclose(found, truth, atol=1e-6)


@pytest.mark.parametrize("suffix", [".head", ".vtu"])
def test_a_head_keeps_its_frame(subject, tmp_path, suffix):
    subject[1].save(tmp_path / f"a{suffix}")
    head = hf.read_head(tmp_path / f"a{suffix}")
    assert head.frame == "scanner RAS"
    np.testing.assert_array_equal(head.surface_to_scanner, translation(*CENTRE))


def test_the_shift_of_a_scan_is_freesurfers(data):
    """nibabel has FreeSurfer's two transforms from the voxels."""
    file = data / "mne-sample/subjects/sample/mri/T1.mgz"
    header = nibabel.load(file).header
    truth = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    np.testing.assert_allclose(
        1e3 * frame_of_scan(file).surface_to_scanner[:3, 3], truth[:3, 3], atol=1e-3
    )


@pytest.mark.parametrize("stated", [True, False])
def test_a_volume_lies_on_the_scan_or_names_its_frame(tmp_path, stated):
    ball = icosphere(85.0, 2)
    volume = {"head": [20], "valid": "1", "filename": "T1.mgz", "volume": [256] * 3}
    volume |= {"voxelsize": [1, 1, 1], "xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0]}
    volume["cras"] = 1e3 * CENTRE
    write_geometry(tmp_path / "a.surf", ball.points, ball.triangles, "", volume if stated else None)
    head = hf.mesh_surfaces(tmp_path / "a.surf", resolution=0.03)
    pair = hf.Electrodes("ab", [(0, 0, 0.085), (0, 0.085, 0)], radii=0.01)
    hf.stimulate(head, pair, [1e-3, -1e-3]).save(tmp_path / "a.nii", voxel=0.01)
    image = nibabel.load(tmp_path / "a.nii")
    middle = apply_trans(image.affine, np.argwhere(image.get_fdata()).mean(axis=0))
    np.testing.assert_allclose(middle, 1e3 * CENTRE if stated else 0, atol=1)
    assert image.header["descrip"].item().endswith(b"scanner RAS" if stated else b"surface RAS")


@pytest.mark.parametrize("order", ["nasion rpa lpa", "lpa nasion rpa", "rpa nasion lpa"])
def test_landmarks_in_the_wrong_order(subject, order, caplog):
    surfer, _, cap = subject
    names = ("nasion", "lpa", "rpa")
    marks = {
        name: surfer.landmarks[other] for name, other in zip(names, order.split(), strict=True)
    }
    named = hf.Electrodes(cap.names, cap.positions, landmarks=marks)
    found = hf.align_electrodes(surfer, named, method="landmarks").electrodes
    np.testing.assert_allclose(found.positions, cap.positions, atol=1e-4)
    assert "were swapped" in caplog.text
    numbered = hf.Electrodes([f"E{i}" for i in range(32)], cap.positions, landmarks=marks)
    with pytest.raises(hf.HeadFemError, match="swapped"):
        hf.align_electrodes(surfer, numbered)
    with pytest.raises(hf.HeadFemError, match="swapped"):
        hf.align_electrodes(surfer, cap, landmarks=marks)
