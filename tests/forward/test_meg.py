"""MEG against Sarvas's formula, which is MNE's sphere model, and against MNE's BEM."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

import headfem as hf
from headfem.geometry.surface import icosphere

pytestmark = pytest.mark.usefixtures("_quiet")
TO_MRI = np.eye(4)
TO_MRI[:3] = np.column_stack(
    [Rotation.from_rotvec([0.3, -0.1, 0.2]).as_matrix(), [0, -0.02, -0.04]]
)
TRANS = mne.transforms.Transform("head", "mri", TO_MRI)
POSITIONS = np.vstack([r * hf.spiral_points(10) for r in (0.04, 0.07)])


@pytest.fixture(scope="module")
def _quiet():
    with mne.use_log_level("error"):
        yield


def coils(types, radius=0.125, kinds="mag"):
    """Coils of these types round the MRI's origin, each tilted so that it sees volume currents."""
    info = mne.create_info(len(types), 200.0, kinds)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", np.linalg.inv(TO_MRI))
    for channel, kind, out in zip(info["chs"], types, hf.spiral_points(len(types)), strict=True):
        z = out + 0.5 * np.linalg.svd([out])[2][1]
        axes = np.vstack([np.linalg.svd([z])[2][1:], z / np.linalg.norm(z)])
        channel["coil_type"], channel["loc"][:] = kind, np.r_[radius * out, axes.ravel()]
    return info


def points(positions=POSITIONS):
    normals = np.tile([0.0, 0, 1], (len(positions), 1))
    return mne.setup_volume_source_space(pos={"rr": positions, "nn": normals})


def sarvas(info, src, **options):
    centre = mne.make_sphere_model(np.linalg.inv(TO_MRI)[:3, 3], None)
    return mne.make_forward_solution(info, TRANS, src, centre, eeg=False, **options)


def by_channel(found, truth):
    found, truth = found["sol"]["data"], truth["sol"]["data"]
    return np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth, axis=1)


def test_the_default_four_shells_meet_sarvas(benchmark_script):
    script = benchmark_script("meg")
    info = mne.pick_info(script.helmet("neuromag"), range(0, 306, 20))
    errors = script.errors_on_shells(hf.mesh_spheres(script.SHELLS), info, (0.5, 0.99), 30)
    assert list(errors) == ["grad", "mag"]
    assert np.median(list(errors.values()), axis=2).max() < 0.0015


def test_every_coil_type(ball):
    types = sorted({int(coil["coil_type"]) for coil in mne.forward._read_coil_defs()})
    assert {3012, 4001, 5001, 6001, 8002} <= set(types)  # Neuromag, 4D, CTF, KIT and an OPM
    info = coils(types, 0.15)
    forward = hf.make_forward_solution(info, TRANS, points(), ball, meg=True, n_jobs=2)
    assert by_channel(forward, sarvas(info, points())).max() < 0.01  # the coarse mesh's class


def test_compensation_and_references(ball):
    info = coils([5001] * 6 + [5002] * 2, kinds=["mag"] * 6 + ["ref_meg"] * 2)
    table = {"nrow": 6, "ncol": 2, "row_names": info.ch_names[:6], "col_names": info.ch_names[6:]}
    table["data"] = np.random.default_rng(0).normal(size=(6, 2))
    calibrations = {"rowcals": np.ones(6), "colcals": np.ones(2), "save_calibrated": False}
    with info._unlock():
        info["comps"] = [{"ctfkind": 1194541650, "kind": 3, "data": table, **calibrations}]
    info = mne.io.RawArray(np.zeros((8, 1)), info).apply_gradient_compensation(3).info
    truths = [sarvas(info, points(), ignore_ref=ignore) for ignore in (False, True)]
    assert np.median(by_channel(*truths)) > 0.3
    for ignore, truth in enumerate(truths):
        forward = hf.make_forward_solution(info, TRANS, points(), ball, True, ignore_ref=ignore)
        assert forward.ch_names == truth.ch_names
        assert by_channel(forward, truth).max() < 0.01

    kit = coils([6001] * 6 + [FIFF.FIFFV_COIL_KIT_REF_MAG], kinds=["mag"] * 6 + ["ref_meg"])
    forward = hf.make_forward_solution(kit, TRANS, points(), ball, meg=True)
    assert by_channel(forward, sarvas(kit, points(), ignore_ref=True)).max() < 0.01


