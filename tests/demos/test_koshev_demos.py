"""The demos of Koshev et al., on coarse meshes. docs/accuracy.md has the figures at full size."""

import numpy as np
import pytest


def test_shell(demo):
    figures = demo("koshev_shell")
    for found in (figures["under"], figures["on"]):
        assert found["ours"] < np.minimum(0.25, found["paper"])


def test_noise(demo):
    found = demo("koshev_noise")
    assert found["auto"][0] < found["auto"][0.05] < 0.35
    assert found["balancing"][0.05] < 0.35
    assert found["auto"][0.05] < found["the paper's ε"][0.05]


def test_mesh(demo):
    found = demo("koshev_mesh")
    assert found["P2, ε chosen"][1] < found["P2, ε chosen"][0] < found["P1, the paper's ε"][0]


def test_layers(demo):
    found = demo("koshev_layers")
    assert np.max([each["several"] for each in found.values()]) < 0.15
    assert found["A real skull"]["one"] > 0.5


def test_head(demo):
    figures = demo("koshev_head")
    for found in (figures["constant"], figures["random"]):
        assert found["cortex"] > np.maximum(0.9, found["scalp"])


def test_depth(demo):
    shallow, _, deep = demo("koshev_depth").values()
    assert (shallow["dipole"], deep["dipole"]) == pytest.approx((0.0156, 0.0312), abs=0.003)
    # Algorithm 1 answers both times, and with the same layer.
    assert abs(deep["e"] - shallow["e"]) < 0.001


def test_criteria(demo):
    found = demo("koshev_criteria")
    assert found["dipole"]["error"] < 3
    assert found["dipole"]["slope"] == pytest.approx(1, abs=0.2)
    assert found["dipole"]["answers"] == found["e, ε = 0.01"]["answers"] == 3
    assert found["e, ε = 0.01"]["slope"] < 0.5
