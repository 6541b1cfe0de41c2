"""``headfem image`` as users run it. The data come from the exact series, not from the mesh."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from collections import namedtuple
from itertools import pairwise

import meshio
import mne
import nibabel
import numpy as np
import pytest

import headfem as hf
from headfem.cli.main import main
from headfem.core.log import log
from headfem.imaging.cortex import long_store as long_images
from headfem.pipelines import estimates

FILES = {"report.html", "cortex.png", "cortex.npz", "cortex.xdmf", "cortex.h5", "summary.json"}
SITES = 0.092 * hf.spiral_points(32, -0.2)
NAMES = [f"E{i}" for i in range(len(SITES))]
SOURCE = np.array([0.025, 0.01, 0.035])
TIMES = np.arange(-20, 21) / 100
COURSE = 1e-6 * np.exp(-(((TIMES - 0.1) / 0.04) ** 2))  # A, times SOURCE: about 40 nA·m
Run = namedtuple("Run", "status out err")


def field(model, points):
    """The source's potential, against the average of the electrodes."""
    gain = model.dipole_gain(np.vstack([SITES, points]), SOURCE[None])[:, 0] @ SOURCE
    return gain[len(SITES) :] - gain[: len(SITES)].mean()


def info(names=NAMES, sites=SITES):
    made = mne.create_info(names, 100, "eeg")
    if sites is not None:
        places = dict(zip(names, sites, strict=True))
        made.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    return made


def save(path, values, made=None):
    mne.EvokedArray(values, made or info(), TIMES[0], comment="tone").save(path, verbose="error")
    return path


def contents(folder):
    return {file.name: file.is_file() and file.read_bytes() for file in folder.iterdir()}


@pytest.fixture(scope="module")
def values(three_shells):
    clean = np.outer(field(three_shells, SITES), COURSE)
    return clean + 0.005 * clean.std(axis=0).max() * np.random.default_rng(0).normal(
        size=clean.shape
    )


@pytest.fixture(scope="module")
def head(ball, stored_head):
    return stored_head("ball", None)


@pytest.fixture
def recording(tmp_path, values):
    return save(tmp_path / "tone-ave.fif", values)


@pytest.fixture
def earlier(tmp_path):
    """An output folder that holds an earlier result."""
    (tmp_path / "out").mkdir()
    for name in FILES:
        (tmp_path / "out" / name).write_text(f"earlier {name}")
    return tmp_path / "out"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def headfem(*arguments):
        arguments = ["headfem", "image", "-o", tmp_path / "out", *arguments]
        monkeypatch.setattr(sys, "argv", list(map(str, arguments)))
        with pytest.raises(SystemExit) as end:
            main()
        return Run(end.value.code, *capsys.readouterr())

    handlers, level = log.handlers, log.level
    yield headfem
    log.handlers = handlers
    log.setLevel(level)


@pytest.fixture
def result(run, monkeypatch, tmp_path):
    """The stored image and the summary of a run that draws nothing, which saves seconds."""
    monkeypatch.setattr(hf.CorticalImage, "plot", lambda *_: None)
    for name in ("pictures.png", "pictures.head_panel", "report.maps_of", "report.write_report"):
        monkeypatch.setattr(f"headfem.pipelines.{name}", lambda *_, **__: b"")

    def image(*arguments):
        done = run(*arguments)
        assert done.status == 0, done.err
        out = tmp_path / "out"
        return hf.load(out / "cortex.npz"), json.loads((out / "summary.json").read_text())

    return image


def error(image, model):
    """Against the series, under the cap and at the peak."""
    points = image.points[image.covered]
    true = field(model, 0.08 * points / np.linalg.norm(points, axis=1, keepdims=True)) * COURSE[30]
    return np.linalg.norm(image.potential[image.covered, 30] - true) / np.linalg.norm(true)


