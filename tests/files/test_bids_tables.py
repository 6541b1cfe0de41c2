"""Sidecars as MNE-BIDS writes and reads them, and as people edit them."""

import json

import mne
import mne_bids
import numpy as np
import pytest

import headfem as hf
from headfem.files.bids import read_table
from headfem.files.recordings.open import open_recording
from headfem.recordings.events import choose_events, find_events

NAMES = ["F3", "F4", "C3", "C4", "P3", "P4"]
RATE, COUNT = 100, 12
PATTERN = 1e-6 * np.array([3, -1, 4, -1, -5, 0])


def write_raw(folder, **tables):
    """Trial k, at k seconds, has k times the pattern. So an average tells which it holds."""
    values = np.zeros((len(NAMES), RATE * (COUNT + 2)))
    values[:, RATE * np.arange(1, COUNT + 1) + 10] = np.outer(PATTERN, np.arange(1, COUNT + 1))
    path = folder / "sub-1_task-a_eeg.fif"
    mne.io.RawArray(values, mne.create_info(NAMES, RATE, "eeg")).save(path, overwrite=True)
    for kind, rows in tables.items():
        (folder / f"sub-1_task-a_{kind}.tsv").write_text("\n".join(rows))
    return path


def events(titles, *cells):
    """The rows of an events.tsv that repeats these cells."""
    rows = (f"{k + 1}\t0\t{cells[k % len(cells)]}" for k in range(COUNT))
    return [f"onset\tduration\t{titles}", *rows]


def check_trials(path, event, trials):
    evoked = hf.read_evoked(path, event=event)
    assert evoked.nave == len(trials)
    peak = evoked.data[:, evoked.time_as_index(0.1, use_rounding=True)[0]]
    np.testing.assert_allclose(peak, np.mean(trials) * PATTERN, atol=1e-11)


@pytest.mark.parametrize(
    ("cells", "event", "trials"),
    [
        (["2\t1", "3\t2"], "2", range(1, 13, 2)),
        (["old\tx", "answer\told", "answer\tnew"], "old", range(1, 13, 3)),
        (["old\tx", "answer\told", "answer\tnew"], "answer/old", range(2, 13, 3)),
        (["old\tn/a", "old/miss\tn/a", "new\tn/a"], "old", [1, 2, 4, 5, 7, 8, 10, 11]),
        (["a\t17", "b\t17.0", "n/a\t17", "a\t4"], 17, [1, 2, 3, 5, 6, 7, 9, 10, 11]),
        (["block1\t1", "block1\t2", "block2\t1", "block2\t2"], 2, range(2, 13, 2)),
        (["a\tbad", "a\tgood"], None, range(1, 13)),
        (["a\t1", "a\t2", "b\t1"], None, [1, 2, 4, 5, 7, 8, 10, 11]),
    ],
)
def test_trial_types_come_before_values(tmp_path, cells, event, trials):
    path = write_raw(tmp_path, events=events("trial_type\tvalue", *cells))
    check_trials(path, event, list(trials))


def test_a_value_is_said_to_be_one(tmp_path, caplog):
    hf.read_evoked(write_raw(tmp_path, events=events("trial_type\tvalue", "a\t1", "b\t2")), event=2)
    assert "taken as the value of b" in caplog.text


