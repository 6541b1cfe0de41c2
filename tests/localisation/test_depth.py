"""The depth of a source, from data of the exact series or of another mesh."""

import json

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

import headfem as hf
from headfem.cli.main import app

MODEL = hf.SphereModel((0.085, 0.092, 0.1), (0.33, 0.01, 0.33))
DIRECTIONS = hf.spiral_points(100, lowest=0.3)
CAP = hf.Electrodes([f"E{i}" for i in range(128)], 0.1 * hf.spiral_points(128, lowest=0))


@pytest.fixture(scope="module")
def fields(stored_head):
    head = hf.read_head(stored_head("depth", lambda: hf.mesh_spheres(MODEL, 0.018)))
    return hf.electrode_fields(head, CAP)


def simulate(positions, rng, noise=0.05, conductor=MODEL, cap=CAP):
    field = hf.lead_field(conductor, cap, positions)
    clean = field.apply(1e-8 * rng.normal(size=field.positions.shape))
    return clean + noise * clean.std() * rng.normal(size=len(cap))


def evoked_of(values, names=CAP.names):
    return mne.EvokedArray(values, mne.create_info(list(names), 100.0, "eeg"), tmin=-0.2)


@pytest.mark.parametrize("depth", [0.0156, 0.03, 0.05])
def test_one_source(fields, depth):
    rng = np.random.default_rng(int(1e4 * depth))
    direction = rng.choice(DIRECTIONS)
    found = hf.estimate_depth(fields, None, simulate((0.1 - depth) * direction, rng))
    assert found.criterion == "dipole"
    assert found.depth == pytest.approx(depth, abs=0.003)
    assert found.interval[0] < depth < found.interval[1] < found.interval[0] + 0.01
    assert np.linalg.norm(found.place - 0.1 * direction) < 0.004


def test_three_sources_are_fitted_together(fields):
    sites = 0.065 * DIRECTIONS[[20, 60, 90]]
    found = hf.estimate_depth(fields, None, simulate(sites, np.random.default_rng(0), noise=0.02))
    assert found.depth == pytest.approx(0.035, abs=0.003)
    places = np.array([found.position, *found.others])
    assert np.linalg.norm(places[:, None] - sites, axis=2).min(axis=0).max() < 0.006
    assert "One source does not explain the map" in str(found)


def test_many_sources_are_read_from_their_layer(fields):
    rng = np.random.default_rng(0)
    maps = (simulate(0.075 * DIRECTIONS, rng, noise=0.02) for _ in range(3))
    found = [hf.estimate_depth(fields, None, y, criterion="layer") for y in maps]
    assert np.median([abs(each.depth - 0.025) for each in found]) < 0.005


@pytest.mark.parametrize(("sites", "criterion"), [([40], "dipole"), (slice(None), "layer")])
def test_a_doubtful_skull_widens_the_interval_to_the_truth(fields, sites, criterion):
    person = hf.SphereModel(MODEL.radii, (0.33, 0.005, 0.33))
    y = simulate(0.07 * DIRECTIONS[sites], np.random.default_rng(1), 0.01, person)
    sure, doubtful = (
        hf.estimate_depth(fields, None, y, criterion=criterion, model_error=doubt)
        for doubt in (None, hf.ModelError(2, 0))
    )
    assert doubtful.interval[0] < 0.03 < doubtful.interval[1]
    assert np.ptp(sure.interval) + 0.002 < np.ptp(doubtful.interval) < 0.025
    assert "2 times" in doubtful.model_error


def test_a_baseline_tells_many_sources_from_background(fields):
    rng = np.random.default_rng(1)
    y = simulate(0.075 * DIRECTIONS, rng, noise=0)
    values = np.outer(y, np.arange(40) == 30) + 0.05 * y.std() * rng.normal(size=(128, 40))
    assert "background" in hf.estimate_depth(fields, None, values[:, 30]).reason
    assert hf.estimate_depth(fields, None, evoked_of(values)).depth == pytest.approx(
        0.025, abs=0.005
    )


def test_background_without_a_baseline_gives_no_depth(fields):
    rng = np.random.default_rng(2)
    places = 0.08 * hf.spiral_points(200) * rng.uniform(0, 1, (200, 1)) ** (1 / 3)
    gain = MODEL.dipole_gain(CAP.positions, places).reshape(128, -1)
    maps = rng.normal(0, 1e-9, (5, 600)) @ gain.T
    assert sum(hf.estimate_depth(fields, None, y).depth is not None for y in maps) <= 1


def test_noise_and_weak_sources_give_no_depth(fields):
    rng = np.random.default_rng(0)
    for y in (*rng.normal(size=(2, 128)), simulate([0, 0, 0.06], rng, noise=4)):
        found = hf.estimate_depth(fields, None, y)
        assert found.depth is found.interval is found.place is None
        assert str(found).startswith("No depth")


def test_smooth_background_gives_no_depth_beside_its_baseline(fields):
    rng = np.random.default_rng(0)
    background = np.column_stack([simulate(0.06 * DIRECTIONS[::5], rng) for _ in range(40)])
    assert (
        "strongest of the baseline" in hf.estimate_depth(fields, None, evoked_of(background)).reason
    )