def test_all_files_are_written_and_agree_whatever_the_names(
    run, head, values, three_shells, tmp_path
):
    names = ["<b>x</b>", "=1+1", "$x^$", "\x1b[2J", *NAMES[4:]]
    path = save(tmp_path / "<i>ré 1$_$-ave.fif", values, info(names))
    out = tmp_path / "Мои данные" / "out put"
    done = run(path, "--head", head, "-o", out)
    assert done.status == 0 and "\x1b" not in done.out + done.err
    assert f"Open {out / 'report.html'}" in done.out and "Solving" in done.err
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert set(contents(out)) == set(summary["files"]) == FILES
    image, stored = hf.load(out / "cortex.npz"), np.load(out / "cortex.npz")
    assert error(image, three_shells) < 0.15
    assert stored["potential"].shape == (len(stored["points"]), len(stored["times"]))
    assert stored["triangles"].max() == len(stored["points"]) - 1
    with meshio.xdmf.TimeSeriesReader(out / "cortex.xdmf") as series:
        series.read_points_cells()
        when, maps, _ = series.read_data(30)
    assert when == pytest.approx(summary["cortex"]["time_s"]) == pytest.approx(0.1)
    assert np.allclose(maps["potential"], stored["potential"][:, 30], atol=1e-10)
    above = 80 * SOURCE / np.linalg.norm(SOURCE)
    assert np.linalg.norm(summary["cortex"]["highest_position_mm"] - above) < 8
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "<i>" not in page and "&lt;i&gt;ré 1$_$-ave.fif" in page
    assert "skull thickness" in page and "data:image/png" in page


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--method pinv", {"method": "pinv"}),
        ("--method tsvd --parameter 25 --penalty laplacian", {"method": "tsvd", "parameter": 25}),
        ("--penalty gradient --parameter gcv", {"penalty": "gradient", "rule": "gcv"}),
        ("--parameter discrepancy --noise-std 0.01", {"noise_std_uV": pytest.approx(0.01)}),
        ("--noise-cov baseline", {"noise": "covariance of the baseline"}),
        ("--method cauchy", {"method": "cauchy"}),
    ],
)
def test_options_reach_the_imager(result, recording, head, three_shells, options, expected):
    image, summary = result(recording, "--head", head, *options.split())
    assert {key: summary["imaging"][key] for key in expected} == expected
    assert error(image, three_shells) < 0.35


def test_sources_come_with_their_files_and_their_cortical_potential(
    result, recording, head, three_shells, tmp_path
):
    options = ["--method", "lwmn", "--source", "dipole", "--spacing", 16, "--time", 0.11]
    image, summary = result(recording, "--head", head, *options)
    assert error(image, three_shells) < 0.25
    assert summary["cortex"]["time_s"] == pytest.approx(0.11)
    volume = nibabel.load(tmp_path / "out" / "sources.nii.gz")
    strongest = np.unravel_index(volume.get_fdata()[..., 31].argmax(), volume.shape[:3])
    place = nibabel.affines.apply_affine(volume.affine, strongest)
    assert np.allclose(place, summary["sources"]["peak_positions_mm"][0], atol=0.1)
    assert np.linalg.norm(place - 1e3 * SOURCE) < 24
    estimate = mne.read_source_estimate(tmp_path / "out" / "sources-vl.stc")
    assert estimate.data.shape == (summary["sources"]["count"], len(TIMES))


def test_bipolar_channels_give_the_same_image(result, recording, head, values, tmp_path):
    pairs = [f"{a}-{b}" for a, b in pairwise(NAMES)]
    bipolar = save(tmp_path / "pairs-ave.fif", -np.diff(values, axis=0), info(pairs, None))
    referenced = result(recording, "--head", head)[0].potential
    chained = result(bipolar, "--head", head, "--electrodes", recording)[0].potential
    assert np.allclose(chained, referenced, atol=1e-3 * referenced.max())


@pytest.fixture
def long_recording(tmp_path, values):
    samples = np.tile(values, 300)
    samples[:, 9133] = 3 * values[:, 30]
    mne.io.RawArray(samples, info(), verbose="error").save(tmp_path / "long_raw.fif")
    return tmp_path / "long_raw.fif"


def test_a_long_recording_is_stored_whole_in_bounded_memory(
    result, long_recording, head, three_shells, monkeypatch
):
    loaded = hf.load

    def load_after_measuring(path):
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return loaded(path)

    def measure_from_here(*arguments):
        tracemalloc.start()
        return store(*arguments)

    peaks, store = [], estimates.store_long_image
    monkeypatch.setattr(hf, "load", load_after_measuring)
    monkeypatch.setattr(estimates, "store_long_image", measure_from_here)
    image, summary = result(long_recording, "--head", head, "--continuous", "--window", 0.41, 200)
    assert np.allclose(image.times, np.arange(41, 12_300) / 100)
    assert summary["cortex"]["time_s"] == pytest.approx(91.33)
    assert error(image, three_shells) < 0.15
    assert np.allclose(image.potential[:, -41:], image.potential[:, :41], atol=1e-10)
    assert np.allclose(image.data[:, -41:], image.data[:, :41], atol=1e-12)
    assert peaks[0] < 0.4 * 8 * image.potential.size


