"""Triggers, breaks, units and sidecars, in files written here byte by byte."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

import headfem as hf
from headfem.files.recordings.amplitudes import check_amplitude
from headfem.recordings.events import find_events, segments

NAMES, RATE, SECONDS = ["Fz", "Cz", "Pz", "C3", "C4", "Oz"], 100, 12
PATTERN = np.array([12, -7, 3, -20, 8, 4]) * 1e-6
ONSETS = np.arange(150, 1100, 100)
WAVE = np.sin(np.pi * np.arange(40) / 40) ** 2  # after each onset; 1 at 0.2 s


def signal():
    volts = np.zeros((len(NAMES), RATE * SECONDS))
    for onset in ONSETS:
        volts[:, onset : onset + 40] += np.outer(PATTERN, WAVE)
    return volts


def as_raw(volts, first=0):
    return mne.io.RawArray(volts, mne.create_info(NAMES, RATE, "eeg"), first, verbose="error")


def at_peak(evoked):
    return evoked.data[:, np.abs(evoked.times - 0.2).argmin()]


def edf(path, units="uV", size=1e-6, records=None):
    """The signal in steps of 1 nV. ``records`` has each second's annotations, for EDF+D."""
    units = [units] * 6 if isinstance(units, str) else units
    tops = np.broadcast_to(30e-6 / np.array(size), 6)
    signals = [(name, unit, f"{top:g}") for name, unit, top in zip(NAMES, units, tops, strict=True)]
    signals += [("EDF Annotations", "", "1")] if records else []
    text = f"{0:<168}01.02.0304.05.06{256 * len(signals) + 256:<8}"
    text += f"{'EDF+D' if records else '':<44}{SECONDS:<8}{1:<8}{len(signals):<4}"
    rows = [(n, "", u, f"-{top}", top, -30000, 30000, "", RATE, "") for n, u, top in signals]
    for column, width in enumerate([16, 80, 8, 8, 8, 8, 8, 80, 8, 32]):
        text += "".join(str(row[column]).ljust(width) for row in rows)
    content = text.encode("latin-1")
    for second, block in enumerate(np.split(np.rint(1e9 * signal()), SECONDS, axis=1)):
        content += block.astype("<i2").tobytes()
        content += records[second].encode("latin-1").ljust(2 * RATE, b"\0") if records else b""
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ([0, 1, 1, 257, 257, 1, 1, 0], {"1": [1], "257": [3]}),
        ([0, 3, 3, 1, 0, 1, 1, 0], {"3": [1], "1": [5]}),
        ([0, 2, 6, 6, 0], {"6": [2]}),
        ([0, 4, 4, 2, 2, 0, 5], {"4": [1], "2": [3], "5": [6]}),
        ([240] * 9 + [243, 243] + [240] * 9, {"243": [9]}),
        ([255] * 9 + [253, 253] + [255] * 9, {"253": [9]}),
    ],
    ids=["overlap", "late fall", "late rise", "no gap", "idle high", "active low"],
)
def test_an_event_is_a_line_that_leaves_its_idle_level(codes, expected):
    raw = mne.io.RawArray([codes], mne.create_info(["T"], RATE, "stim"), 70, verbose="error")
    assert {name: list(at - 70) for name, at in find_events(raw).items()} == expected


@pytest.mark.parametrize("filters", [{}, {"highpass": 0.1}, {"lowpass": 30}, {"notch": 40}])
@pytest.mark.parametrize("mark", ["boundary", "New Segment/", "EDGE boundary"])
def test_a_jump_at_a_break_reaches_no_trial(mark, filters):
    volts = signal()
    volts[:, 260:] += np.random.default_rng(1).normal(0, 0.1, (6, 1))
    raw = as_raw(volts, first=333)
    raw.set_annotations(mne.Annotations([*ONSETS / RATE, 2.6], 0, ["go"] * 10 + [mark]))
    assert list(segments(raw)) == [0, 260, 1200]
    evoked = hf.read_evoked(raw, **filters)
    assert evoked.nave == 9
    assert at_peak(evoked) == pytest.approx(PATTERN, rel=0.03)
    assert len(raw.annotations) == 11


