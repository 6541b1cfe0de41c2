"""Distances and masks on a grid of voxels, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from headfem.geometry import levels, masks


@pytest.mark.parametrize("sides", [(1, 1, 1), (0.7, 1.3, 6)])
def test_bounded_distances(sides, monkeypatch):
    monkeypatch.setattr(levels, "_VOXELS_AT_ONCE", 1000)
    mask = np.random.default_rng(0).random((21, 17, 19)) < 0.003
    grid = levels.Grid(np.zeros(3), np.diag(sides), mask.shape)
    exact = ndimage.distance_transform_edt(~mask, sides)
    np.testing.assert_allclose(grid.distance(mask, 5), np.minimum(exact, 5), atol=2e-3)
    np.testing.assert_array_equal(grid.grown(mask, 3), exact <= 3.03)


@pytest.mark.parametrize("shape", [(9, 11, 63), (5, 4, 130), (1, 12, 64)])
def test_growth_crosses_words_and_stops_at_the_box(shape):
    mask = np.random.default_rng(1).random(shape) < 0.01
    mask[0, 0, 0] = mask[-1, -1, -1] = True
    grid = levels.Grid(np.zeros(3), np.diag([1.1, 0.9, 0.3]), shape)
    exact = ndimage.distance_transform_edt(~mask, grid.spacing)
    for radius in (0.2, 1, 2.5, 6):
        np.testing.assert_array_equal(grid.grown(mask, radius), exact <= 1.01 * radius)


@pytest.mark.parametrize("shape", [(40, 50), (15, 16, 17)])
@pytest.mark.parametrize("share", [0.3, 0.55, 0.8, 1])
def test_parts_are_those_that_scipy_finds(shape, share):
    mask = np.asfortranarray(np.random.default_rng(2).random(shape) < share)
    parts = ndimage.label(mask)[0]
    np.testing.assert_array_equal(
        masks.largest_part(mask), parts == np.bincount(parts[mask]).argmax()
    )
    np.testing.assert_array_equal(masks.solid(mask), ndimage.binary_fill_holes(mask))


def test_a_small_shape_is_worked_on_in_its_box_with_the_same_result():
    mask = np.zeros((40, 42, 44), bool)
    mask[12:20, 15:21, :9] = True
    grid = levels.Grid(np.zeros(3), np.eye(3), mask.shape)
    exact = np.minimum(
        ndimage.distance_transform_edt(~mask) + ndimage.distance_transform_edt(mask), 4
    )
    found = grid.signed_distance(mask, 3)
    np.testing.assert_allclose(found, np.where(mask, 0.5 - exact, exact - 0.5), atol=2e-3)
    blurred = ndimage.gaussian_filter(found, 1.5, truncate=3)
    np.testing.assert_allclose(
        levels.LevelSet.smoothed(grid, found, 1.5).values, blurred, atol=1e-6
    )