def test_a_long_image_that_the_disk_cannot_hold_is_refused_before_the_solve(
    run, long_recording, head, monkeypatch
):
    usage = shutil.disk_usage(long_recording)._replace(free=10**6)
    monkeypatch.setattr(long_images.shutil, "disk_usage", lambda _: usage)
    done = run(long_recording, "--head", head)
    assert done.status == 2 and "Give a shorter --window" in done.err and "Solving" not in done.err


def refused(done, cause):
    *progress, last = done.err.splitlines()
    assert (done.status, done.out) == (2, "")
    assert last.startswith("error: ") and cause in last
    assert all(line.startswith("[") and "Solving" not in line for line in progress)
    assert "tetrahedra" not in done.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--event click", "tone"),
        ("--head nowhere.head", "nowhere.head does not exist"),
        ("--method loreta", "tikhonov"),
        ("--penalty smooth", "laplacian"),
        ("--parameter best", "gcv"),
        ("--parameter -1", "above zero"),
        ("--noise-std -1", "--noise-std"),
        ("--noise-std 2e-6", "Give microvolts"),
        ("--method lwmn --spacing 0.008", "Give millimetres"),
        ("--noise-cov nowhere-cov.fif", "does not exist"),
        ("--noise-cov baseline --noise-std 1", "one of them"),
        ("--noise-cov baseline --method cauchy", "white noise"),
        ("--source dipole", "lwmn"),
        ("--method lwmn --source quadrupole", "monopole"),
        ("--method mn --penalty norm", "Leave --penalty out"),
        ("--time 100 --head HEAD", "seconds"),
        ("--noise-cov baseline --window 0 0.2 --head HEAD", "before time zero"),
    ],
)
def test_bad_options_give_one_line_before_any_long_work(
    run, recording, head, earlier, options, cause
):
    before = contents(earlier)
    refused(run(recording, *(head if word == "HEAD" else word for word in options.split())), cause)
    assert contents(earlier) == before


def test_a_weak_image_is_not_printed_as_zero(run, head, values, tmp_path):
    done = run(save(tmp_path / "weak-ave.fif", values / 1e3), "--head", head)
    found = json.loads((tmp_path / "out/summary.json").read_text())["cortex"]
    assert 0 < found["highest_uV"] < 0.05
    assert f"to {found['highest_uV']:.2g} µV" in done.out


def test_bad_recordings_give_one_line_and_leave_earlier_output(
    run, recording, head, values, earlier, tmp_path
):
    before = contents(earlier)
    refused(run(tmp_path / "nowhere-ave.fif"), "nowhere-ave.fif does not exist")
    refused(run(save(tmp_path / "a-ave.fif", values, info(sites=None))), "no electrode positions")
    refused(run(save(tmp_path / "b-ave.fif", 0 * values), "--head", head), "read the same")
    shift = np.eye(4)
    shift[2, 3] = 0.05
    np.savetxt(tmp_path / "up-trans.txt", shift)
    refused(run(recording, "--head", head, "--trans", tmp_path / "up-trans.txt"), "off the scalp")
    (tmp_path / "cut.head").write_bytes(head.read_bytes()[:50_000])
    refused(run(recording, "--head", tmp_path / "cut.head"), "cut off")
    refused(run(recording, "-o", recording), "it is a file")
    assert contents(earlier) == before


def test_a_write_that_fails_half_way_leaves_earlier_output(run, recording, head, earlier):
    before, limits = contents(earlier), resource.getrlimit(resource.RLIMIT_FSIZE)
    hf.transfer_matrix(hf.read_head(head), hf.Electrodes(NAMES[:2], SITES[:2]))  # compiles first
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        done = run(recording, "--head", head)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.status == 2 and f"error: Cannot write in {earlier}:" in done.err
    assert contents(earlier) == before


