"""What every method gets from the imagers' core, for the cortex and for sources."""

import numpy as np
import pytest
from people import CAP, MODEL, dipoles, evoked, maps_of, noise

import headfem as hf
from headfem.imaging.methods import METHODS, Estimate, Method

GRID = np.vstack([radius * hf.spiral_points(150, -0.3) for radius in (0.03, 0.05, 0.068)])
RNG = np.random.default_rng(0)
CLEAN = np.outer(maps_of(RNG, *dipoles(RNG, 1)), np.r_[np.zeros(50), np.hanning(40)])
VALUES = CLEAN + CLEAN.std() * noise(RNG, 0.05, 0.1, 90)


def imagers(method):
    yield hf.cortical_imager(MODEL, CAP, method)
    yield hf.current_imager(MODEL, CAP, GRID, method, "dipole")


def test_a_method_that_is_written_once_serves_both(monkeypatch):
    def ridge(problem, observed, options):
        gram = problem.gain @ problem.gain.T
        kernel = problem.gain.T @ np.linalg.inv(gram + 1e-6 * np.trace(gram) * np.eye(len(gram)))
        return Estimate(kernel, 1e-6, {})

    monkeypatch.setitem(METHODS, "ridge", Method(ridge))
    cortical, current = imagers("ridge")
    cortex, sources = cortical.apply(VALUES), current.apply(VALUES)
    predictions = cortical.transfer @ cortex.potential, current.lead_field.apply(sources.amplitude)
    for image, predicted in zip((cortex, sources), predictions, strict=True):
        assert np.std(predicted - predicted.mean(axis=0) - image.data) < 0.05 * image.data.std()
        assert image.std.min() > 0


@pytest.mark.parametrize("method", ["lwmn", "wmn", "mn", "adaptive"])
def test_sources_name_a_broken_channel_and_no_sound_one(method, tmp_path):
    imager = hf.current_imager(MODEL, CAP, GRID, method, "dipole")
    assert imager.apply(evoked(VALUES)).suspects == ()
    broken = VALUES.copy()
    broken[20, 50:] += 2 * np.abs(CLEAN).max() * np.hanning(40)
    imager.apply(evoked(broken)).save(tmp_path / "a.npz")
    stored = hf.load(tmp_path / "a.npz")
    assert stored.suspects == ("E20",)
    assert stored.left_out_error.argmax() == 20


def test_sources_stream():
    imager = hf.current_imager(MODEL, CAP, GRID, "wmn", "dipole")
    whole, pieces = imager.apply(evoked(VALUES)), list(imager.stream(evoked(VALUES), samples=40))
    assert [len(piece.times) for piece in pieces] == [40, 40, 10]
    joined = np.concatenate([piece.amplitude for piece in pieces], axis=2)
    np.testing.assert_allclose(joined, whole.amplitude, atol=1e-20)


def test_auto_means_the_same_noise_for_every_method():
    """The cortex's dipoles come from closed forms, so the two differ by their error."""
    data = evoked(VALUES)
    levels = [
        each.apply(data, noise_cov="auto").settings
        for each in (hf.cortical_imager(MODEL, CAP), hf.current_imager(MODEL, CAP, GRID))
    ]
    assert (
        levels[0]["noise"]
        == levels[1]["noise"]
        == hf.fit_dipoles(MODEL, CAP, data).settings["noise"]
    )
    assert levels[0]["noise_std"] == pytest.approx(levels[1]["noise_std"], rel=0.08)