def test_reference_and_unit_do_not_matter(fields):
    y = simulate([0.02, 0, 0.06], np.random.default_rng(0))
    first, second = (hf.estimate_depth(fields, None, v) for v in (y, 1e6 * (y - y[3])))
    assert first.depth == pytest.approx(0.1 - np.hypot(0.02, 0.06), abs=0.003)
    assert second.depth == pytest.approx(first.depth, abs=1e-5)


def test_a_noise_covariance_discounts_noisy_channels(fields):
    rng, sizes = np.random.default_rng(0), np.where(np.arange(128) % 4, 0.02, 3)
    clean = simulate([0.02, 0, 0.06], rng, noise=0)
    y = clean + clean.std() * sizes * rng.normal(size=128)
    found = hf.estimate_depth(fields, None, y, noise_cov=np.diag((clean.std() * sizes) ** 2))
    assert found.depth == pytest.approx(0.1 - np.hypot(0.02, 0.06), abs=0.002)


def test_a_source_past_the_given_layers_is_not_put_on_the_last(fields):
    y = simulate([0, 0, 0.05], np.random.default_rng(0))
    assert "wider range" in hf.estimate_depth(fields, None, y, depths=(0.02, 0.025, 0.03)).reason


def test_algorithm_1_gives_the_layer_where_e_jumps(fields, caplog):
    y, depths = simulate([0, 0, 0.07], np.random.default_rng(0)), np.arange(0.008, 0.05, 0.008)
    found = hf.estimate_depth(fields, None, y, depths=depths, criterion="algorithm1")
    levels, e = found.curves["e"]
    inside = (levels > found.interval[0]) & (levels < found.interval[1])
    assert np.diff(e[inside]).item() > e.mean()
    assert found.depth == pytest.approx(levels[inside].mean())
    assert "follows ε" in caplog.text


def test_on_the_template(template):
    centre = template.cortex.points.mean(axis=0)
    places = template.scalp.project(centre + 0.09 * hf.spiral_points(48, lowest=0)).points
    cap, rng = hf.Electrodes(CAP.names[:48], places), np.random.default_rng(0)
    position = centre + np.array([0.025, 0.01, 0.045])
    other = hf.template_head(resolution=0.016)  # data never come from the mesh that inverts them
    assert len(other.cells) != len(template.cells)
    field = hf.potential_field(other, hf.Dipoles(position, (0, 1e-8, 1e-8)))
    y = other.scalp.sampler(places) @ field.scalp
    y += 0.05 * y.std() * rng.normal(size=48)
    depths = np.arange(0.008, 0.05, 0.008)
    found = hf.estimate_depth(template, cap, y, depths=depths, sweep=True)
    assert found.depth == pytest.approx(
        template.scalp.project(position[None]).distances[0], abs=4e-3
    )
    assert np.diff(found.curves["m"][1]).min() > 0  # the potential grows towards its source


def test_the_command_writes_what_load_reads(fields, tmp_path):
    rng, names = np.random.default_rng(0), CAP.names[::4]
    values = np.outer(simulate([0, 0.02, 0.06], rng, noise=0)[::4], np.arange(40) == 30)
    evoked_of(values + 0.02 * values[:, 30].std() * rng.normal(size=values.shape), names).save(
        tmp_path / "a-ave.fif"
    )
    rows = (f"{n},{x},{y},{z}" for n, (x, y, z) in zip(names, CAP.positions[::4], strict=True))
    (tmp_path / "cap.csv").write_text("\n".join(["name,x,y,z", *rows]))
    fields.head.save(tmp_path / "a.head")
    words = ["depth", tmp_path / "a-ave.fif", "--head", tmp_path / "a.head", "--align", "given"]
    words += ["--electrodes", tmp_path / "cap.csv", "-o", tmp_path / "out", "--depths", 20, 50, 10]
    done = CliRunner().invoke(app, [*map(str, words), "--sweep"], catch_exceptions=False)
    written = json.loads((tmp_path / "out/depth.json").read_text())
    assert written["depth"] == pytest.approx(0.1 - np.hypot(0.02, 0.06), abs=0.003)
    assert written["time"] == pytest.approx(0.1)
    stored = hf.load(tmp_path / "out/depth.npz")
    assert str(stored) in done.output
    assert list(stored.curves) == ["dipole", "layer", "e", "r", "d", "m"]
    assert (tmp_path / "out/depth.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": np.ones(128)}, "same value"),
        ({"data": np.ones(3)}, r"shape \(3,\)"),
        ({"criterion": "best"}, "auto, dipole, layer"),
        ({"depths": (16, 20, 24)}, "0 of the depths lie in the brain"),
        ({"depths": (0.02, np.nan, 0.03)}, "above zero"),
        ({"epsilon": -1}, "above zero"),
        ({"electrodes": CAP.pick(CAP.names[:9]), "data": np.arange(9.0)}, "more electrodes"),
    ],
)
def test_refusals(fields, options, message):
    with pytest.raises(hf.HeadFemError, match=message):
        hf.estimate_depth(fields, **{"electrodes": None, "data": np.arange(128.0), **options})