def test_radial_anisotropy_leaves_sarvas_true(ball):
    """The formula holds for any conductivity with spherical symmetry."""
    out = ball.points[ball.cells].mean(axis=1)
    out /= np.linalg.norm(out, axis=1, keepdims=True)
    tensors = 3 * np.eye(3) - 2 * out[:, None] * out[..., None]
    tensors[ball.enclosed] = np.eye(3)
    sigma, info = ball.conductivity[:, None, None] * tensors, coils([2000] * 4)
    forward = hf.make_forward_solution(info, TRANS, points(), ball.with_conductivities(sigma), True)
    assert by_channel(forward, sarvas(info, points())).max() < 0.01


def test_a_bem_model_and_its_file_stand_for_a_head(tmp_path):
    egg = icosphere(1.0, 3)
    (tmp_path / "egg/bem").mkdir(parents=True)
    mne.write_surface(
        tmp_path / "egg/bem/inner_skull.surf", egg.points * [70, 100, 60], egg.triangles
    )
    model = mne.make_bem_model("egg", None, (0.3,), tmp_path)
    model[0]["tris"] = model[0]["tris"].astype(int)
    info, src, solution = coils([3024] * 8), points(POSITIONS[:10]), mne.make_bem_solution(model)
    truth = mne.make_forward_solution(info, TRANS, src, solution)
    assert np.median(by_channel(sarvas(info, src), truth)) > 0.1
    forward = hf.make_forward_solution(info, TRANS, src, bem=solution, meg=True)
    assert by_channel(forward, truth).max() < 0.02

    mne.write_bem_surfaces(tmp_path / "egg-bem.fif", model)
    mne.io.write_info(tmp_path / "info.fif", info)
    mne.write_trans(tmp_path / "a-trans.fif", TRANS)
    src.save(tmp_path / "a-src.fif")
    files = (tmp_path / name for name in ("info.fif", "a-trans.fif", "a-src.fif", "egg-bem.fif"))
    assert by_channel(hf.make_forward_solution(*files, meg=True), truth).max() < 0.02


@pytest.fixture(scope="module")
def both():
    """24 magnetometers and 24 electrodes, in turn, with a channel that is neither."""
    info = coils([3024] * 49, kinds=["mag", "eeg"] * 24 + ["stim"])
    for channel in info["chs"][1::2]:
        place = mne.transforms.apply_trans(info["dev_head_t"], channel["loc"][:3] * 0.092 / 0.125)
        channel["coil_type"], channel["loc"][:] = FIFF.FIFFV_COIL_EEG, np.pad(place, (0, 9))
    return info


