"""Baselines, eyes and pairs, with data of the exact series under a cap with standard names."""

import json

import mne
import numpy as np
import pytest
from people import MODEL
from scipy.ndimage import gaussian_filter1d
from typer.testing import CliRunner

import headfem as hf
from headfem.cli.main import app

_BIOSEMI = hf.read_electrodes("biosemi64")
SITES = 0.092 * _BIOSEMI.positions / np.linalg.norm(_BIOSEMI.positions, axis=1, keepdims=True)
CAP = hf.Electrodes(_BIOSEMI.names, SITES)
TIMES = np.arange(-100, 75) / 250
PLACE = np.array([-0.05, 0.005, 0.025])
_DEEP = 0.07 * hf.spiral_points(100) * np.linspace(0.3, 1, 100)[np.arange(100) * 37 % 100, None]
_BACKGROUND = MODEL.dipole_gain(SITES, _DEEP).reshape(64, -1)


def noise(seed):
    """1 µV of slow background, and sensor noise that differs threefold between channels."""
    rng = np.random.default_rng(seed)
    slow = _BACKGROUND @ gaussian_filter1d(rng.standard_normal((300, len(TIMES))), 3)
    slow -= slow.mean(axis=0)
    white = rng.uniform(0.1, 0.3, (64, 1)) * rng.standard_normal(slow.shape)
    return 1e-6 * (slow / slow.std() + white)


def wave(pattern, size, peak=0.1):
    return size * np.outer(pattern / pattern.std(), np.exp(-(((TIMES - peak) / 0.025) ** 2)))


def source(size=1e-5, peak=0.1, place=PLACE):
    return wave(MODEL.dipole_gain(SITES, place)[:, 0] @ [0, 0.3, 1], size, peak)


def average(values, baseline=(None, 0)):
    info = mne.create_info(list(CAP.names), 250.0, "eeg")
    return mne.EvokedArray(values, info, TIMES[0], baseline=baseline, verbose="error")


def eyes(moment, size):
    """Both eyes as points, and not where the model has them."""
    arms = SITES[:, None] - [(-0.028, 0.08, -0.02), (0.028, 0.08, -0.02)]
    return wave(np.sum(arms @ moment / np.linalg.norm(arms, axis=2) ** 3, axis=1), size, 0.11)


def test_noise_gets_no_dipole_and_a_forced_one_is_called_doubtful():
    fits = [hf.fit_dipoles(MODEL, CAP, average(noise(s)), window=(0.08, 0.12)) for s in range(10)]
    assert sum(len(fit.positions) > 0 for fit in fits) <= 1
    assert "as strong as the baseline" in str(min(fits, key=lambda fit: len(fit.positions)))
    forced = hf.fit_dipoles(MODEL, CAP, average(noise(0)), 1, (0.08, 0.12))
    assert "may be noise" in str(forced)
    assert forced.explained >= 0 and forced.to_mne().gof.min() >= 0


def test_one_loose_electrode_is_no_response():
    values = noise(1) + wave(np.eye(64)[12], 5e-6)
    assert not len(hf.fit_dipoles(MODEL, CAP, average(values), window=(0.08, 0.12)).positions)


@pytest.mark.parametrize("stated", ["by the average", "as an argument", "not at all"])
def test_a_spike_at_time_zero_is_not_learnt_as_noise(stated, caplog):
    own = (None, -0.1) if stated == "by the average" else None
    given = (None, -0.1) if stated == "as an argument" else None
    data = average(noise(2) + source(3e-5, peak=0), own)
    fit = hf.fit_dipoles(MODEL, CAP, data, baseline=given)
    assert np.linalg.norm(fit.positions - PLACE, axis=1) < 0.003
    assert fit.times[0] < -0.03
    assert ("begins at" in caplog.text) == (stated == "not at all")


def test_no_sample_of_the_window_is_noise():
    values = noise(3) + source(1e-5, peak=-0.2)
    fit = hf.fit_dipoles(MODEL, CAP, average(values, None), window=(-0.27, -0.13))
    assert np.linalg.norm(fit.positions - PLACE, axis=1) < 0.005
    for baseline, message in (((-0.25, -0.15), "lie apart"), ((1, 2), "five"), (0.1, "an end")):
        with pytest.raises(hf.HeadFemError, match=message):
            hf.fit_dipoles(MODEL, CAP, average(values), window=(-0.27, -0.13), baseline=baseline)


