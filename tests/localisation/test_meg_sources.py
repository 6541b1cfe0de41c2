"""Dipoles, images and the skull from MEG. Data come from Sarvas's formula and the exact series."""

import json

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

import headfem as hf
from headfem.cli.main import app
from headfem.head.head import on_same_mesh

CAP = hf.Electrodes([f"E{i}" for i in range(16)], 0.092 * hf.spiral_points(16, lowest=-0.2))
PLACE, MOMENT = np.array([0.03, 0.02, 0.05]), np.array([2e-8, 0, 1e-8])
COURSE = np.r_[np.zeros(100), np.hanning(20)]


@pytest.fixture(scope="module")
def evoked(benchmark_script, three_shells):
    """A dipole in 32 MEG channels and 16 electrodes, with offsets and a projector in the MEG."""
    info = mne.pick_info(benchmark_script("meg").helmet("neuromag"), range(0, 306, 8)[:32])
    src = mne.setup_volume_source_space(pos={"rr": [PLACE], "nn": [[0, 0, 1.0]]}, verbose="error")
    sphere = mne.make_sphere_model((0, 0, 0), None, verbose="error")
    meg = (
        mne.make_forward_solution(info, None, src, sphere, verbose="error")["sol"]["data"] @ MOMENT
    )
    eeg = three_shells.dipole_gain(CAP.positions, [PLACE])[:, 0] @ MOMENT
    clean, kinds = np.r_[meg, eeg], np.array(info.get_channel_types() + ["eeg"] * 16)
    std = np.array([0.03 * clean[kinds == kind].std() for kind in kinds])[:, None]
    rng = np.random.default_rng(0)
    values = np.outer(clean, COURSE) + std * rng.normal(size=(48, len(COURSE)))
    values[:32] += 1e3 * std[:32] * rng.normal(size=(32, 1))
    electric = mne.create_info(list(CAP.names), info["sfreq"], "eeg")
    tmin = -100 / info["sfreq"]
    made = mne.EvokedArray(values[:32], info, tmin)
    made.add_channels([mne.EvokedArray(values[32:], electric, tmin)], force_update_info=True)
    # Half of the source's own pattern, so that a gain without it would be far off.
    vector = (kinds == "grad")[:32] * (meg / std[:32, 0] / 30 + rng.normal(size=32))
    table = {"nrow": 1, "ncol": 32, "row_names": None, "col_names": info.ch_names}
    table["data"] = vector[None] / np.linalg.norm(vector)
    made.add_proj(mne.Projection(data=table, desc="noise"))
    return made.apply_proj(verbose="error")


@pytest.fixture(scope="module")
def coils(evoked):
    return hf.meg_coils(evoked.info, None)


def test_meg_alone_finds_the_tangential_part(ball, evoked, coils):
    fit = hf.fit_dipoles(ball, None, evoked, meg=coils)
    assert np.linalg.norm(fit.positions - PLACE, axis=1) < 0.002
    tangential = MOMENT - PLACE * (MOMENT @ PLACE) / (PLACE @ PLACE)
    assert hf.compare(fit.moments[0] @ COURSE[100:] / (COURSE @ COURSE), tangential).relative < 0.1
    assert np.abs(fit.data).max() < 1e-10  # in T/m


def test_with_eeg_the_whole_moment_is_found(ball, evoked, coils, tmp_path):
    noise = mne.Covariance(np.cov(evoked.data[:, :100]), evoked.ch_names, [], [], 100)
    for noise_cov, window in ((None, None), (noise, (0, None))):
        fit = hf.fit_dipoles(ball, CAP, evoked, 1, window, noise_cov, meg=coils)
        assert np.linalg.norm(fit.positions - PLACE) < 0.002
        assert hf.compare(fit.moments[0] @ COURSE[100:] / (COURSE @ COURSE), MOMENT).relative < 0.1
    fit.save(tmp_path / "fit.npz")
    stored = hf.load(tmp_path / "fit.npz").electrodes
    assert set(stored.kinds) == {"scalp", "mag", "grad"}
    with pytest.raises(hf.HeadFemError, match="MEG channels"):
        hf.lead_field(ball, stored, PLACE)


@pytest.mark.parametrize("cap", [None, CAP], ids=["MEG", "both"])
def test_an_image_peaks_at_the_source(ball, evoked, coils, cap):
    grid = PLACE + 0.015 * (np.indices((7, 7, 7)).reshape(3, -1).T - 5)
    grid = grid[np.linalg.norm(grid, axis=1) < 0.075]
    for method, reach in (("adaptive", 1e-6), ("wmn", 0.022)):  # on it, or at a neighbour
        image = hf.current_imager(ball, cap, grid, method, meg=coils).apply(evoked)
        assert np.linalg.norm(image.peaks(1).positions - PLACE) < reach