def test_biosemi_marks_a_pause_in_its_status_channel():
    status = np.zeros((1, 50))
    status[0, :5] = status[0, 30:35] = 1 << 16
    raw = mne.io.RawArray(status, mne.create_info(["Status"], RATE, "stim"), verbose="error")
    assert list(segments(raw)) == [0, 30, 50]
    assert not find_events(raw)


def test_events_after_a_pause_in_an_edf_keep_their_samples(tmp_path):
    clock = [second + 3 * (second >= 5) for second in range(SECONDS)]
    records = [f"+{time}\x14\x14\0" for time in clock]
    for onset in ONSETS:
        records[onset // RATE] += f"+{clock[onset // RATE] + 0.5}\x14hör\x14\0"
    evoked = hf.read_evoked(edf(tmp_path / "a.edf", records=records), event="hör")
    assert evoked.nave == 9  # the trial at 4.5 s runs into the pause
    assert at_peak(evoked) == pytest.approx(PATTERN, rel=1e-3)


@pytest.mark.parametrize(
    ("unit", "size"), [("UV", 1e-6), ("µVolt", 1e-6), ("Âµv", 1e-6), ("MV", 1e-3), ("nV", 1e-9)]
)
def test_spellings_of_a_unit(tmp_path, unit, size):
    path = edf(tmp_path / "a.edf", [unit] * 4 + ["uV"] * 2, [size] * 4 + [1e-6] * 2)
    assert hf.read_evoked(path).data == pytest.approx(signal(), abs=2e-9)


@pytest.mark.parametrize(("stated", "given"), [("UV", None), ("V", "uV")])
def test_brainvision_units(tmp_path, stated, given):
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"]
    lines += ["DataFile=a.eeg", "MarkerFile=a.vmrk", "DataFormat=BINARY", "NumberOfChannels=6"]
    lines += ["DataOrientation=MULTIPLEXED", "SamplingInterval=10000", "[Binary Infos]"]
    lines += ["BinaryFormat=INT_16", "[Channel Infos]"]
    lines += [f"Ch{i + 1}={name},,0.001,{stated}" for i, name in enumerate(NAMES)]
    (tmp_path / "a.vhdr").write_text("\n".join(lines))
    (tmp_path / "a.vmrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n")
    np.rint(1e9 * signal().T).astype("<i2").tofile(tmp_path / "a.eeg")
    assert hf.read_evoked(tmp_path / "a.eeg", unit=given).data == pytest.approx(signal(), abs=2e-9)


def test_a_file_with_no_unit_takes_the_users(tmp_path):
    path = edf(tmp_path / "a.edf", "?")
    with pytest.raises(hf.HeadFemError, match=r"unit as '\?'.*too large.*--unit uV"):
        hf.read_evoked(path)
    assert hf.read_evoked(path, unit="µV").data == pytest.approx(signal(), abs=2e-9)


def test_one_channel_with_no_unit_is_left_out(tmp_path, caplog):
    path = edf(tmp_path / "a.edf", ["uV"] * 5 + [""])
    assert hf.read_evoked(path).ch_names == NAMES[:5]
    assert "no unit of voltage for Oz" in caplog.text
    assert hf.read_evoked(path, unit="uV").data == pytest.approx(signal(), abs=2e-9)


def test_a_unit_that_spoils_a_sound_file_is_refused(tmp_path):
    with pytest.raises(hf.HeadFemError, match="states its own unit"):
        hf.read_evoked(edf(tmp_path / "a.edf"), unit="V")


@pytest.mark.parametrize("kind", ["raw", "epo", "ave"])
def test_microvolts_stored_as_volts(tmp_path, caplog, kind):
    data = as_raw(1e6 * signal())
    if kind != "raw":
        data = mne.Epochs(data, np.c_[ONSETS, 0 * ONSETS, 0 * ONSETS + 1], verbose="error")
        data = data.average() if kind == "ave" else data
    data.save(path := tmp_path / f"a-{kind}.fif", verbose="error")
    with pytest.raises(hf.HeadFemError, match="too large"):
        hf.read_evoked(path)
    assert hf.read_evoked(path, unit="uV").data.min() == pytest.approx(-20e-6, rel=1e-3)
    assert "too large" not in caplog.text
    assert hf.read_evoked(data).data.min() == pytest.approx(-20, rel=1e-3)
    assert "too large" in caplog.text


def test_offsets_and_artefacts_are_no_fault_of_the_unit(caplog):
    rng = np.random.default_rng(2)
    volts = rng.normal(0, 2e-5, (32, 9000))
    spoilt = volts + rng.uniform(-0.3, 0.3, (32, 1)) + 0.05 * np.sin(np.arange(9000))
    spoilt[:, 4000:] += rng.uniform(-0.3, 0.3, (32, 1))
    spoilt[:, ::100] += rng.normal(0, 0.1, (32, 1))
    spoilt[3] = np.nan
    check_amplitude(spoilt)
    check_amplitude(1e3 * volts, intracranial=True)
    assert not caplog.text
    check_amplitude(1e3 * volts)
    check_amplitude(1e-6 * volts[:, 0])
    assert "too large" in caplog.messages[0]
    assert "too small" in caplog.messages[1]


def test_sidecars_give_types_units_bad_channels_and_events(tmp_path):
    folder = tmp_path / "sub-7" / "eeg"
    folder.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    rows = [f"{name}\tEEG\tmicroV\tn/a" for name in NAMES[:4]]
    rows += ["C4\tVEOG\tµV\tgood", "Oz\tEEG\tµV\tbad"]
    (tmp_path / "task-go_channels.tsv").write_text("\n".join(["name\ttype\tunits\tstatus", *rows]))
    rows = [f"{onset / RATE}\tn/a\tgo, left\t{i % 2 + 1}" for i, onset in enumerate(ONSETS)]
    rows = ["onset\tduration\ttrial_type\tvalue", *rows, "2.6\t0\tboundary\tn/a", "n/a\t0\tx\t9"]
    (folder / "sub-7_task-go_events.tsv").write_text("\n".join(rows))
    (folder / "sub-7_task-go_run-2_events.tsv").write_text("onset\ttrial_type\n3\tanother run")
    path = edf(folder / "sub-7_task-go_run-1_eeg.edf", "")
    evoked = hf.read_evoked(path, reference=None)
    assert (evoked.ch_names, evoked.comment, evoked.nave) == (NAMES[:4], "go, left", 9)
    assert at_peak(evoked) == pytest.approx(PATTERN[:4], rel=1e-3)
    assert hf.read_evoked(path, event=1).nave == 5


@pytest.mark.parametrize("width", ["<i2", "<i4"])
def test_neuroscan_samples_of_either_width(tmp_path, width):
    samples = np.rint(1e9 * signal().T).astype(width).tobytes()
    head = bytearray(b"Version 3.0".ljust(900 + 75 * 6, b"\0"))
    fields = [(370, "<u2", 6), (376, "<u2", RATE), (886, "<i4", len(head) + len(samples))]
    for i, name in enumerate(NAMES):
        at = 900 + 75 * i
        fields += [(at, "S2", name), (at + 19, "<f4", [i, i * i])]
        fields += [(at + 59, "<f4", 204.8), (at + 71, "<f4", 1e-3)]
    for at, kind, value in fields:
        head[at : at + np.array(value, kind).nbytes] = np.array(value, kind).tobytes()
    (tmp_path / "a.cnt").write_bytes(head + samples + b"\2" + bytes(8))
    evoked = hf.read_evoked(tmp_path / "a.cnt")
    assert evoked.data == pytest.approx(signal(), abs=2e-9)
    assert evoked.get_montage() is None  # the names say more than the screen layout


def test_a_fieldtrip_average_in_microvolts(tmp_path):
    average = {"label": np.array(NAMES, object), "time": np.arange(40) / RATE}
    savemat(tmp_path / "a.mat", {"erp": average | {"avg": 1e6 * np.outer(PATTERN, WAVE)}})
    assert at_peak(hf.read_evoked(tmp_path / "a.mat", unit="uV")) == pytest.approx(PATTERN)


@pytest.mark.parametrize(
    ("name", "start", "kind"),
    [("a.xdf", b"XDF:", "Lab Streaming Layer"), ("a.eeg", b"Version 3.0", "Neuroscan epochs")],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, start, kind):
    (tmp_path / name).write_bytes(start + bytes(999))
    with pytest.raises(hf.HeadFemError, match=f"{kind}.*does not read. Export"):
        hf.read_evoked(tmp_path / name)