def start(*arguments, env=None):
    command = [sys.executable, "-m", "headfem", "image", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    listen = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    return subprocess.Popen(command, env=env or dict(os.environ), preexec_fn=listen, **pipes)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_a_run_stopped_while_writing_leaves_earlier_output(result, recording, head, earlier, stop):
    before, process = contents(earlier), start(recording, "--head", head, "-o", earlier)
    while process.poll() is None and not list(earlier.glob(".headfem-*/*/cortex.npz")):
        time.sleep(0.02)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate(timeout=200)[1] and process.returncode != 0
    assert {name: contents(earlier)[name] for name in FILES} == before
    if stop == signal.SIGKILL:
        result(recording, "--head", head)  # the next run works, and clears up
    assert set(contents(earlier)) == FILES


def test_two_runs_at_once_with_no_home_to_write_in(recording, head, tmp_path):
    # Not even root can make a folder in /proc.
    env = {key: value for key, value in os.environ.items() if not key.startswith(("XDG", "MPLC"))}
    env |= {"HOME": "/proc/home", "TMPDIR": str(tmp_path)}
    runs = [
        start(recording, "--head", head, "--method", method, "-o", tmp_path / "out", env=env)
        for method in ("tikhonov", "tsvd")
    ]
    for process in runs:
        messages = process.communicate(timeout=400)[1]
        assert process.returncode == 0, messages
    method = hf.load(tmp_path / "out" / "cortex.npz").method
    assert set(contents(tmp_path / "out")) == FILES
    assert json.loads((tmp_path / "out/summary.json").read_text())["imaging"]["method"] == method
    assert f"the {method} method" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("method", ["adaptive", "cauchy"])
def test_a_spare_core_changes_no_result(recording, head, tmp_path, method):
    """With two threads, the image is made while the dipoles' fields are solved for."""
    options = recording, "--head", head, "--method", method, "--model-error", "--dipoles", 1
    folders = {threads: tmp_path / threads for threads in "12"}
    runs = [
        start(*options, "-o", folder, env=os.environ | {"OMP_NUM_THREADS": threads})
        for threads, folder in folders.items()
    ]
    for process in runs:
        messages = process.communicate(timeout=400)[1]
        assert process.returncode == 0, messages
    one, two = (hf.load(folder / "cortex.npz") for folder in folders.values())
    assert hf.compare(two.potential.ravel(), one.potential.ravel()).relative < 1e-3
    np.testing.assert_allclose(two.std, one.std, rtol=0.02)  # the skull's share has two digits
    for folder in folders.values():
        assert np.linalg.norm(hf.load(folder / "dipoles.npz").positions[0] - SOURCE) < 0.002
    first, second = (json.loads((each / "summary.json").read_text()) for each in folders.values())
    assert (first["notes"], first["files"]) == (second["notes"], second["files"])


def test_the_auditory_response_on_the_subjects_own_head(result, data, sample_head, stored_head):
    folder = data / "mne-sample"
    head = [
        "--head",
        stored_head("sample", None),
        "--trans",
        folder / "sample_audvis_trunc-trans.fif",
    ]
    erp = ["--event", "Left Auditory", "--lowpass", 30, "--time", 0.095]
    _, summary = result(folder / "test-ave.fif.gz", *head, *erp)
    assert summary["electrodes"]["median_distance_mm"] < 2
    # The N100 is negative over the vertex, and reverses below the temporal lobes.
    lowest, highest = (summary["cortex"][f"{end}_position_mm"] for end in ("lowest", "highest"))
    assert lowest[2] > highest[2] + 30


def test_the_p300_of_continuous_data_on_the_default_head(result, data):
    _, summary = result(data / "eeglab-sample/eeglab_data.set", "--event", "square")
    assert summary["recording"]["trials"] == 80
    assert summary["cortex"]["time_s"] == pytest.approx(0.39, abs=0.01)


def test_a_recording_with_names_and_no_positions(result, data, template, stored_head):
    path = data / "recordings/test_edf_overlapping_annotations.edf"
    image, summary = result(path, "--event", "T1", "--head", stored_head("template", None))
    assert summary["electrodes"]["count"] == 64 and np.isfinite(image.potential).all()
    assert any("no positions" in note for note in summary["notes"])
