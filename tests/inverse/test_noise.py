"""The noise model and the effect of misplaced electrodes, against what they were simulated from."""

import numpy as np
from people import CAP, dipoles, maps_of, noise

from headfem.inverse.model_error import Misplacement
from headfem.inverse.noise import baseline_covariance, contrasts
from headfem.inverse.scan import log_bayes_factors


def test_a_short_baseline_gains_from_the_mixture():
    rng, basis = np.random.default_rng(0), contrasts(np.zeros(64, int))
    shape = np.cov(basis @ noise(rng, 0, 1, 5000))
    truth = shape + 0.01 * np.eye(63)

    def divergence(covariance):
        ratios = np.linalg.eigvals(np.linalg.solve(covariance, truth)).real
        return np.mean(ratios - np.log(ratios) - 1)

    short = basis @ noise(rng, 0.1, 1, 10)
    mixed, white = (divergence(baseline_covariance(short, b)) for b in (shape, None))
    assert mixed < min(0.1, white / 5)


def test_misplacement_has_the_size_of_real_shifts():
    rng = np.random.default_rng(1)
    source = dipoles(rng, 1)
    exact = maps_of(rng, *source)[:, 0]
    shifted = np.hstack([maps_of(rng, *source, placement=0.003) for _ in range(200)])
    effects = Misplacement(CAP.positions, np.ones(64, bool), 0.003, np.eye(64)).effects(exact)
    ratio = np.linalg.norm(effects[:, :-3]) / np.linalg.norm(shifted.std(axis=1))
    assert 0.8 < ratio < 1.2


def test_the_scan_equals_the_ratio_of_two_densities():
    rng = np.random.default_rng(2)
    gain, maps = rng.standard_normal((4, 3, 10)), rng.standard_normal((10, 2))
    covariance = np.eye(10) + 0.7 * gain.mT @ gain
    fit = np.sum(maps**2) - np.sum(maps * np.linalg.solve(covariance, maps), axis=(1, 2))
    expected = fit / 2 - np.linalg.slogdet(covariance)[1]
    found = log_bayes_factors(gain, np.eye(10), maps, np.array([0.7]))
    np.testing.assert_allclose(found[0], expected, rtol=1e-8)
