"""The model of the layers, against enumeration and against profiles with known borders."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage, special, stats

from headfem.geometry.images import Image
from headfem.geometry.levels import Grid
from headfem.segmentation.brightness import Channel
from headfem.segmentation.chain import Chain, Prior, Template
from headfem.segmentation.clipping import with_caps
from headfem.segmentation.rays import HEIGHTS, STEP, Rays
from headfem.segmentation.skull import find_skull

# Grey, CSF, dura, inner table, marrow, outer table, galea, fat, skin and air.
BRIGHT_FAT = [0.65, 0.2, 0.45, 0.05, 0.9, 0.05, 0.55, 1.8, 0.6, 0.02]
NO_FAT = [0.65, 0.15, 0.45, 0.05, 0.1, 0.05, 0.55, 0.25, 0.6, 0.02]
ALL_DARK = [0.65, 0.05, 0.05, 0.05, 0.05, 0.05, 0.55, 1.5, 0.6, 0.02]
T2 = [1.4, 3.0, 0.7, 0.1, 0.5, 0.1, 0.6, 1.8, 0.9, 0.05]
NOISE = 0.03
HALF_A_VOXEL = 0.0005


def test_the_chain_draws_from_the_exact_posterior():
    random = np.random.default_rng(0)
    samples, most, levels = 7, 3, (0.0, 1.0, 0.3)
    values = random.normal(0.5, 0.5, samples)
    priors = np.log(random.dirichlet(np.ones(most + 1), len(levels)))
    beyond, pull = random.normal(size=(2, samples + 1))
    templates = [Template(np.full((4, 3, 1), level), np.full((4, 3, 1), 0.25)) for level in levels]
    expected = list(map(Prior, priors[..., None], (None, pull[:, None], None)))
    exact = {}
    for lengths in product(range(most + 1), repeat=len(levels)):
        ends = np.cumsum(lengths)
        if ends[-1] <= samples:
            fit = stats.norm.logpdf(values[: ends[-1]], np.repeat(levels, lengths), 0.5)
            fit += np.log(2 * np.pi) / 2  # the chain leaves this constant out
            chances = priors[range(3), lengths].sum() + pull[ends[1]] + beyond[ends[-1]]
            exact[tuple(ends)] = 0.5 * fit.sum() + chances
    total = special.logsumexp(list(exact.values()))
    draws = 10_000
    weights = np.full((1, samples, 1), 0.5)
    chain = Chain(values[None, :, None], weights, templates, beyond[:, None])
    ends, evidence = chain.draw_ends(expected, draws)
    assert evidence[0] == pytest.approx(total, abs=1e-4)
    for wanted, score in exact.items():
        share = np.mean((ends[:, 0] == wanted).all(axis=1))
        assert share == pytest.approx(np.exp(score - total), abs=4 * 0.5 / np.sqrt(draws))


@pytest.fixture(scope="module")
def rays():
    """About 500 rays round a small ball."""
    grid = Grid(np.full(3, -0.032), 0.001 * np.eye(3), (64, 64, 64))
    return Rays.round(Image(grid, np.linalg.norm(np.indices(grid.shape) - 32, axis=0) < 21))


def borders(rays, csf):
    """Where each layer ends (rays, 9), in m. The CSF and the marrow vary round the ball."""
    x, y, _ = rays.directions.T
    thicknesses = np.tile([0, csf, 1, 2, 3, 2, 1.5, 3, 2.0], (len(x), 1))
    thicknesses[:, 1] += 0.5 * x
    thicknesses[:, 4] += y
    return np.cumsum(thicknesses, axis=1) / 1e3


def channel(weighting, levels, ends):
    layer = np.sum(HEIGHTS[:, None] > ends[:, None], axis=-1)
    profiles = ndimage.gaussian_filter1d(np.array(levels)[layer], 0.0005 / STEP)
    profiles += np.random.default_rng(0).normal(0, NOISE, profiles.shape)
    return Channel(weighting, profiles, np.array([levels[1], levels[0], 1]), NOISE, 0.001)


def solved(rays, *channels):
    return find_skull(rays, channels, np.tile([0, -0.02, 0.07], (len(rays.directions), 1)))


@pytest.mark.parametrize(("levels", "csf"), [(BRIGHT_FAT, 9), (NO_FAT, 2)])
def test_the_skull_is_found_whatever_the_fat_and_the_csf(rays, levels, csf):
    ends = borders(rays, csf)
    skull = solved(rays, channel("T1", levels, ends))
    assert np.percentile(np.abs(skull.inner - ends[:, 2]), 90) < HALF_A_VOXEL
    assert np.percentile(np.abs(skull.outer - ends[:, 5]), 90) < HALF_A_VOXEL
    assert skull.levels["fat"] == pytest.approx(levels[7], rel=0.3)


def test_a_t2_shows_the_inner_skull_that_a_t1_does_not(rays):
    ends = borders(rays, 7)
    t1 = channel("T1", ALL_DARK, ends)
    alone = solved(rays, t1)
    both = solved(rays, t1, channel("T2", T2, ends))
    dura = ends[:, 1:3].mean(axis=1)  # 1 mm thick, and here as dark as bone
    assert np.median(np.abs(both.inner - dura)) < 2 * HALF_A_VOXEL
    assert np.median(np.abs(alone.inner - dura)) > 2 * HALF_A_VOXEL
    assert alone.doubt.mean() > 1.5 * both.doubt.mean()


def test_doubt_is_greater_where_the_scan_is_spoilt(rays):
    t1 = channel("T1", BRIGHT_FAT, borders(rays, 2))
    spoilt = rays.directions[:, 2] > 0.6
    t1.profiles[spoilt] = ndimage.gaussian_filter1d(t1.profiles[spoilt], 0.003 / STEP)
    doubt = solved(rays, t1).doubt
    assert doubt[spoilt].mean() > 1.5 * doubt[rays.directions[:, 2] < 0].mean()


def test_a_clipped_ellipsoid_gets_its_sides_back_but_not_its_neck():
    grid = Grid(np.zeros(3), 0.002 * np.eye(3), (90, 110, 100))
    x, y, z = 2 * np.indices(grid.shape) - np.reshape([90, 110, 100], (3, 1, 1, 1))
    whole = (x / 78) ** 2 + (y / 98) ** 2 + (z / 88) ** 2 < 1
    seen = (np.abs(x) <= 72) & (z > -80)
    capped = with_caps(grid, whole & seen, seen, np.array([0, 0, 1.0]))
    wrong = np.sum(capped != whole, axis=0)[:, z[0, 0] > -80]
    assert wrong.max() <= 2  # a voxel on each side
    assert wrong.sum() < 0.5 * np.sum(whole & (np.abs(x) == 72))  # half a voxel, on average
    assert not capped[z <= -80].any()