def test_a_value_that_only_counts_the_triggers_is_no_trigger(tmp_path):
    path = write_raw(tmp_path, events=events("trial_type\tvalue", "3\t1", "4\t2"))
    with pytest.raises(hf.HeadFemError, match="no event '2'"):
        hf.read_evoked(path, event=2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_dataset_by_mne_bids_is_read_as_mne_bids_reads_it(tmp_path):
    raw = mne.io.read_raw(write_raw(tmp_path))
    raw.set_annotations(mne.Annotations(np.arange(1, 13), 0, ["2", "12", "go/left", "go"] * 3))
    raw.set_channel_types({"F4": "eog", "P4": "mag"})  # with MEG, it is stored as FIF
    raw.info["bads"] = ["P3"]
    raw.info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    name = mne_bids.BIDSPath("1", task="a", datatype="meg", root=tmp_path / "study")
    name = mne_bids.write_raw_bids(raw, name)
    theirs = mne_bids.read_raw_bids(name)
    (ours,) = open_recording(name.fpath)
    assert ours.get_channel_types()[:5] == theirs.get_channel_types()[:5]
    assert ours.info["bads"] == theirs.info["bads"]
    epochs = mne.Epochs(theirs, baseline=None)
    for event in ("2", "12", "go", "left"):
        samples = find_events(ours)
        chosen = choose_events(dict.fromkeys(samples, 1), event, "")
        found = np.unique(np.concatenate([samples[one] for one in chosen]))
        assert found.tolist() == epochs[event].events[:, 0].tolist()


@pytest.mark.parametrize(
    "row",
    [
        '2\t"Hello\tb',
        '2\t"\tb',
        '2\t"a\ttab"\tb',
        '2\t"two\nlines"\tb',
        '"2"\t""\t"b"',
        "2\tx    b",
        "2\tx\tb\t\t",
    ],
)
def test_no_row_is_lost_to_a_quotation_mark_or_a_tab(tmp_path, row):
    path = tmp_path / "a.tsv"
    path.write_text(f'Onset (s)\ttext\tTrial Type\n1\tx\ta\n{row}\n3\tend"\tc\n4\tx\td\n')
    found = [(r.cells["onset"], r.cells["trial_type"]) for r in read_table(path, "onset")]
    assert found == [("1", "a"), ("2", "b"), ("3", "c"), ("4", "d")]


@pytest.mark.parametrize("row", ["2\tx b", "2\ta", "2\tx\ty\tb"])
def test_a_row_with_a_cell_out_of_place_is_refused_by_its_line(tmp_path, row):
    (tmp_path / "a.tsv").write_text(f"onset\ttext\ttrial_type\n1\tx\ta\n{row}\n")
    with pytest.raises(hf.HeadFemError, match="Line 3"):
        read_table(tmp_path / "a.tsv", "onset")


def test_only_a_good_status_is_good(tmp_path, caplog):
    states = ["good", "Good", "n/a", "noisy", "BAD", "good"]
    rows = [f"{name}\t{state}" for name, state in zip(NAMES, states, strict=True)]
    evoked = hf.read_evoked(write_raw(tmp_path, channels=["name\tstatus", *rows]))
    assert evoked.ch_names == ["F3", "F4", "C3", "P4"] and "C4 ('noisy')" in caplog.text


@pytest.mark.parametrize(
    ("references", "names"),
    [
        ("M1 M2 M1 M2 M1 M2", ["F3-M1", "F4-M2", "C3-M1", "C4-M2", "P3-M1", "P4-M2"]),
        ("P4 P4 P4 P4 P4 n/a", NAMES),
        ("REF REF REF REF avg avg", NAMES[:4]),
    ],
)
def test_channels_with_other_references_are_not_mixed(tmp_path, references, names):
    rows = map("\t".join, zip(NAMES, references.split(), strict=True))
    path = write_raw(tmp_path, channels=["name\treference", *rows])
    assert hf.read_evoked(path).ch_names == names


@pytest.mark.parametrize("stored", ["epochs", "end to end"])
def test_the_table_names_the_trials_of_an_epoched_recording(tmp_path, stored):
    path = write_raw(tmp_path)
    raw = mne.io.read_raw(path, preload=True).crop(0.8, COUNT + 0.79)
    if stored == "epochs":
        marks = [(RATE * k, 0, 7) for k in range(1, COUNT + 1)]
        data = mne.Epochs(raw, marks, {"b": 7}, -0.2, 0.79, baseline=None, preload=True)
        data.save(name := tmp_path / "a-epo.fif")
        name.replace(path)
    else:
        raw.save(path, overwrite=True)
        stated = {"RecordingType": "epoched", "EpochLength": 1}
        path.with_suffix(".json").write_text(json.dumps(stated))
    rows = [f"{k + 0.2}\t{'ab'[k % 2]}" for k in range(COUNT)]
    (tmp_path / "sub-1_task-a_events.tsv").write_text("\n".join(["onset\ttrial_type", *rows]))
    assert hf.read_evoked(path).times[[0, -1]].tolist() == [-0.2, 0.79]
    check_trials(path, "b", list(range(2, 13, 2)))


def test_a_coordinate_sidecar_inherits_each_key(tmp_path):
    """The unit is the dataset's and false, and the fiducials have a true one of their own."""
    cap = hf.read_electrodes("biosemi32")
    folder = tmp_path / "sub-1/eeg"
    folder.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    rows = (f"E{i}\t{100 * y}\t{-100 * x}\t{100 * z}" for i, (x, y, z) in enumerate(cap.positions))
    (folder / "sub-1_acq-a_electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    shared = {"EEGCoordinateSystem": "CTF", "EEGCoordinateUnits": "mm"}
    (tmp_path / "coordsystem.json").write_text(json.dumps(shared))
    marks = {"NAS": [95, 0, 0], "LPA": [0, 80, 0], "RPA": [0, -80, 0]}
    own = {"FiducialsCoordinates": marks, "FiducialsCoordinateUnits": "mm"}
    (folder / "sub-1_coordsystem.json").write_text(json.dumps(own))
    found = hf.read_electrodes(folder / "../eeg/sub-1_acq-a_electrodes.tsv")
    np.testing.assert_allclose(found.positions, cap.positions, atol=1e-9)
    np.testing.assert_allclose(found.landmarks["lpa"], [-0.08, 0, 0], atol=1e-9)


def test_a_recording_with_no_positions_has_those_of_its_own_space(tmp_path):
    cap = hf.read_electrodes("biosemi32").pick(NAMES)
    for space, size in (("CapTrak", 1), ("MNI305", 1.1)):
        rows = (
            f"{n}\t{x}\t{y}\t{z}" for n, (x, y, z) in zip(NAMES, size * cap.positions, strict=True)
        )
        table = tmp_path / f"sub-1_space-{space}_electrodes.tsv"
        table.write_text("\n".join(["name\tx\ty\tz", *rows]))
    np.testing.assert_allclose(hf.read_electrodes(write_raw(tmp_path)).positions, cap.positions)
