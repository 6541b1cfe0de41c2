"""The adaptive prior and the bands of a doubtful head, on a mesh against the exact series."""

import numpy as np
import pytest
from people import CAP, DOUBT, MODEL, dipoles, evoked, maps_of, noise, noisy, person

import headfem as hf


@pytest.fixture(scope="module")
def head(stored_head):
    return hf.read_head(stored_head("person", lambda: hf.mesh_spheres(MODEL, "coarse")))


@pytest.fixture(scope="module")
def imager(head):
    return hf.cortical_imager(head, CAP, "adaptive")


def scene(rng, points, places, moments, skull=1.0, placement=0.0):
    scalp = maps_of(rng, places, moments, skull, placement).sum(axis=1)
    cortex = np.tensordot(person(skull).dipole_gain(points, places), moments, 2)
    return scalp, cortex - scalp.mean()


def ratio_to_tikhonov(imager, sources, rng):
    smooth = hf.cortical_imager(imager.cortex, CAP, transfer=imager.transfer)
    errors = []
    for places, moments in sources:
        scalp, cortex = scene(rng, imager.cortex.points, places, moments)
        values = noisy(rng, scalp, background=0)
        images = [each.apply(values) for each in (imager, smooth)]
        errors.append([np.std((i.potential - cortex)[i.covered]) / cortex.std() for i in images])
    return np.divide(*np.mean(errors, axis=0))


def test_focal_sources_are_sharper_than_by_tikhonov(imager):
    rng = np.random.default_rng(20)
    assert ratio_to_tikhonov(imager, [dipoles(rng, n) for n in (1, 2, 3, 3)], rng) < 0.65


def test_spread_sources_are_no_worse(imager):
    rng = np.random.default_rng(21)
    places = hf.spiral_points(40, 0) * rng.uniform(0.03, 0.068, (40, 1))
    sources = [(places, rng.normal(0, 1e-8, (40, 3))) for _ in range(3)]
    assert ratio_to_tikhonov(imager, sources, rng) < 1.05


def test_the_band_holds_on_a_wrong_head_and_still_says_something(head, imager):
    rng, doubtful = (
        np.random.default_rng(22),
        hf.cortical_imager(head, CAP, "adaptive", model_error=DOUBT),
    )
    held, widths, unaware = [], [], []
    for skull in np.geomspace(0.5, 2, 9):
        scalp, cortex = scene(rng, head.cortex.points, *dipoles(rng, 1), skull, 0.003)
        top, values = np.abs(cortex).argsort()[-len(cortex) // 30 :], noisy(rng, scalp)
        for each, shares in ((imager, unaware), (doubtful, held)):
            image = each.apply(values)
            shares.append(np.mean(np.abs(image.potential - cortex)[top] < 1.96 * image.std[top]))
        widths.append(np.median(1.96 * image.std[top] / np.abs(cortex[top])))
    assert np.mean(unaware) + 0.05 < np.mean(held)
    assert np.mean(held) > 0.88
    assert np.median(widths) < 0.9
    assert image.settings["model_error"] == str(DOUBT)


def test_it_learns_on_a_window_and_streams_as_a_matrix(imager):
    rng = np.random.default_rng(23)
    clean = np.outer(maps_of(rng, *dipoles(rng, 1)), np.r_[np.zeros(50), np.hanning(40)])
    data = evoked(clean + clean.std() * noise(rng, 0.1, 0.2, 90))
    whole = imager.apply(data, window=(0.02, 0.06))
    pieces = [piece.potential for piece in imager.stream(data, samples=25, window=(0.02, 0.06))]
    np.testing.assert_allclose(np.hstack(pieces), whole.potential, atol=1e-12)
    assert "from the baseline" in whole.settings["noise"]
    assert whole.potential[:, :50].std() < 0.15 * whole.potential[:, 70].std()


def test_source_images_find_two_dipoles_and_have_a_spread(head, tmp_path):
    rng, grid = np.random.default_rng(24), head.source_space(spacing=0.008)
    places, moments = dipoles(rng, 2)
    imager = hf.current_imager(head, CAP, grid, "adaptive", "dipole", model_error=DOUBT)
    image = imager.apply(noisy(rng, maps_of(rng, places, moments).sum(axis=1)))
    peaks = image.peaks(2).positions
    assert np.linalg.norm(peaks - places[:, None], axis=2).min(axis=1).max() < 0.012
    near = np.linalg.norm(grid - places[:, None], axis=2).min(axis=0) < 0.012
    assert image.std[near].mean() > 3 * np.median(image.std) > 0
    image.save(tmp_path / "a.npz")
    np.testing.assert_array_equal(hf.load(tmp_path / "a.npz").std, image.std)


def test_clean_channels_are_seldom_named(imager):
    rng = np.random.default_rng(25)
    smooth = hf.cortical_imager(imager.cortex, CAP, transfer=imager.transfer)
    maps = (maps_of(rng, *dipoles(rng, 2), 2.0, 0.003).sum(axis=1) for _ in range(20))
    assert np.mean([len(smooth.apply(noisy(rng, y)).suspects) for y in maps]) < 0.03 * 64


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones(64), {}, "flat"),
        (evoked(np.eye(64)), {"window": (1, 2)}, "outside the data"),
        (np.arange(64.0), {"parameter": "gcv"}, "no parameter"),
    ],
)
def test_refusals(imager, data, options, message):
    with pytest.raises(hf.HeadFemError, match=message):
        imager.apply(data, **options)


@pytest.mark.parametrize(
    "values", [(0.5, 0), (2, 3), (np.nan, 0), (2, -1), (2, 0, 9), (2, 0, "big")]
)
def test_impossible_doubts(values):
    with pytest.raises(hf.HeadFemError):
        hf.ModelError(*values)


def test_a_strong_spread_response_is_not_taken_for_more_background(imager):
    rng = np.random.default_rng(26)
    places = hf.spiral_points(40, 0) * rng.uniform(0.03, 0.06, (40, 1))
    scalp, cortex = scene(rng, imager.cortex.points, places, rng.normal(0, 1e-8, (40, 3)))
    values = np.outer(scalp, np.r_[np.zeros(50), np.hanning(21)])
    image = imager.apply(evoked(values + scalp.std() * noise(rng, 0.02, 0.1, 71)))
    error = (image.potential[:, 60] - cortex)[image.covered]
    assert error.std() < 0.5 * cortex[image.covered].std()
