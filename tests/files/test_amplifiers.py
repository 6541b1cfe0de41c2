"""Recordings as five makers' programs write them."""

import shutil
from datetime import UTC, datetime

import mffpy
import mne
import numpy as np
import pytest
from mffpy.bin_writer import BinWriter
from scipy.spatial.distance import pdist

import headfem as hf
from headfem.pipelines.check import Check
from headfem.pipelines.inputs import Anatomy, Inputs
from headfem.pipelines.prepare import prepare

CURRY = "Ref_channel_omitted Curry7"


def prepared(recording, head, **anatomy):
    return prepare(Inputs(recording=recording, anatomy=Anatomy(**anatomy)), head)[:2]


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("vendors/test_egi_evoked.mff", 253),
        ("vendors/scan41_short.cnt", 124),
        ("vendors/test_CA_208.cnt", 63),
        ("vendors/test_raw_hdf5.set", 256),
        ("median-nerve/sep-ave.fif", 256),
    ],
)
def test_a_recording_lands_on_the_template_at_the_size_of_eeg(data, template, name, channels):
    evoked, alignment = prepared(data / name, template)
    assert len(evoked.ch_names) == len(alignment.electrodes) == channels
    assert 1e-7 < np.median(evoked.data.std(axis=1)) < 1e-4
    assert np.median(alignment.distances) < 0.006
    assert (np.ptp(alignment.electrodes.positions, axis=0) > [0.14, 0.17, 0.09]).all()


def test_an_egi_average_has_time_zero_at_its_event(data):
    evoked = hf.read_evoked(data / "vendors/test_egi_evoked.mff")
    assert (evoked.nave, evoked.times[0]) == (3, pytest.approx(-0.012))
    assert np.abs(evoked.data).max() < 1e-5  # the offsets are millivolts


@pytest.mark.parametrize("segmented", [False, True])
def test_egi_continuous_and_segmented(tmp_path, segmented):
    blocks = np.random.default_rng(3).normal(0, 10, (3, 33, 100)).astype("f4")  # µV
    writer, samples = mffpy.Writer(str(tmp_path / "a.mff")), BinWriter(250)
    for block in blocks:
        samples.add_block(block, offset_us=0 if segmented else None)
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 2, 3, 4, 5, 6000, UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    if segmented:
        keys = ("beginTime", "endTime", "evtBegin", "evtEnd")
        times = 100_000 * (4 * np.arange(3)[:, None] + [0, 4, 1, 1])
        found = [dict(zip(keys, row, strict=True), status="good") for row in times.tolist()]
        found[1]["status"] = "bad"
        writer.addxml("categories", categories={"face": found})
    writer.write()
    evoked = hf.read_evoked(tmp_path / "a.mff", baseline=None, reference=None)
    expected = blocks[::2].mean(axis=0) if segmented else np.hstack(blocks)
    assert 1e6 * evoked.data == pytest.approx(expected, abs=1e-4)
    assert evoked.times[0] == pytest.approx(-0.1 if segmented else 0)


def test_neuroscan_neighbours_on_the_head_have_like_signals(data):
    path = data / "vendors/scan41_short.cnt"
    cap, evoked = hf.read_electrodes(path), hf.read_evoked(path, continuous=True)
    unlike = pdist(evoked.get_data(list(cap.names)), "correlation")
    assert np.corrcoef(pdist(cap.positions), unlike)[0, 1] > 0.5
    raw = mne.io.read_raw_cnt(path, data_format="int16", verbose="error")
    assert hf.read_electrodes(hf.read_evoked(raw)).positions == pytest.approx(cap.positions)


def test_the_median_nerve_is_imaged_over_the_left_hand_area(data, template):
    evoked, alignment = prepared(data / "median-nerve/sep-ave.fif", template)
    evoked.pick(evoked.ch_names[::3]).crop(0.028, 0.032)
    cap = alignment.electrodes.pick(evoked.ch_names)
    image = hf.cortical_imager(template, cap).apply(evoked)
    peak = image.points[image.potential.mean(axis=1).argmax()]
    # A tangential source's positive pole lies about 2 cm behind it, and 1.5 cm farther out.
    assert np.linalg.norm(peak - [-0.039, -0.025, 0.054]) < 0.035


def test_three_curry_channels_are_on_the_forehead_and_too_few(data):
    path = data / f"vendors/{CURRY}.dat"
    left = hf.read_electrodes(hf.read_evoked(path)).pick(["FP1"]).positions[0]
    assert left[0] < 0 < left[1]
    assert ("channels", "eeg (3), misc (3)") in next(Check(None, None, None).run([path])).facts
    with pytest.raises(hf.HeadFemError, match=r"only 3 good EEG channels.*too few"):
        prepare(Inputs(recording=path))


@pytest.mark.parametrize("averaged", [1, 30])
def test_curry_epochs_and_averages(data, tmp_path, averaged):
    for file in (data / "vendors").glob(f"{CURRY}.*"):
        shutil.copyfile(file, tmp_path / f"a{file.suffix}")
    values = np.fromfile(tmp_path / "a.dat", "<f4").reshape(2, 2500, 6)[1, :, :3].T / 1e6
    header = (tmp_path / "a.dap").read_text("latin-1")
    for key, old, new in [
        ("NumSamples           =  ", 5000, 2500),
        ("NumTrials            =  ", 1, 2),
        ("TriggerOffsetUsec    =  ", 0, -200000),
    ]:
        header = header.replace(f"{key}{old}", f"{key}{new}")
    rows = f"{averaged} 1 1 1 0 0 0\n{averaged} 1 2 1 0 0 0"
    for key, lines in [("EPOCH_LABELS", "rare\nusual"), ("EPOCH_INFORMATION", rows)]:
        header += f"\n{key} START_LIST\n{lines}\n{key} END_LIST\n"
    (tmp_path / "a.dap").write_text(header, "latin-1")
    evoked = hf.read_evoked(tmp_path / "a.dat", event="usual", baseline=None, reference=None)
    assert (evoked.nave, evoked.times[0]) == (averaged, pytest.approx(-0.2))
    assert evoked.data == pytest.approx(values, rel=1e-5)
