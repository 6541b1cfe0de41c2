"""The quick ways of reading an image agree with SciPy's, at its edges and beyond them too."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from headfem.geometry.images import Image, coordinates
from headfem.geometry.levels import Grid
from headfem.geometry.masks import parts_larger_than

VALUES = np.random.default_rng(0).normal(size=(7, 9, 8)).astype(np.float32)
IMAGE = Image(Grid(np.array([0.01, 0, -0.02]), np.diag([1e-3, 2e-3, 1.5e-3]), VALUES.shape), VALUES)


@pytest.mark.parametrize("degrees", [0, 20])
def test_points_and_grids(degrees):
    turn = Rotation.from_euler("x", degrees, degrees=True).as_matrix()
    grid = Grid(IMAGE.grid.origin - 0.00313, turn * [3e-4, 7e-4, 9e-4], (45, 35, 21))
    points = np.stack(coordinates(grid, np.eye(4)), axis=-1)
    indices = np.moveaxis(IMAGE.grid.indices(points), -1, 0)
    theirs = ndimage.map_coordinates(VALUES, indices, order=1, mode="grid-constant")
    np.testing.assert_allclose(IMAGE.at(points), theirs, atol=1e-6)
    np.testing.assert_allclose(IMAGE.on(grid).values, theirs, atol=1e-4)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("width", [4e-4, 0.03])
def test_blurring(order, width):
    values = np.random.default_rng(1).normal(size=(70, 41, 53)).astype(np.float32, order=order)
    image = Image(Grid(np.zeros(3), IMAGE.grid.axes, values.shape), values)
    theirs = ndimage.gaussian_filter(values, width / image.grid.spacing, truncate=3)
    np.testing.assert_allclose(image.blurred(width).values, theirs, atol=1e-5)


def test_resampling_keeps_a_ramp():
    grid = Grid(np.zeros(3), IMAGE.grid.axes, (60, 40, 50))
    slope = np.array([10, -20, 30])
    finer = Image(grid, np.tensordot(slope, coordinates(grid, np.eye(4)), 1)).resampled(0.001)
    wanted = np.tensordot(slope, coordinates(finer.grid, np.eye(4)), 1)
    inner = (slice(4, -4),) * 3
    np.testing.assert_allclose(finer.values[inner], wanted[inner], atol=1e-5)


def test_shifts_stop_at_the_edge():
    shifts = np.random.default_rng(1).normal(0, 0.003, (3, *VALUES.shape)).astype(np.float32)
    indices = np.indices(VALUES.shape) + shifts / IMAGE.grid.spacing[:, None, None, None]
    theirs = ndimage.map_coordinates(VALUES, indices, order=1, mode="nearest")
    np.testing.assert_allclose(IMAGE.shifted(shifts), theirs, atol=0.02)  # 0.001 voxel inside it


def test_the_large_parts_of_a_mask():
    mask = np.random.default_rng(0).random((20, 21, 22)) < 0.25
    parts = ndimage.label(mask)[0]
    theirs = mask & (np.bincount(parts.ravel()) > 5)[parts]
    assert 0 < theirs.sum() < mask.sum()
    np.testing.assert_array_equal(parts_larger_than(mask, 5), theirs)
