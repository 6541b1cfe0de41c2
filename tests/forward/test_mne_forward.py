"""Forward solutions, as MNE uses them."""

import subprocess
import sys

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import headfem as hf

NAMES = [f"E{i}" for i in range(32)]
ON_SCALP = 0.092 * hf.spiral_points(32, lowest=-0.3)
TO_MRI = np.eye(4)
TO_MRI[:3] = np.column_stack(
    [Rotation.from_rotvec([0.3, -0.1, 0.2]).as_matrix(), [0, -0.02, -0.04]]
)
TRANS = mne.transforms.Transform("head", "mri", TO_MRI)


@pytest.fixture(scope="module")
def info():
    info = mne.create_info([*NAMES, "EOG"], 200.0, ["eeg"] * 32 + ["eog"])
    positions = mne.transforms.apply_trans(np.linalg.inv(TO_MRI), ON_SCALP)
    return info.set_montage(
        mne.channels.make_dig_montage(dict(zip(NAMES, positions, strict=True)), coord_frame="head")
    )


@pytest.fixture(scope="module")
def fields(ball):
    return hf.electrode_fields(ball, hf.Electrodes(NAMES, ON_SCALP))


@pytest.fixture(scope="module")
def cortical(tmp_path_factory, ball):
    """Two hemispheres, a little of which stands out of the brain."""
    folder = tmp_path_factory.mktemp("subjects")
    (folder / "ball/surf").mkdir(parents=True)
    for side, shift in (("lh", -40), ("rh", 48)):
        points = 430 * ball.cortex.points + [shift, 0, 0]
        for name, rr in (("white", points), ("sphere", 1250 * ball.cortex.points)):
            mne.write_surface(folder / f"ball/surf/{side}.{name}", rr, ball.cortex.triangles)
    return mne.setup_source_space(
        "ball", "oct3", subjects_dir=folder, add_dist="patch", verbose="error"
    )


def test_a_surface_solution_survives_writing_and_fixing(
    info, cortical, fields, three_shells, tmp_path
):
    forward = hf.make_forward_solution(info, TRANS, cortical, fields, mindist=3)
    assert 100 < forward["nsource"] < 132
    assert sum(space["nuse"] for space in cortical) == 132
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward)
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    for space, given in zip(read["src"], cortical, strict=True):
        np.testing.assert_allclose(
            mne.transforms.apply_trans(TO_MRI, space["rr"]), given["rr"], atol=1e-6
        )
    fixed = mne.convert_forward_solution(read, force_fixed=True)
    positions = mne.transforms.apply_trans(TO_MRI, fixed["source_rr"])
    assert np.linalg.norm(positions, axis=1).max() < 0.0771
    truth = (
        three_shells.dipole_gain(ON_SCALP, positions) * (fixed["source_nn"] @ TO_MRI[:3, :3].T)
    ).sum(2)
    assert hf.compare(fixed["sol"]["data"], truth).relative.max() < 0.02

    vertices = [space["vertno"] for space in fixed["src"]]
    stc = mne.SourceEstimate(1e-8 * np.eye(fixed["nsource"], 1), vertices, 0, 0.005)
    evoked = mne.apply_forward(fixed, stc, info)
    assert hf.compare(evoked.data[:, 0], 1e-8 * truth[:, 0]).relative < 0.02


def test_a_volume_solution_lets_mne_find_a_source(info, fields, three_shells):
    src = mne.setup_volume_source_space(pos=18.0, sphere=(0, 0, 0, 0.09), verbose="error")
    forward = hf.make_forward_solution(info, TRANS, src, fields, meg=False, eeg=True)
    positions = mne.transforms.apply_trans(TO_MRI, forward["source_rr"])
    true = np.linalg.norm(positions - [0.02, 0.02, 0.05], axis=1).argmin()
    rng = np.random.default_rng(0)
    clean = np.outer(
        three_shells.dipole_gain(ON_SCALP, positions[true]) @ [1e-8, 0, 2e-8], rng.normal(size=500)
    )
    noise = 0.1 * clean.std() * rng.normal(size=clean.shape)
    eeg = mne.pick_info(info, range(32))
    evoked = mne.EvokedArray(clean + noise, eeg).set_eeg_reference(projection=True)
    noise_cov, data_cov = (
        mne.Covariance(np.cov(x), NAMES, [], [], 500) for x in (noise, clean + noise)
    )

    inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise_cov, depth=None)
    filters = mne.beamformer.make_lcmv(
        evoked.info, forward, data_cov, noise_cov=noise_cov, pick_ori="max-power"
    )
    for stc in (
        mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA"),
        mne.beamformer.apply_lcmv(evoked, filters),
    ):
        assert (stc.data**2).sum(axis=1).argmax() == true

    again = hf.make_forward_solution(info, TRANS, forward["src"], fields)  # now in the head frame
    np.testing.assert_allclose(again["sol"]["data"], forward["sol"]["data"], atol=1e-6)


def test_refusals(info, cortical, ball):
    with pytest.raises(hf.HeadFemError, match="No channel is left"):
        hf.make_forward_solution(info, TRANS, cortical, ball, meg=True, eeg=False)
    with pytest.raises(hf.HeadFemError, match=r"E0.* no position"):
        hf.make_forward_solution(mne.create_info(NAMES, 100, "eeg"), TRANS, cortical, ball)
    with pytest.raises(hf.HeadFemError, match="off the scalp"):
        hf.make_forward_solution(info, None, cortical, ball)
    with pytest.raises(hf.HeadFemError, match="does not exist"):
        hf.make_forward_solution(info, TRANS, "none-src.fif", ball)


def test_the_command_on_a_real_recording(data, sample_head, tmp_path):
    folder = data / "mne-sample"
    peer = np.load(folder / "derived/openmeeg_gain.npz")
    np.savetxt(tmp_path / "sources.csv", 1e3 * peer["positions"], delimiter=",", header="x,y,z")
    sample_head.save(tmp_path / "s.head")
    trans = folder / "sample_audvis_trunc-trans.fif"

    def run(*arguments):
        command = [sys.executable, "-m", "headfem", "leadfield", *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)

    first = (
        "--head",
        "s.head",
        "--trans",
        trans,
        "--src",
        "sources.csv",
        "--save-fields",
        "s.fields",
    )
    assert "Solving" in run(folder / "test-ave.fif.gz", *first, "-o", "s-fwd.fif").stderr
    forward = mne.read_forward_solution(tmp_path / "s-fwd.fif")
    gain = forward["sol"]["data"].reshape(60, -1, 3) @ mne.read_trans(trans)["trans"][:3, :3].T
    assert np.median(hf.compare(gain, peer["gain"]).relative) < 0.004
    assert "Solving" not in run("--head", "s.fields", "--spacing", "20", "-o", "grid.lead").stderr
    assert hf.load(tmp_path / "grid.lead").gain.shape[0] == 60
