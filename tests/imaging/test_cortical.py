"""The cortical imager on He's spheres. Data come from the dipole series, never from T."""

import tracemalloc
from dataclasses import replace

import meshio
import mne
import numpy as np
import pytest

import headfem as hf
from headfem.geometry.surface import icosphere
from headfem.head.series import sphere_transfer
from headfem.sensors.electrodes import altered, index_of

MODEL = hf.SphereModel((0.087, 0.092, 0.1), (1, 0.0125, 1))
CAP = hf.Electrodes([f"E{i}" for i in range(129)], 0.1 * hf.spiral_points(129, 0))
SITES = np.array([(0.04, 0, 0.04), (-0.04, 0, 0.04), (0, 0.04, 0.04), (0, -0.04, 0.04)])
CORTEX = icosphere(0.087, 4)
TRANSFER = sphere_transfer(MODEL, CORTEX, CAP.positions)


def exact(points):
    return np.tensordot(MODEL.dipole_gain(points, SITES), 1e-6 * SITES * [[1], [1], [-1], [-1]], 2)


CLEAN = exact(CAP.positions)
TRUTH = exact(CORTEX.points) - CLEAN.mean()
NOISE = CLEAN.std() * np.random.default_rng(0).standard_normal((129, 200))
NOISY = CLEAN[:, None] + 0.05 * NOISE


def make(cap=CAP, **options):
    return hf.cortical_imager(CORTEX, cap, transfer=TRANSFER[index_of(CAP, cap.names)], **options)


def evoked(data, names=CAP.names, **options):
    return mne.EvokedArray(data, mne.create_info(list(names), 100.0, "eeg"), **options)


def error(image):
    potential = image.potential.reshape(len(TRUTH), -1)[image.covered]
    truth = TRUTH[image.covered, None]
    return np.median(np.linalg.norm(potential - truth, axis=0)) / np.linalg.norm(truth)


def same(a, b, within=1e-6):
    return np.abs(a - b).max() <= within * np.abs(b).max()


@pytest.fixture(scope="module")
def imager():
    return make()


def test_the_exact_transfer_joins_the_series_on_both_surfaces():
    assert hf.compare(TRANSFER @ TRUTH, CLEAN).relative < 1e-3


def test_exact_data_give_the_cortex_on_the_default_mesh():
    imager = hf.cortical_imager(hf.mesh_spheres(MODEL), CAP)
    upper = imager.cortex.points[:, 2] >= 0
    truth = exact(imager.cortex.points[upper])
    images = (imager.apply(CLEAN, parameter=p) for p in (None, *np.logspace(-11, -7, 9)))
    default, *others = (hf.compare(image.potential[upper], truth).relative for image in images)
    assert default < 0.02
    assert default < 1.15 * np.min(others)


@pytest.mark.parametrize(("level", "target"), [(0, 0.02), (0.05, 0.15), (0.1, 0.205)])
def test_the_default_meets_its_targets_and_its_intervals_hold(imager, level, target):
    images = [imager.apply(CLEAN + level * draw) for draw in NOISE.T[:15]]
    assert np.median([error(image) for image in images]) < target
    held = [(np.abs(i.potential - TRUTH) < 1.96 * i.std)[i.covered].mean() for i in images]
    assert np.mean(held) > 0.9
    assert not any(image.suspects for image in images)


@pytest.mark.parametrize("method", ["tikhonov", "tsvd"])
@pytest.mark.parametrize("penalty", ["laplacian", "gradient", "norm"])
def test_every_rule_beats_the_generalized_inverse_on_noisy_data(method, penalty):
    imager, plain = make(method=method, penalty=penalty), make(method="pinv").apply(NOISY)
    for rule in (None, "gcv", "lcurve", "discrepancy"):
        image = imager.apply(NOISY, parameter=rule)
        assert error(image) < 0.6 * error(plain)
        again = imager.apply(NOISY, parameter=image.parameter)
        assert same(again.potential, image.potential)


