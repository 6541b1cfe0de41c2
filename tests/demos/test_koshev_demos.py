"""The demos of Koshev et al., on coarse meshes. docs/cauchy.md has the figures at full size."""

import pytest


def test_shell(demo):
    for found in demo("koshev_shell").values():
        assert found["ours"] < min(0.25, found["paper"])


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
    assert max(each["several"] for each in found.values()) < 0.15
    assert found["A real skull"]["one"] > 0.5


def test_head(demo):
    for found in demo("koshev_head").values():
        assert found["cortex"] > max(0.9, found["scalp"])


def test_depth(demo):
    shallow, _, deep = demo("koshev_depth").values()
    assert (shallow["dipole"], deep["dipole"]) == pytest.approx((0.0156, 0.0312), abs=0.003)
    assert shallow["e"] == deep["e"]  # Algorithm 1 cannot tell them apart


def test_criteria(demo):
    found = demo("koshev_criteria")
    assert found["dipole"]["error"] < 3
    assert found["dipole"]["slope"] == pytest.approx(1, abs=0.2)
    assert not found["e, ε = 0.01"]["slope"] > 0.5