def test_without_a_baseline_the_fit_says_so():
    assert "no baseline" in str(hf.fit_dipoles(MODEL, CAP, source() + noise(4)))


def test_a_symmetric_response_gets_a_pair():
    twin = PLACE * [-1, 1, 1]
    values = noise(5) + source(4e-6) + source(3e-6, place=twin)
    fit = hf.fit_dipoles(MODEL, CAP, average(values), window=(0.08, 0.12))
    assert fit.settings["pairs"] == [[0, 1]]
    assert np.linalg.norm(fit.positions - [PLACE, twin], axis=1).max() < 0.01


def test_a_spread_response_keeps_its_dipoles_and_says_so(tmp_path):
    pattern = _BACKGROUND @ np.random.default_rng(6).standard_normal(300)
    fit = hf.fit_dipoles(MODEL, CAP, average(noise(6) + wave(pattern, 8e-6)), window=(0.08, 0.12))
    assert len(fit.positions) and "spread" in str(fit)
    fit.save(tmp_path / "fit.npz")
    assert "spread" in str(hf.load(tmp_path / "fit.npz"))


def test_a_source_outside_the_brain_is_flagged_on_the_wall():
    muscle = wave(MODEL.dipole_gain(SITES, [0.088, -0.01, 0.01])[:, 0] @ [0, 1, 0], 1e-5)
    assert "wall" in str(hf.fit_dipoles(MODEL, CAP, average(noise(7) + muscle), 1))


@pytest.mark.parametrize(("moment", "name"), [((0, 0.2, 1), "a blink"), ((1, 0, 0), "a saccade")])
def test_the_eyes_are_named_and_leave_the_source_in_place(moment, name):
    fit = hf.fit_dipoles(MODEL, CAP, average(noise(8) + source() + eyes(moment, 3e-5)))
    assert fit.settings["eyes"] == name
    assert np.linalg.norm(fit.positions[0] - PLACE) < 0.005


def test_a_blink_stays_off_the_cortex_unless_the_filter_is_fixed(caplog):
    imager = hf.cortical_imager(MODEL, CAP)
    clean = average(noise(9) + source())
    blinking = average(clean.data + eyes((0, 0.2, 1), 3e-5))
    front = imager.cortex.points[:, 1] > 0.05

    def leak(**options):
        with_blink, without = (imager.apply(d, **options).potential for d in (blinking, clean))
        return np.abs(with_blink - without)[front].max()

    assert leak() < 0.1 * leak(parameter=1e-5)
    assert "A fixed filter" in caplog.text
    frontal = average(noise(9) + source(place=[0.02, 0.06, 0.02]))
    assert "eyes" not in imager.apply(frontal).settings


def test_the_command_fits_a_window_before_time_zero(ball, tmp_path):
    average(noise(2) + source(3e-5, peak=0), (None, -0.1)).save(tmp_path / "a-ave.fif")
    ball.save(tmp_path / "a.head")
    words = ["dipoles", tmp_path / "a-ave.fif", "--head", tmp_path / "a.head", "-o", tmp_path]
    words += ["--window", -0.02, 0, "--no-model-error", "--anatomy-error", 5]
    CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    written = json.loads((tmp_path / "dipoles.json").read_text())
    assert written["over_baseline"] > 10
    assert "by 5 mm" in written["model_error"]
    assert min(written["half_axes_mm"][0]) > 2.8 * 5 / 3**0.5


def test_a_weak_response_shows_in_noise_that_is_known_well():
    """In white noise, 64 channels of 100 samples fix the level to about a per cent."""
    values = 1e-6 * np.random.default_rng(10).standard_normal((64, len(TIMES))) + source(1.2e-6)
    fit = hf.fit_dipoles(MODEL, CAP, average(values), window=(0.06, 0.14))
    assert fit.settings["over_baseline"] < 1.5
    assert np.linalg.norm(fit.positions - PLACE, axis=1) < 0.01