def test_shallow_sources_get_the_gradient_penalty_and_are_no_fault(imager):
    sites = 0.077 * np.array([(0.25, 0, 0.968), (-0.25, 0, 0.968)])
    data, truth = (
        np.tensordot(MODEL.dipole_gain(at, sites), sites, 2)
        for at in (CAP.positions, CORTEX.points)
    )
    image, smooth = imager.apply(data), make(penalty="laplacian").apply(data)
    assert image.settings["penalty"] == "gradient" and not image.suspects
    errors = [
        hf.compare(i.potential[i.covered], truth[i.covered]).relative for i in (image, smooth)
    ]
    assert errors[0] < errors[1]
    assert imager.apply(NOISY).settings["penalty"] == "laplacian"
    assert imager.apply(data, parameter=1e-6).settings["penalty"] == "laplacian"


def test_pinv_is_the_area_weighted_moore_penrose_inverse():
    root = np.sqrt(CORTEX.areas)
    expected = np.linalg.pinv((TRANSFER[1:] - TRANSFER[0]) / root) @ (CLEAN[1:] - CLEAN[0]) / root
    image = make(method="pinv").apply(CLEAN)
    assert hf.compare(image.potential, expected).relative < 1e-8
    assert same(TRANSFER @ image.potential, CLEAN - CLEAN.mean())


@pytest.mark.parametrize("options", [{}, {"noise_cov": "baseline"}, {"parameter": "gcv"}])
def test_reference_order_and_other_channels_change_nothing(imager, options):
    data = np.where(np.arange(200) < 50, 0.05 * NOISE, NOISY)
    expected = imager.apply(evoked(data, tmin=-0.5), **options)
    order = np.random.default_rng(1).permutation(129)
    names = [CAP.names[i] for i in order]
    other = evoked(
        np.vstack([(data - data[7] + 1e-3)[order], data[:1]]), [*names, "EOG"], tmin=-0.5
    )
    for found in (imager.apply(other, **options), make(CAP.pick(names)).apply(other, **options)):
        assert same(found.potential, expected.potential)
        assert same(found.std, expected.std, 1e-5)
        assert same(found.resolution, expected.resolution, 0.02)


def test_bad_missing_and_nan_channels_equal_a_smaller_cap(imager):
    expected = make(CAP.pick(CAP.names[2:])).apply(NOISY[2:]).potential
    holed = np.where(np.arange(129)[:, None] < 2, np.nan, NOISY)
    marked = evoked(holed)
    marked.info["bads"] = ["E0", "E1"]
    for data in (holed, marked, evoked(NOISY[2:], CAP.names[2:])):
        assert same(imager.apply(data).potential, expected)


@pytest.mark.parametrize("rule", ["likelihood", "gcv", "lcurve", "discrepancy"])
def test_flat_data_give_a_flat_image_and_the_unit_does_not_matter(imager, rule):
    with np.errstate(divide="raise", invalid="raise"):
        flat = imager.apply(np.ones(129), parameter=rule)
    assert not flat.potential.any() and not flat.std.any()
    small, large = (imager.apply(k * NOISY[:, 0], parameter=rule).potential for k in (1e-6, 1e6))
    assert same(1e12 * small, large)


def test_bipolar_chains(imager):
    def bipolar(first):
        return evoked(NOISY[first] - NOISY[first + 1], [f"E{i}-E{i + 1}" for i in first])

    assert same(imager.apply(bipolar(np.arange(128))).potential, imager.apply(NOISY).potential)
    chains = imager.apply(bipolar(np.delete(np.arange(128), [30, 60, 90])))
    assert error(chains) < 0.17
    assert np.median(hf.compare(chains.data, NOISY).relative) < 0.1


