"""The imaging demos, on coarse meshes."""

import numpy as np
import pytest


def test_shimoliunas_restoration(demo):
    figures = demo("shimoliunas_restoration")
    two, five = figures["two at 0° and 30°"], figures["five"]
    assert two["restored dip"] >= 0.5 and two["scalp dip"] < 0.05
    assert (five["peaks"], five["scalp peaks"]) == (5, 1) and five["miss"] < 5


def test_shimoliunas_noise(demo):
    figures = demo("shimoliunas_noise")
    assert figures["pinv"][0.01] == figures["default"][0.01] == figures["known noise"][0.01] == 1
    assert figures["pinv"][0.2] == 0


def test_barneveld_transfer(demo):
    figures = demo("barneveld_transfer")
    assert np.max(figures["forward"]) < 0.005
    assert np.max(figures["inverse"][:3]) < 0.03  # the shallowest dipole needs all 642 points


def test_barneveld_grids(demo):
    figures = demo("barneveld_grids")
    sparse, dense, small = (figures["gradient", *key] for key in ((60, 5), (60, 25), (30, 25)))
    assert dense["ecog"][3] < np.minimum(sparse["ecog"][3], small["ecog"][3])
    assert np.max(figures["laplacian", 60, 25]["eeg"]) < np.max(dense["eeg"])


def test_barneveld_skull(demo):
    figures = demo("barneveld_skull")
    assert figures[15]["width"] > 1.2 * figures[1]["width"]
    assert figures[15]["peak"] < 0.7 * figures[1]["peak"]
    assert figures[15]["width"] == pytest.approx(figures[15]["exact width"], rel=0.05)


def test_barneveld_moving_dipole(demo):
    figures = demo("barneveld_moving_dipole")
    assert figures["ratio"] == pytest.approx(figures["exact ratio"], rel=0.02)
    assert figures["ratio"] == pytest.approx(80, rel=0.15)
    assert figures["edges"][0] > 3 * figures["edges"][1]


def test_barneveld_opening(demo):
    figures = demo("barneveld_opening")
    assert figures["with the opening"] < 0.05 and figures["intact skull"] > 0.15


def test_he_sources(demo):
    figures = demo("he_sources")
    assert all(
        40 <= round(case["layer"]) <= 50 and case["cortex"] < 0.25 for case in figures.values()
    )
    for case in (figures["two sources, two sinks"], figures["a source and a sink"]):
        assert case["lwmn"] <= 1.5 < np.minimum(case["wmn"], case["mn"])


def test_he_cortex(demo):
    figures = demo("he_cortex")
    for level, target in ((0, 0.02), (0.05, 0.15), (0.1, 0.205)):
        assert figures[level]["likelihood"] < target
        assert figures[level]["held"] > 0.9
    for level in (0.05, 0.1):  # exact data show the coarse mesh: test_cortical.py has the default
        assert figures[level]["likelihood"] < 1.15 * figures[level]["best"]


def test_compare_methods(demo):
    figures = demo("compare_methods")
    default = figures["default"]
    assert default[32, 0.01] > figures["scalp map"][32, 0.01]
    for name in ("generalized inverse", "MNE's surface Laplacian"):
        assert default[32, 0.3] > figures[name][32, 0.3]
