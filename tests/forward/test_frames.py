"""MNE's head frame against the MRI's, and exact spheres against meshed ones."""

import gc
import weakref

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

import headfem as hf
from headfem.cli.main import app

CAP = hf.Electrodes([f"E{i}" for i in range(24)], 0.092 * hf.spiral_points(24, -0.3))
POINTS = np.array([(0.03, 0, 0.04), (-0.02, 0.03, 0.02), (0, -0.04, 0.03), (0.01, 0.01, 0)])
TO_MRI = np.eye(4)
TO_MRI[:3] = np.c_[Rotation.from_rotvec((0.4, 0.1, -0.2)).as_matrix(), (0.004, 0.01, -0.03)]
TRANS = mne.transforms.Transform("head", "mri", TO_MRI)
IN_HEAD = mne.transforms.apply_trans(np.linalg.inv(TO_MRI), CAP.positions)


@pytest.fixture(scope="module")
def fields(ball):
    return hf.electrode_fields(ball, CAP)


@pytest.fixture
def info():
    montage = mne.channels.make_dig_montage(
        dict(zip(CAP.names, IN_HEAD, strict=True)), coord_frame="head"
    )
    return mne.create_info(list(CAP.names), 100, "eeg").set_montage(montage)


def space(points):
    return mne.setup_volume_source_space(pos={"rr": points, "nn": 0 * points + (0, 0, 1)})


def test_vectors_take_the_frame_of_their_source_space(info, fields):
    src = hf.make_forward_solution(info, TRANS, space(POINTS), fields)["src"]
    data = np.random.default_rng(0).normal(0, 1e-6, len(CAP))
    image = hf.current_imager(fields, CAP, POINTS, "mn", "dipole").apply(data, parameter=0.1)
    size = np.abs(image.amplitude).max()
    found = image.to_mne(src, vector=True).data[..., 0]
    np.testing.assert_allclose(found @ TO_MRI[:3, :3].T, image.amplitude, atol=1e-6 * size)
    np.testing.assert_array_equal(
        image.to_mne(space(POINTS), vector=True).data[..., 0], image.amplitude
    )


def test_each_source_space_has_its_own_frame(info, fields, three_shells):
    first = hf.make_forward_solution(info, TRANS, space(POINTS[:1]), fields)["src"]
    forward = hf.make_forward_solution(info, TRANS, first + space(POINTS[1:]), fields)
    truth = three_shells.dipole_gain(CAP.positions, POINTS) @ TO_MRI[:3, :3]
    assert hf.compare(forward["sol"]["data"], truth.reshape(24, -1)).relative.max() < 0.02
    np.testing.assert_allclose(
        mne.transforms.apply_trans(TO_MRI, forward["source_rr"]), POINTS, atol=1e-7
    )


def test_a_forward_file_keeps_the_users_trans(fields, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    marks = {"nasion": (0, 0.09, 0), "lpa": (-0.08, 0, 0), "rpa": (0.08, 0, 0)}
    points = np.vstack([list(marks.values()), IN_HEAD])[:, [2, 0, 1]] + 0.05  # a digitiser's frame
    rows = zip([*marks, *CAP.names], points.tolist(), strict=True)
    (tmp_path / "cap.csv").write_text("".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in rows))
    mne.write_trans("a-trans.fif", TRANS)
    fields.save("a.fields")
    words = "leadfield --head a.fields --electrodes cap.csv --trans a-trans.fif --spacing 30"
    CliRunner().invoke(app, [*words.split(), "-o", "a-fwd.fif"], catch_exceptions=False)
    stored = mne.read_forward_solution("a-fwd.fif")["mri_head_t"]["trans"]
    np.testing.assert_allclose(stored @ TO_MRI, np.eye(4), atol=1e-6)


@pytest.mark.parametrize("radius", [0.0, 0.012])
def test_exact_spheres_seat_electrodes_as_a_mesh_does(ball, three_shells, radius):
    scalp = hf.Electrodes(CAP.names[:12], 0.93 * CAP.positions[::2], radii=radius)
    cap = scalp + hf.Electrodes(["G1"], [(0, 0.01, 0.083)], kinds="ecog")
    exact, meshed = (hf.lead_field(head, cap, POINTS) for head in (three_shells, ball))
    np.testing.assert_allclose(exact.electrodes.positions, meshed.electrodes.positions, atol=5e-4)
    assert hf.compare(meshed.gain, exact.gain).relative.max() < 0.01
    for head in (three_shells, ball):
        with pytest.raises(hf.HeadFemError, match="off the scalp"):
            hf.lead_field(head, hf.Electrodes(CAP.names, 0.7 * CAP.positions), POINTS)


def test_fields_refuse_what_they_were_not_solved_for(fields):
    with pytest.raises(hf.HeadFemError, match="another impedance, radius"):
        hf.lead_field(fields, hf.Electrodes(CAP.names, CAP.positions, radii=0.01), POINTS)
    with pytest.raises(hf.HeadFemError, match="order cannot be 4"):
        hf.lead_field(fields, CAP, POINTS, order=4)


def test_a_depth_keeps_no_fields_alive(fields, three_shells):
    some = fields.pick(CAP.names[1:])
    hf.estimate_depth(some, None, three_shells.dipole_gain(CAP.positions[1:], POINTS)[:, 0, 2])
    alive = weakref.ref(some)
    del some
    gc.collect()
    assert alive() is None
