"""Averages of a made-up recording, in which the response to each event is known."""

import mne
import numpy as np
import pytest

import headfem as hf

NAMES, RATE = ["Fp1", "Fp2", "C3", "Cz", "C4", "O1", "O2"], 250
MAP = np.array([3, 1, -2, 0, 4, -1, -5]) * 1e-6  # zero mean, and zero at Cz
ONSETS = 500 + 307 * np.arange(12)  # "tone" and "flash" in turn
TIMES = np.arange(-50, 151) / RATE
TONE = np.outer(MAP, np.exp(-(((TIMES - 0.25) / 0.05) ** 2)))


@pytest.fixture(autouse=True)
def quiet_mne():
    with mne.use_log_level("error"):
        yield


def make_raw(added=0.0, markers="annotations"):
    values = np.zeros((len(NAMES) + 2, 4500))
    for i, onset in enumerate(ONSETS):
        values[:7, onset - 50 : onset + 151] = -2 * TONE if i % 2 else TONE
        values[8, onset : onset + 3] = (1 + i % 2) * (markers == "stim")
    values[:7] += added
    values[7] = 1e-3
    info = mne.create_info([*NAMES, "eyes", "STI 014"], RATE, ["eeg"] * 7 + ["eog", "stim"])
    raw = mne.io.RawArray(values, info, first_samp=123)
    if markers == "annotations":
        raw.set_annotations(mne.Annotations(ONSETS / RATE, 0, ["sound/tone", "flash"] * 6))
    return raw


def error(evoked, expected=TONE):
    return np.abs(evoked.data - expected).max() / np.abs(expected).max()


def test_continuous_data_epochs_and_averages_agree(tmp_path):
    raw = make_raw(added=np.arange(7)[:, None] * 1e-4)
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.6, baseline=None)
    averages = epochs.average(by_event_type=True)
    raw.save(tmp_path / "a.fif", fmt="double")
    epochs.save(tmp_path / "b.fif", fmt="double")
    mne.write_evokeds(tmp_path / "c.fif.gz", averages)
    before = raw.get_data()
    for recording in (raw, epochs, averages, *tmp_path.iterdir()):
        evoked = hf.read_evoked(recording, event="Tone")
        assert (evoked.ch_names, evoked.nave, evoked.comment) == (NAMES, 6, "sound/tone")
        np.testing.assert_allclose(evoked.times, TIMES, atol=1e-7)
        assert error(evoked) < 1e-4
        assert error(hf.read_evoked(recording, event=["flash", "tone"]), -TONE / 2) < 1e-4
    np.testing.assert_array_equal(raw.get_data(), before)


def test_events_on_a_stim_channel():
    assert error(hf.read_evoked(make_raw(markers="stim"), event=2), -2 * TONE) < 1e-9


def test_the_event_that_was_assumed_is_noted(caplog):
    assert hf.read_evoked(make_raw()).comment == "flash"
    assert "'sound/tone' (6)" in caplog.text


def test_a_stretch_without_events():
    whole = hf.read_evoked(make_raw(markers=None), window=(1.8, 2.6))
    asked = hf.read_evoked(make_raw(), window=(1.8, 2.6), continuous=True)
    for evoked in (whole, asked):
        assert evoked.times[0] == pytest.approx(1.8)
        assert error(evoked) < 1e-9


@pytest.mark.parametrize("epoched", [False, True])
@pytest.mark.parametrize(
    ("hertz", "setting"), [(50, {"notch": 50}), (100, {"notch": 50}), (83, {"lowpass": 40})]
)
def test_filters_remove_hum_and_keep_the_response(hertz, setting, epoched):
    data = make_raw(np.outer(MAP[::-1], 20 * np.sin(2 * np.pi * hertz * np.arange(4500) / RATE)))
    if epoched:
        data = mne.Epochs(data, tmin=-1.2, tmax=1.6, baseline=None)
    options = {"event": "tone", "window": (-0.2, 0.6), "baseline": (-0.2, 0)}
    assert error(hf.read_evoked(data, **options)) > 0.5
    assert error(hf.read_evoked(data, **options, **setting)) < 0.02