def test_a_mixed_solution_serves_mne(both, ball, three_shells, tmp_path):
    """Data from the exact spheres are found again with our gain."""
    (tmp_path / "ball/surf").mkdir(parents=True)
    unit = icosphere(1.0, 3)
    for side, shift in (("lh", -38), ("rh", 38)):
        for name, rr in (
            ("white", 30 * unit.points + [shift, 0, 0]),
            ("sphere", 100 * unit.points),
        ):
            mne.write_surface(tmp_path / f"ball/surf/{side}.{name}", rr, unit.triangles)
    src = mne.setup_source_space("ball", "oct2", subjects_dir=tmp_path, add_dist=False)
    deep = points(np.array([[0, 0.05, 0.03], [0, -0.05, 0.03], [0, 0, 0.079]]))
    deep[0]["subject_his_id"] = "ball"
    forward = hf.make_forward_solution(both, TRANS, src + deep, ball, meg=True, mindist=3)
    assert (forward["src"].kind, forward["nsource"]) == ("mixed", 38)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward)
    forward = mne.read_forward_solution(tmp_path / "a-fwd.fif")

    true, moment = 36, np.array([2e-8, 0, 0])
    place = np.array([[0, 0.05, 0.03]])
    scalp = mne.transforms.apply_trans(TRANS, [channel["loc"][:3] for channel in both["chs"][1::2]])
    pattern, turned = np.zeros(49), moment @ TO_MRI[:3, :3]
    pattern[:48:2] = sarvas(both, points(place))["sol"]["data"] @ turned
    pattern[1::2] = three_shells.dipole_gain(scalp, place)[:, 0] @ moment
    pattern[1::2] -= pattern[1::2].mean()
    rng, std = (
        np.random.default_rng(0),
        np.tile([pattern[:48:2].std(), pattern[1::2].std()], 24) / 10,
    )
    course = rng.normal(size=300)
    values = np.outer(pattern[:48], course) + std[:, None] * rng.normal(size=(48, 300))
    evoked = mne.EvokedArray(values, mne.pick_info(both, range(48)))
    evoked.set_eeg_reference(projection=True)
    noise, signal = (
        mne.Covariance(matrix, evoked.ch_names, [], [], 300)
        for matrix in (np.diag(std**2), np.cov(values))
    )
    inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise, loose=1.0)
    filters = mne.beamformer.make_lcmv(
        evoked.info, forward, signal, noise_cov=noise, pick_ori="max-power"
    )
    for stc in (
        mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA"),
        mne.beamformer.apply_lcmv(evoked, filters),
    ):
        assert (stc.data**2).sum(axis=1).argmax() == true
    sparse = mne.inverse_sparse.mixed_norm(
        evoked.copy().crop(0, 0.05),
        forward,
        noise,
        50,
        loose=1.0,
        solver="bcd",
        return_as_dipoles=True,
    )
    np.testing.assert_allclose(
        mne.transforms.apply_trans(TRANS, sparse[0].pos[:1]), place, atol=1e-6
    )

    moments = np.zeros((38, 3, 1))
    moments[true, :, 0] = turned
    vertices = [space["vertno"] for space in forward["src"]]
    stc = mne.MixedVectorSourceEstimate(moments, vertices, 0, 0.005)
    simulated = mne.simulation.simulate_evoked(forward, stc, evoked.info, None, np.inf)
    order = [simulated.ch_names.index(name) for name in evoked.ch_names]
    np.testing.assert_allclose(simulated.data[order, 0] / std, pattern[:48] / std, atol=0.2)


def test_mne_s_sphere_is_handed_back_to_mne(both):
    sphere = mne.make_sphere_model(
        np.linalg.inv(TO_MRI)[:3, 3], 0.092, relative_radii=(0.9, 1), sigmas=(0.3, 0.3)
    )
    forward = hf.make_forward_solution(both, TRANS, points(), sphere, meg=True)
    truth = mne.make_forward_solution(both, TRANS, points(), sphere)
    truth["sol"]["data"][24:] -= truth["sol"]["data"][24:].mean(axis=0)
    assert by_channel(forward, truth).max() < 1e-6


def test_refusals_come_before_the_solve(both, ball, monkeypatch):
    monkeypatch.setattr("headfem.fem.magnetic.solve_coils", None)
    monkeypatch.setattr("headfem.fem.forward.solve_fields", None)

    def refused(match, info, **options):
        with pytest.raises(hf.HeadFemError, match=match):
            hf.make_forward_solution(info, TRANS, points(), ball, **{"meg": True} | options)

    sunk = both.copy()
    sunk["chs"][2]["loc"][:3] *= 0.7
    refused("coils 2 reach inside the head", sunk)
    sunk["chs"][2]["loc"][:3] = np.nan
    refused("2 have no position", sunk)
    lost = both.copy()
    lost["dev_head_t"] = None
    refused("no device-to-head transform", lost)
    refused("coil types", coils([3024, 1234]))
    refused("meg=True", coils([3024] * 2), meg=False)
    refused("n_jobs", both, n_jobs=0)
    refused("one volume conductor", both, bem=ball)
