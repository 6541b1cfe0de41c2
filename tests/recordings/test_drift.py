"""Offsets and drift leave the image as it is without them. A slow source stays."""

import mne
import numpy as np
import pytest

import headfem as hf

CAP = hf.Electrodes([f"E{i}" for i in range(48)], 0.092 * hf.spiral_points(48, -0.3))
RATE = 200


@pytest.fixture(scope="module")
def scalp(three_shells):
    return 3e-8 * three_shells.dipole_gain(CAP.positions, [(-0.02, 0.03, 0.05)])[:, 0, 2]


@pytest.fixture(scope="module")
def imager(three_shells):
    return hf.cortical_imager(three_shells, CAP)


def alpha(scalp, seconds):
    times = np.arange(int(seconds * RATE)) / RATE
    noise = np.random.default_rng(3).normal(0, 0.02 * scalp.std(), (len(scalp), len(times)))
    return np.outer(scalp, np.sin(2 * np.pi * 9.3 * times)) + noise, times


def wander(times, size):
    """An offset, a slope and a wave of 20 s in each channel."""
    a, b, c, phase = np.random.default_rng(4).normal(size=(4, len(CAP), 1))
    return size * (5 * a + 0.3 * b * times + c * np.sin(0.1 * np.pi * times + phase))


def raw_of(values):
    return mne.io.RawArray(values, mne.create_info(list(CAP.names), RATE, "eeg"), verbose="error")


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("seconds", [1, 12])
@pytest.mark.parametrize("size", [2e-6, 3e-5])
def test_drift_in_memory_and_in_pieces(imager, scalp, seconds, size, caplog):
    clean, times = alpha(scalp, seconds)
    truth = imager.apply(raw_of(clean)).potential
    assert "subtracted" not in caplog.text
    raw = raw_of(clean + wander(times, size if seconds > 1 else size / 10))
    assert error(found := imager.apply(raw).potential, truth) < 0.05
    assert "were subtracted" in caplog.text
    pieces = np.hstack([piece.potential for piece in imager.stream(raw, samples=77)])
    assert error(pieces, found) < 1e-9


def test_offsets_that_jump_at_a_break(imager, scalp):
    clean, _ = alpha(scalp, 6)
    offsets = np.random.default_rng(5).normal(0, 1e-3, (len(CAP), 2))
    raw = raw_of(clean + np.repeat(offsets, [500, 700], axis=1))
    raw.set_annotations(mne.Annotations([2.5], [0], ["boundary"]))
    truth = imager.apply(clean).potential
    for data in (raw, hf.read_evoked(raw, continuous=True)):
        assert error(imager.apply(data).potential, truth) < 0.05


def test_every_method_is_free_of_offsets(ball, three_shells, scalp):
    clean, _ = alpha(scalp, 1)
    shifted = raw_of(clean + np.random.default_rng(6).normal(0, 2e-5, (len(CAP), 1)))
    currents = hf.current_imager(three_shells, CAP, 0.06 * hf.spiral_points(200))
    assert error(currents.apply(shifted).amplitude, currents.apply(clean).amplitude) < 0.05
    found, truth = (hf.solve_cauchy(ball, CAP, x, epsilon=0.1, order=1) for x in (shifted, clean))
    assert error(found.cortex, truth.cortex) < 0.05
    depth = 0.092 - np.linalg.norm((-0.02, 0.03, 0.05))
    assert hf.estimate_depth(ball, CAP, shifted).depth == pytest.approx(depth, abs=0.002)


def test_an_average_without_a_baseline(imager, scalp):
    times = np.arange(-40, 80) / RATE
    clean = np.outer(scalp, np.exp(-(((times - 0.15) / 0.03) ** 2)))
    shifted = clean + np.random.default_rng(7).normal(0, 1e-5, (len(CAP), 1))
    info = mne.create_info(list(CAP.names), RATE, "eeg")
    found = imager.apply(mne.EvokedArray(shifted, info, times[0]))
    assert error(found.data, clean - clean.mean(axis=0)) < 1e-6


@pytest.mark.parametrize("course", [np.ones_like, np.sqrt, lambda t: 1 + 0.1 * np.sin(40 * t)])
def test_a_slow_source_is_no_drift(imager, scalp, course):
    values = np.outer(scalp, course(np.arange(600) / RATE))
    values += np.random.default_rng(8).normal(0, 0.05 * scalp.std(), values.shape)
    assert error(imager.apply(raw_of(values)).data, values - values.mean(axis=0)) < 1e-12
