"""The skull is estimated on a mesh, from maps of the exact series."""

import numpy as np
import pytest
from people import CAP, MODEL, dipoles, maps_of, noise, noisy

import headfem as hf


@pytest.fixture(scope="module")
def head(stored_head):
    return hf.read_head(stored_head("person", lambda: hf.mesh_spheres(MODEL, "coarse")))


def test_ten_maps_tell_the_skull(head):
    """With background too, seven people are too few for a median: see benchmarks/adaptive.py."""
    rng, factors, held = np.random.default_rng(7), [], 0
    for skull in np.geomspace(1 / 3, 3, 7):
        maps = maps_of(rng, *dipoles(rng, 10), skull, 0.003)
        found = hf.estimate_conductivity(
            head, CAP, np.transpose([noisy(rng, y, background=0) for y in maps.T])
        )
        value, (low, high) = found.value or 0.0066, found.interval or (0, 0)
        factors.append(value / (0.0066 * skull))
        held += low < 0.0066 * skull < high
        assert found.head.tissues[1].conductivity == pytest.approx(value)
    assert np.exp(np.median(np.abs(np.log(factors)))) < 1.2
    assert held >= 5  # of 7: 95 % intervals miss more in 0.4 % of such runs


def test_data_that_cannot_tell_say_why(head):
    rng = np.random.default_rng(0)
    deep = noisy(rng, maps_of(rng, [[0, 0.005, 0.01]], [[0, 1e-8, 1e-8]])[:, 0], 0.1, 0)
    for values, reason in ((noise(rng, 1, 1, 4), "no map"), (deep, "allow anything|no map")):
        found = hf.estimate_conductivity(head, CAP, values)
        assert found.value is found.interval is None
        assert any(words in found.reason for words in reason.split("|"))
        assert found.head is head


@pytest.mark.parametrize(
    ("tissue", "message"), [("brain", "holds the sources"), ("fat", "no tissue")]
)
def test_refusals(head, tissue, message):
    with pytest.raises(hf.HeadFemError, match=message):
        hf.estimate_conductivity(head, CAP, np.arange(64.0), tissue)