def test_a_covariance_discounts_noisy_channels(imager, tmp_path):
    std = np.where(np.arange(129) % 4, 0.02, 0.5)
    data, covariance = CLEAN[:, None] + std[:, None] * NOISE, np.diag((std * CLEAN.std()) ** 2)
    image = imager.apply(data, noise_cov=covariance)
    assert error(image) < 0.6 * error(imager.apply(data))
    mne.Covariance(9 * covariance, list(CAP.names), [], [], 99).save(tmp_path / "a-cov.fif")
    from_file = imager.apply(evoked(data, nave=9), noise_cov=tmp_path / "a-cov.fif")
    assert same(from_file.potential, image.potential)
    late = np.hstack(
        [np.sqrt(covariance) @ np.random.default_rng(2).standard_normal((129, 600)), data]
    )
    from_baseline = imager.apply(evoked(late, tmin=-6), noise_cov="baseline")
    from_baseline = replace(from_baseline, potential=from_baseline.potential[:, 600:])
    assert error(from_baseline) < 0.8 * error(imager.apply(data))


@pytest.mark.parametrize("samples", [1, 200])
def test_faulty_channels_are_named_and_their_neighbours_are_not(imager, samples, caplog):
    data, top = NOISY[:, :samples].copy(), CLEAN.argmax()
    data[top] *= -1
    data[100] += 2 * CLEAN.std()
    assert imager.apply(data).suspects == (f"E{top}", "E100")
    assert f"E{top}, E100" in caplog.text


def test_trust_falls_with_noise_with_fewer_electrodes_and_off_the_cap(imager):
    good, z = imager.apply(NOISY), CORTEX.points[:, 2]
    assert good.covered[z > 0.005].all() and not good.covered[z < -0.02].any()
    assert np.median(good.std[z < -0.04]) > 2 * np.median(good.std[z > 0])
    for worse in (
        imager.apply(NOISY + 0.2 * NOISE),
        imager.apply(evoked(NOISY[::4], CAP.names[::4])),
    ):
        assert np.median(worse.resolution[z > 0]) > 1.15 * np.median(good.resolution[z > 0])
        assert np.median(worse.std[z > 0]) > 1.15 * np.median(good.std[z > 0])


def test_intervals_hold_at_the_peak_of_a_long_quiet_recording(imager):
    image = imager.apply(np.outer(CLEAN, np.arange(200) == 70) + 0.05 * NOISE)
    assert np.mean((np.abs(image.potential[:, 70] - TRUTH) < 1.96 * image.std)[image.covered]) > 0.9


def test_resolution_is_the_width_of_a_point_s_image(imager):
    pole = CORTEX.points[:, 2].argmax()
    image = imager.apply(TRANSFER[:, pole], parameter=1e-5)
    angles = np.linspace(0, 0.4, 81)
    line = 0.087 * np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    profile = CORTEX.sampler(line) @ image.potential - np.median(image.potential)
    width = 2 * 0.087 * np.interp(-profile[0] / 2, -profile, angles)
    assert image.resolution[pole] == pytest.approx(width, rel=0.1)