def test_a_highpass_removes_drift():
    raw = make_raw(np.outer(MAP[::-1], 5 * np.arange(4500) / RATE))
    clean = hf.read_evoked(make_raw(), event="tone", highpass=1).data
    assert error(hf.read_evoked(raw, event="tone")) > 1
    assert error(hf.read_evoked(raw, event="tone", highpass=1), clean) < 0.05


def test_rejection_drops_the_blink_whatever_the_reference(caplog):
    added = np.zeros((7, 4500))
    added[0, ONSETS[2] + 20] = 3e-4
    added[:, ONSETS[4] + 20] = 5e-4  # on the reference alone, which is no fault of the trial
    evoked = hf.read_evoked(make_raw(added), event="tone", reject=100e-6)
    assert evoked.nave == 5
    assert error(evoked) < 1e-9
    assert "1 of 6 trials" in caplog.text


def test_trials_in_bad_stretches_are_dropped():
    raw = make_raw()
    raw.annotations.append(raw.first_time + ONSETS[0] / RATE, 0.1, "BAD_move")
    assert hf.read_evoked(raw, event="tone").nave == 5


def test_window_baseline_and_reference():
    raw = make_raw(added=np.arange(7)[:, None] * 1e-4)
    evoked = hf.read_evoked(
        raw, event="tone", window=(0.1, 0.3), baseline=(-0.2, 0), reference="o2"
    )
    assert error(evoked, (TONE - TONE[6])[:, 75:126]) < 1e-9
    assert error(hf.read_evoked(raw, event="tone", window=(0.1, 0.3)), TONE[:, 75:126]) < 1e-9
    kept = hf.read_evoked(raw, event="tone", baseline=None, reference=None)
    assert error(kept, TONE + np.arange(7)[:, None] * 1e-4) < 1e-9


def test_the_recordings_reference_does_not_matter():
    for shift in (0, TONE[0], 1e-3):  # the first leaves Cz all zero
        evoked = mne.EvokedArray(TONE - shift, mne.create_info(NAMES, RATE, "eeg"), -0.2)
        assert error(hf.read_evoked(evoked.set_eeg_reference(projection=True))) < 1e-9


@pytest.mark.parametrize("options", [{}, {"reject": 1e-4, "lowpass": 40}])
def test_nan_in_a_bad_channel_changes_nothing(options):
    without = hf.read_evoked(make_raw().drop_channels(["C3"]), event="tone", **options)
    raw = make_raw(np.where(np.arange(7) == 2, np.nan, 0)[:, None])
    for bads in ("c3", ()):
        assert error(hf.read_evoked(raw, event="tone", bads=bads, **options), without.data) < 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": "bang"}, r"no event 'bang'. Use one of: 'flash' \(6\), 'sound/tone' \(6\)"),
        ({"lowpass": 200}, "under 125"),
        ({"highpass": 30, "lowpass": 1}, "nothing would pass"),
        ({"reject": 150}, "Give volts"),
        ({"reject": 1e-6}, "Every trial swings"),
        ({"window": (0.5, 0.1)}, "a later end"),
        ({"window": (-200, 600)}, "Give seconds"),
        ({"baseline": "before"}, "a later end"),
        ({"reference": "M1"}, "no channel M1"),
        ({"bads": NAMES[1:]}, "1 good EEG channels"),
        ({"event": "tone", "continuous": True}, "Give one of them"),
    ],
)
def test_wrong_settings_are_refused(options, message):
    with pytest.raises(hf.HeadFemError, match=message):
        hf.read_evoked(make_raw(), **options)


@pytest.mark.parametrize("name", ["x.fif", "x.fif.gz", "x.edf", "x.set", "x.vhdr", "x.docx"])
def test_a_missing_or_damaged_file_gives_one_line(tmp_path, name):
    with pytest.raises(hf.HeadFemError, match="does not exist"):
        hf.read_evoked(tmp_path / name)
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(hf.HeadFemError, match=name) as refusal:
        hf.read_evoked(tmp_path / name)
    assert "\n" not in str(refusal.value)
