"""Whatever MNE has done to a recording, its components are the matrix times the true potentials."""

import mne
import numpy as np
import pytest
from people import CAP, MODEL, evoked, noise

import headfem as hf
from headfem.recordings.measurement import Measurement
from headfem.sensors.sensors import Sensors

RNG = np.random.default_rng(0)
TRUE = 1e-6 * RNG.standard_normal((64, 200))
BLINK = np.exp(-np.linalg.norm(CAP.positions - [0, 0.092, -0.01], axis=1) / 0.04)
PLACE = np.array([0.01, 0.05, 0.03])


def projector(vector=BLINK):
    table = {"nrow": 1, "ncol": 64, "row_names": None, "col_names": list(CAP.names)}
    return mne.Projection(
        data=table | {"data": vector[None] / np.linalg.norm(vector)}, desc="blink"
    )


def project(data):
    return data.add_proj(projector()).apply_proj()


def reduce(data):
    kept = np.linalg.qr(np.c_[np.ones(64), np.random.default_rng(1).normal(size=(64, 40))])[0]
    data.data[:] = kept @ kept.T @ data.data
    return data


def bipolar(data):
    return mne.set_bipolar_reference(data, list(CAP.names[:40]), list(CAP.names[1:41]))


STEPS = {
    "reference": ([lambda d: d.set_eeg_reference(["E3"])], 63),
    "projector": ([project], 62),
    "waiting": ([lambda d: d.add_proj(projector())], 62),
    "reference, then projector": ([lambda d: d.set_eeg_reference(), project], 62),
    "projector, then reference": ([project, lambda d: d.set_eeg_reference(["E3", "E9"])], 62),
    "projector, then picked": ([project, lambda d: d.pick(list(CAP.names[::2]))], 30),
    "projector, then bipolar": ([project, bipolar], 40 + 22 - 1),
    "principal components": ([reduce], 40),
    "the same, and a waiting projector": ([reduce, lambda d: d.add_proj(projector())], 39),
    "read by headfem": ([lambda d: hf.read_evoked(d.add_proj(projector()), baseline=None)], 62),
}


@pytest.mark.parametrize("name", STEPS)
def test_one_matrix_acts_on_data_and_gain(name):
    steps, rank = STEPS[name]
    data = evoked(TRUE.copy())
    with mne.use_log_level("error"):
        for step in steps:
            data = step(data)
    measured = Measurement(data, Sensors(CAP))
    assert len(measured.channels) == rank
    np.testing.assert_allclose(measured.whole(), measured.channels.gain(TRUE), atol=1e-15)


def test_a_covariance_without_some_directions_removes_them(caplog):
    mixing = RNG.standard_normal((64, 60))
    measured = Measurement(TRUE, Sensors(CAP), noise_cov=1e-12 * mixing @ mixing.T)
    assert len(measured.channels) == 60
    assert "rank 60 of 63" in caplog.text


@pytest.mark.parametrize("sources", [1, 5, 20])
def test_sources_without_noise_are_no_loss_of_rank(sources):
    assert len(Measurement(TRUE[:, :sources] @ TRUE[:sources], Sensors(CAP)).channels) == 63


def test_filtered_noise_is_no_loss_of_rank():
    """Its weakest directions are empty too, but they fade by degrees."""
    bumps = np.exp(-((np.arange(200) - np.arange(200)[:, None]) ** 2) / 200)
    assert len(Measurement(evoked(TRUE @ bumps), Sensors(CAP)).channels) == 63


@pytest.fixture(scope="module")
def blinking():
    """A frontal source under a blink ten times its size, and the same without the blink."""
    clean = np.outer(
        MODEL.dipole_gain(CAP.positions, PLACE)[:, 0] @ [0, 2e-8, 1e-8], np.hanning(50)
    )
    clean = np.c_[0 * clean, clean] + 0.02 * clean.std() * noise(RNG, 1, 1, 100)
    blink = 10 * np.abs(clean).max() * np.outer(BLINK, np.hanning(100))
    return evoked(clean + blink).add_proj(projector(), verbose="error"), evoked(clean)


def test_a_dipole_stays_in_place_under_a_projector(blinking):
    fit = hf.fit_dipoles(MODEL, CAP, blinking[0], 1)
    assert np.linalg.norm(fit.positions - PLACE) < 0.002


@pytest.mark.parametrize("method", ["tikhonov", "adaptive", "cauchy"])
def test_an_image_is_near_that_of_the_clean_data(blinking, ball, method):
    """Data that were projected alone would miss by the part of the map that the blink has."""
    imager = hf.cortical_imager(ball, CAP, method)
    projected = blinking[0].copy().apply_proj(verbose="error").data
    found, clean, unaware = (imager.apply(d).potential[:, 75] for d in (*blinking, projected))
    assert np.std(found - clean) < 0.6 * np.std(unaware - clean)