def test_a_raw_on_disk_streams_in_bounded_memory(imager, tmp_path):
    info = mne.create_info(list(CAP.names), 100.0, "eeg")
    mne.io.RawArray(np.tile(NOISY, 40), info).save(tmp_path / "raw.fif", fmt="double")
    raw, expected = mne.io.read_raw(tmp_path / "raw.fif"), imager.apply(NOISY).potential
    tracemalloc.start()
    starts = [p.times[0] for p in imager.stream(raw, samples=200) if same(p.potential, expected)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert starts == pytest.approx(2 * np.arange(40))
    assert peak < 40 * expected.nbytes / 3


def test_an_image_too_large_for_memory_points_to_stream(imager, monkeypatch):
    monkeypatch.setattr("headfem.core.limits.machine_memory", lambda: 10**6)
    with pytest.raises(hf.HeadFemError, match="stream"):
        imager.apply(NOISY)


def test_the_cauchy_method_is_referenced_and_judged_like_the_others(ball, three_shells):
    cap = hf.Electrodes(CAP.names[:32], 0.092 * hf.spiral_points(32, 0))
    data = three_shells.dipole_gain(cap.positions, SITES[:1] / 2)[:, 0] * 1e-8
    truth = three_shells.dipole_gain(ball.cortex.points, SITES[:1] / 2)[:, 0] * 1e-8 - data.mean(0)
    imager = hf.cortical_imager(ball, cap, "cauchy")
    image = imager.apply(np.tile(data, 20) + 1e-3)
    errors = (image.potential[:, :3] - truth)[image.covered]
    assert np.linalg.norm(errors) < 0.25 * np.linalg.norm(truth[image.covered])
    assert np.mean(np.abs(errors) < 1.96 * image.std[image.covered, None]) > 0.9
    with pytest.raises(hf.HeadFemError, match="white noise"):
        imager.apply(data, noise_cov=np.eye(32))


def test_a_referenced_transfer_matrix_gives_the_same_map(imager):
    other = hf.cortical_imager(CORTEX, CAP, transfer=TRANSFER - TRANSFER.mean(axis=0))
    assert hf.compare(other.apply(CLEAN).potential, imager.apply(CLEAN).potential).relative < 1e-6


@pytest.mark.parametrize("data", [CLEAN, evoked(NOISY[:, :3], tmin=0.1)], ids=["array", "evoked"])
def test_files(imager, data, tmp_path):
    image = replace(imager.apply(data), scalp=icosphere(0.1, 2))
    for suffix in ("npz", "vtu"):
        image.save(tmp_path / f"é a.{suffix}")
    stored, back = np.load(tmp_path / "é a.npz"), hf.load(tmp_path / "é a.npz")
    assert {"points", "triangles", "potential", "times"} <= set(stored)
    for name in ("potential", "times", "std", "covered", "settings", "suspects", "parameter"):
        assert np.array_equal(getattr(back, name), getattr(image, name))
    assert np.array_equal(back.scalp.points, image.scalp.points)
    assert back.electrodes.names == CAP.names and repr(back) == repr(image)
    assert np.array_equal(meshio.read(tmp_path / "é a.vtu").point_data["std"], image.std)
    with pytest.raises(hf.HeadFemError, match=r"suffix.*\.npz"):
        image.save(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make(method="svd"), "tikhonov, tsvd"),
        (lambda: make(penalty="smooth"), "laplacian, gradient"),
        (lambda: make(parameter="auto"), "likelihood, gcv"),
        (lambda: make(parameter=-1), "above zero"),
        (lambda: make(method="tsvd", parameter=0.5), "whole number"),
        (lambda: make(method="pinv", parameter=3), "no parameter"),
        (lambda: make(method="cauchy"), "meshed head"),
        (lambda: make(CAP.pick(CAP.names[:2])), "three"),
        (lambda: hf.cortical_imager(CORTEX, CAP), "transfer="),
        (lambda: hf.cortical_imager("a.head", CAP), "read_head"),
        (lambda: hf.cortical_imager(MODEL, CAP.positions), "Electrodes"),
        (
            lambda: hf.cortical_imager(MODEL, altered(CAP, positions=1e3 * CAP.positions)),
            "off the scalp",
        ),
        (lambda: hf.cortical_imager(CORTEX, CAP, transfer=TRANSFER.T), "shape"),
        (lambda: hf.cortical_imager(CORTEX, CAP, transfer=2 * TRANSFER), "sum to"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(hf.HeadFemError, match=message):
        call()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (NOISY.T, {}, "shape"),
        (CLEAN, {"noise_std": -1}, "above zero"),
        (CLEAN, {"noise_cov": "baseline"}, "before time zero"),
        (CLEAN, {"noise_cov": np.ones((129, 129))}, "zero"),
        (CLEAN, {"noise_cov": np.eye(129), "noise_std": 1}, "one of them"),
    ],
)
def test_bad_data_are_refused(imager, data, options, message):
    with pytest.raises(hf.HeadFemError, match=message):
        imager.apply(data, **options)
