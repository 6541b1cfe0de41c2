import numpy as np
import pytest
from scipy import sparse

from headfem.core.parallel import with_threads
from headfem.geometry.surface import icosphere
from headfem.inverse import cholesky

SPHERE = icosphere(1.0, 4)
MATRIX = sparse.csr_array(SPHERE.stiffness + sparse.diags_array(SPHERE.areas))


@pytest.mark.parametrize("shape", [(), (1,), (32,), (75,)])
def test_solutions(shape):
    wanted = np.random.default_rng(0).normal(size=(len(SPHERE.points), *shape))
    with with_threads(2):
        found = cholesky.Cholesky(MATRIX).solve(np.asfortranarray(MATRIX @ wanted))
    assert cholesky._loops() is not None
    np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_no_compiler_is_needed(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(cholesky, "_WIDTH", 3)  # which no cache has
    monkeypatch.setattr(cholesky, "_loops", cholesky._loops.__wrapped__)
    assert cholesky._loops() is None
    found = cholesky.Cholesky(MATRIX).solve(MATRIX @ SPHERE.points)
    np.testing.assert_allclose(found, SPHERE.points, atol=1e-9)
