import tracemalloc

import mne
import numpy as np
import pytest

import headfem as hf
from headfem.core.limits import LIMITS
from headfem.recordings.covariance import noise_covariance
from headfem.recordings.samples import channel_samples

CAP = hf.Electrodes(["Fp1", "F7", "T7", "Cz", "Pz"], hf.spiral_points(5) / 10)
VOLTS = np.random.default_rng(1).normal(0, 1e-5, (5, 40))


def evoked(names, values, types="eeg"):
    return mne.EvokedArray(values, mne.create_info(list(names), 100, types), tmin=-0.1, nave=4)


def test_channels_are_matched_by_name_among_other_signals():
    names = ["pz.", "ECG", "EEG T3-REF", "CZ", "MEG 0113", "FP1", "F7", "STI 014"]
    types = ["eeg", "ecg", "eeg", "eeg", "mag", "eeg", "eeg", "stim"]
    samples = channel_samples(evoked(names, VOLTS[[4, 0, 2, 3, 0, 0, 1, 0]], types), CAP)
    assert (samples.names, samples.trials) == (CAP.names, 4)
    np.testing.assert_array_equal(samples.values, VOLTS)


def test_bad_and_nan_channels_are_left_out(caplog):
    values = VOLTS.copy()
    values[1] = values[3, 5] = np.nan
    marked = evoked(CAP.names, values)
    marked.info["bads"] = ["F7"]
    for data in (marked, values):
        samples = channel_samples(data, CAP)
        assert samples.names == ("Fp1", "T7", "Pz")
        np.testing.assert_array_equal(samples.values, VOLTS[::2])
    assert "NaN or infinity: Cz" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (VOLTS.T, r"shape \(40, 5\)"),
        (VOLTS * 1j, "real numbers"),
        ("erp.fif", "read_evoked"),
        (VOLTS * np.nan, "NaN"),
        (evoked("abcde", VOLTS), "match the electrodes' names"),
    ],
)
def test_unusable_data_are_refused(data, message):
    with pytest.raises(hf.HeadFemError, match=message):
        channel_samples(data, CAP)


def test_epochs_are_averaged():
    info = mne.create_info([*CAP.names, "STI"], 100, ["eeg"] * 5 + ["stim"])
    info["bads"] = ["Fp1"]
    trial = np.vstack([VOLTS, np.zeros(40)])
    samples = channel_samples(mne.EpochsArray([trial, 3 * trial], info, verbose="error"), CAP)
    assert (samples.names, samples.trials) == (CAP.names[1:], 2)
    np.testing.assert_allclose(samples.values, 2 * VOLTS[1:])


def test_too_many_samples_are_refused():
    with pytest.raises(hf.HeadFemError, match="past the limit"):
        channel_samples(np.broadcast_to(0.0, (5, LIMITS["samples"] + 1)), CAP)


def test_bipolar_channels():
    chain = evoked(["Fp1-F7", "F7-T3", "T3-Cz", "Cz-Pz"], -np.diff(VOLTS, axis=0))
    weights = channel_samples(chain, CAP, bipolar=True).derivations.weights
    np.testing.assert_array_equal(weights @ VOLTS, chain.data)
    np.testing.assert_allclose(channel_samples(chain, CAP).values, VOLTS - VOLTS.mean(axis=0))
    with pytest.raises(hf.HeadFemError, match="2 chains"):
        channel_samples(chain.drop_channels(["T3-Cz"]), CAP)


def test_a_long_recording_is_read_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("headfem.recordings.samples.CHUNK", 20_000)
    values = np.tile(VOLTS, 10_000)
    raw = mne.io.RawArray(values, mne.create_info(list(CAP.names), 1000, "eeg"), verbose="error")
    raw.save(tmp_path / "long_raw.fif", fmt="double", verbose="error")
    raw = mne.io.read_raw(tmp_path / "long_raw.fif", verbose="error")
    samples, seen = channel_samples(raw, CAP), 0
    tracemalloc.start()
    for part, chunk in samples.chunks():
        assert part.start == seen
        assert np.array_equal(chunk, values[:, part])
        seen = part.stop
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert seen == values.shape[1]
    assert peak < values.nbytes / 10


def test_a_covariance_is_picked_by_name_and_scaled_to_the_average(tmp_path):
    matrix, order = np.cov(VOLTS), [3, 0, 4, 1, 2]
    names = [CAP.names[i].upper() for i in order]
    mne.Covariance(matrix[np.ix_(order, order)], names, [], [], 39).save(tmp_path / "n-cov.fif")
    samples = channel_samples(evoked(CAP.names[1:], VOLTS[1:]), CAP)
    np.testing.assert_allclose(
        noise_covariance(tmp_path / "n-cov.fif", samples, CAP), matrix[1:, 1:] / 4
    )
    np.savetxt(tmp_path / "n.txt", matrix)
    np.testing.assert_allclose(noise_covariance(tmp_path / "n.txt", samples, CAP), matrix[1:, 1:])
    chain = evoked(["Fp1-F7", "F7-T7", "T7-Cz", "Cz-Pz"], -np.diff(VOLTS, axis=0))
    bipolar = channel_samples(chain, CAP, bipolar=True)
    np.testing.assert_allclose(noise_covariance(matrix, bipolar, CAP), np.cov(chain.data))
    for wrong, message in (
        (-matrix, "positive"),
        (matrix[1:, 1:], "shape"),
        (mne.Covariance(np.ones(2), ["F7", "T7"], [], [], 9), "lacks Cz, Pz"),
    ):
        with pytest.raises(hf.HeadFemError, match=message):
            noise_covariance(wrong, samples, CAP)
