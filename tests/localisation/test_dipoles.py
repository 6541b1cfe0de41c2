"""Dipoles are fitted on a mesh to data of the exact series."""

import json

import numpy as np
import pytest
from people import CAP, DOUBT, MODEL, dipoles, evoked, maps_of, noise, noisy
from typer.testing import CliRunner

import headfem as hf
from headfem.cli.main import app

TIMES = np.arange(-50, 101) / 500


@pytest.fixture(scope="module")
def fields(stored_head):
    head = hf.read_head(stored_head("person", lambda: hf.mesh_spheres(MODEL, "coarse")))
    return hf.electrode_fields(head, CAP)


@pytest.fixture(scope="module")
def response():
    """Three overlapping waves in background, with their places and moments over time."""
    rng = np.random.default_rng(3)
    places, moments = dipoles(rng, 3)
    waves = np.exp(-(((TIMES - np.array([[0.06], [0.09], [0.13]])) / 0.025) ** 2))
    clean = maps_of(rng, places, moments) @ waves
    values = clean + clean.std(axis=0).max() * noise(rng, 0.05, 0.1, len(TIMES))
    return evoked(values), places, moments[:, :, None] * waves[:, None]


def test_a_window_gives_the_count_the_places_and_the_courses(fields, response):
    data, places, courses = response
    fit = hf.fit_dipoles(fields, None, data)
    order = np.linalg.norm(fit.positions - places[:, None], axis=2).argmin(axis=1)
    assert sorted(order) == [0, 1, 2] == list(range(len(fit.positions)))
    offsets = (fit.positions[order] - places)[:, :, None]
    assert np.max(offsets.mT @ np.linalg.solve(fit.covariance[order], offsets)) < 16.3  # 99.9 %
    assert np.abs(offsets).max() < 0.005
    np.testing.assert_allclose(fit.times, TIMES[50:], atol=1e-9)
    truth = courses[:, :, 50:]
    assert np.linalg.norm(fit.moments[order] - truth) < 0.3 * np.linalg.norm(truth)
    assert "from the baseline" in fit.settings["noise"]


def test_mne_gets_every_dipole_at_every_time(fields, response):
    fit = hf.fit_dipoles(fields, None, response[0], count=2, window=(0.05, 0.1))
    shift = np.eye(4)
    shift[2, 3] = 0.01
    dipole = fit.to_mne(shift)
    np.testing.assert_allclose(dipole.pos[::26], fit.positions - [0, 0, 0.01], atol=1e-9)
    moments = (dipole.amplitude[:, None] * dipole.ori).reshape(2, 26, 3)
    np.testing.assert_allclose(moments, fit.moments.swapaxes(1, 2), rtol=1e-6)


def test_ellipsoids_hold_on_a_wrong_head_only_if_they_allow_for_it(fields):
    rng, held = np.random.default_rng(10), {None: 0, DOUBT: 0}
    maps = []
    for skull in [0.5, 2.0] * 8:
        places, moments = dipoles(rng, 1)
        maps.append((places, noisy(rng, maps_of(rng, places, moments, skull, 0.003)[:, 0], 0.02)))
    for doubt in held:
        for places, values in maps:
            fit = hf.fit_dipoles(fields, None, values, count=1, model_error=doubt)
            offset = (fit.positions - places)[0]
            held[doubt] += offset @ np.linalg.solve(fit.covariance[0], offset) < 7.815
    assert held[DOUBT] >= 13  # of 16: 95 % ellipsoids miss more in 0.7 % of such runs
    assert held[None] < held[DOUBT] - 3


def test_background_alone_gets_no_dipole(fields):
    fits = [hf.fit_dipoles(fields, None, y) for y in noise(np.random.default_rng(4), 0.1, 1, 7).T]
    empty = [fit for fit in fits if not len(fit.positions)]
    assert len(empty) >= 6
    assert str(empty[0]).startswith("No dipole")
    assert empty[0].plot().axes
    with pytest.raises(hf.HeadFemError, match="Give a count"):
        empty[0].to_mne()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": np.ones(64)}, "flat"),
        ({"count": 9}, "count"),
        ({"data": evoked(np.eye(64)), "window": (1, 2)}, "outside the data"),
        ({"electrodes": CAP.pick(CAP.names[:9]), "data": np.arange(9.0)}, "more electrodes"),
        ({"model_error": 2}, "ModelError"),
    ],
)
def test_refusals(fields, options, message):
    with pytest.raises(hf.HeadFemError, match=message):
        hf.fit_dipoles(fields, **{"electrodes": None, "data": np.arange(64.0), **options})


def test_the_command_calibrates_and_keeps_the_baseline(fields, response, tmp_path):
    response[0].save(tmp_path / "a-ave.fif")
    fields.head.save(tmp_path / "a.head")
    hf.align_electrodes(fields.head, CAP, method="given").save(tmp_path / "cap.tsv")
    words = ["dipoles", tmp_path / "a-ave.fif", "--head", tmp_path / "a.head", "--align", "given"]
    words += ["--electrodes", tmp_path / "cap.tsv", "-o", tmp_path / "out", "--window", 0.02, 0.18]
    done = CliRunner().invoke(app, [*map(str, words), "--calibrate"], catch_exceptions=False)
    written = json.loads((tmp_path / "out/dipoles.json").read_text())
    assert written["count"] == 3
    assert "from the baseline" in written["noise"]
    assert "electrodes that are 3 mm off" in written["model_error"]
    assert "calibration" in written
    assert str(hf.load(tmp_path / "out/dipoles.npz")) in done.output
    assert (tmp_path / "out/dipoles.png").stat().st_size > 5000


def test_the_median_nerve_has_a_hand_source_and_a_deep_one(template, data):
    response = hf.read_evoked(data / "median-nerve/sep-ave.fif")
    cap, hand = hf.align_electrodes(template, response).electrodes, [-0.039, -0.025, 0.054]
    fit = hf.fit_dipoles(template, cap, response, window=(0.012, 0.036))
    assert np.linalg.norm(fit.positions - hand, axis=1).min() < 0.025
    x, _, z = min(fit.positions[:2], key=lambda position: position[2])
    assert abs(x) < 0.015 and z < -0.025  # on the midline, at the height of the brainstem
    depth = hf.estimate_depth(template, cap, response, time=0.0195)
    assert np.linalg.norm(depth.position - hand) < 0.025
    assert depth.others
