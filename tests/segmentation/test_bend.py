import numpy as np
from scipy import ndimage

from headfem.geometry.images import Image, centres_of, coordinates
from headfem.segmentation.atlas import read_atlas
from headfem.segmentation.bend import fit_warp


def true_places(points):
    """Smooth waves of 4 mm along each axis, about as far as a person's brain is bent."""
    return points + 0.004 * np.sin(np.roll(points, 1, axis=-1) / 0.025)


def test_a_known_bend_is_found_under_a_bias_field_and_noise():
    atlas = read_atlas()
    places = np.stack(coordinates(atlas.grid, np.eye(4)), axis=-1)
    indices = np.moveaxis(atlas.grid.indices(true_places(places)), -1, 0)
    values = ndimage.map_coordinates(atlas.t1, indices, mode="nearest")
    values *= 1 + 3 * places[..., 1]
    values += np.random.default_rng(0).normal(0, 0.03, values.shape).astype(np.float32)
    warp = fit_warp(Image(atlas.grid, values), np.eye(4), atlas)

    brain = centres_of(atlas.grid, np.argwhere(atlas.height < 0))
    before, after = (np.linalg.norm(p - true_places(brain), axis=1) for p in (brain, warp(brain)))
    assert np.median(before) > 0.004
    assert np.median(after) < 0.0035 / 2  # half a voxel of the fit
    slopes = [np.gradient(shift.values, *shift.grid.spacing) for shift in warp.shifts]
    assert np.linalg.det(np.eye(3) + np.moveaxis(slopes, (0, 1), (-2, -1))).min() > 0  # no fold
