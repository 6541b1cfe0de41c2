"""Distances on a grid of voxels, against SciPy's exact transform."""

import numpy as np
import pytest
from scipy import ndimage

from headfem.geometry import levels


@pytest.mark.parametrize("sides", [(1, 1, 1), (0.7, 1.3, 6)])
def test_bounded_distances(sides, monkeypatch):
    monkeypatch.setattr(levels, "_VOXELS_AT_ONCE", 1000)
    mask = np.random.default_rng(0).random((21, 17, 19)) < 0.003
    grid = levels.Grid(np.zeros(3), np.diag(sides), mask.shape)
    exact = ndimage.distance_transform_edt(~mask, sides)
    np.testing.assert_allclose(grid.distance(mask, 5), np.minimum(exact, 5), atol=2e-3)
    np.testing.assert_array_equal(grid.grown(mask, 3), exact <= 3.03)