def test_refusals(ball, evoked, coils):
    moved = evoked.copy()
    moved.info["dev_head_t"]["trans"][2, 3] += 0.005
    for match, data in {
        "head position": moved,
        "match the 32 coils": evoked.copy().pick("eeg"),
        "T and T/m": 1e15 * evoked.data[:32],
        "Give rows": evoked.data,
        "High-pass": mne.io.RawArray(evoked.data, evoked.info, verbose="error"),
    }.items():
        with pytest.raises(hf.HeadFemError, match=match):
            hf.fit_dipoles(ball, None, data, meg=coils)
    with pytest.raises(hf.HeadFemError, match="meg_coils"):
        hf.fit_dipoles(ball, CAP, evoked, meg=True)
    with pytest.raises(hf.HeadFemError, match="electrodes too"):
        hf.estimate_conductivity(ball, None, evoked, meg=coils)


def test_the_skull_is_not_blamed_for_the_size_of_the_eeg(ball, evoked, coils):
    """All tissues conduct a third better here, which leaves the shape of every map as it was."""
    rows = [evoked.ch_names.index(name) for name in CAP.names + coils.names]
    values = evoked.data[rows] @ (COURSE - COURSE.mean()) / (COURSE @ COURSE)
    values[:16] *= 0.75
    low, high = hf.estimate_conductivity(ball, CAP, values, placement=0, meg=coils).interval
    assert 0.0042 / 2 < low < 0.0042 < high < 0.0042 * 2


def test_a_waiting_projector_and_a_raw_give_the_same_image(ball, evoked, coils):
    imager = hf.current_imager(ball, None, 0.06 * hf.spiral_points(60), "mn", meg=coils)
    values = evoked.data - evoked.data[:, :100].mean(axis=1, keepdims=True)
    raw = mne.io.RawArray(values, evoked.info, verbose="error")
    with raw.info._unlock():
        raw.info["highpass"] = 0.1
    applied = imager.apply(raw).amplitude
    raw.info["projs"][0]["active"] = False
    raw._data[:32] += 1e-10 * raw.info["projs"][0]["data"]["data"].T * np.sin(raw.times * 300)
    pieces = [piece.amplitude for piece in imager.stream(raw, samples=50)]
    assert hf.compare(np.concatenate(pieces, axis=2).ravel(), applied.ravel()).relative < 1e-6


@pytest.mark.parametrize("sensors", ["auto", "both"])
def test_the_commands_take_meg(ball, evoked, tmp_path, sensors):
    """Without EEG the MEG is taken by itself, and gives sources but no potential on the cortex."""
    (evoked.copy().pick("meg") if sensors == "auto" else evoked).save(tmp_path / "a-ave.fif")
    ball.save(tmp_path / "a.head")
    hf.align_electrodes(ball, CAP, method="given").save(tmp_path / "cap.tsv")
    words = [tmp_path / "a-ave.fif", "--head", tmp_path / "a.head", "--sensors", sensors]
    words += ["--electrodes", tmp_path / "cap.tsv", "-o", tmp_path / "out"]

    def run(*more):
        CliRunner().invoke(app, [*map(str, more)], catch_exceptions=False)

    with pytest.raises(hf.HeadFemError, match="--trans"):
        run("dipoles", *words)
    run("image", *words, "--align", "given", "--method", "adaptive", "--dipoles", 1)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert np.linalg.norm(summary["dipoles"]["positions_mm"] - 1e3 * PLACE) < 2
    assert np.linalg.norm(summary["sources"]["peak_positions_mm"][0] - 1e3 * PLACE) < 10
    assert ("cortex.npz" in summary["files"]) == (sensors == "both")
    assert 'id="sources"' in (tmp_path / "out/report.html").read_text()


def test_mnes_trans_is_carried_into_the_frame_of_a_scan(ball, evoked):
    """The head's scanner RAS lies 8 mm from the surface RAS in which MNE's trans ends."""
    shift = mne.transforms.translation(0.008, 0, 0)
    head = on_same_mesh(ball, frame="scanner RAS", surface_to_scanner=shift)
    trans = mne.transforms.Transform("head", "mri", np.linalg.inv(shift))
    fit = hf.fit_dipoles(head, None, evoked, 1, meg=hf.meg_coils(evoked.info, trans))
    assert np.linalg.norm(fit.positions - PLACE) < 0.002
