import numpy as np


def test_fem_against_series(demo):
    figures = demo("fem_against_series")
    best, linear, plain = figures.values()
    assert best[0.9] < 0.3
    assert best[0.9] < plain[0.9] / 2
    assert best[0.9] < linear[0.9] / 5


def test_rubio(demo):
    figures = demo("rubio_forward")
    assert np.minimum(figures["eccentric"], figures["central"]) > 20
    assert figures["spike"] < 0.02


def test_meg_and_skull(demo):
    sphere, meg, eeg = demo("meg_and_skull").values()
    assert meg < min(sphere, eeg) / 5


def test_focal_stimulation(demo):
    (strong, wide), (weak, narrow) = demo("focal_stimulation").values()
    assert weak < strong
    assert narrow < wide
