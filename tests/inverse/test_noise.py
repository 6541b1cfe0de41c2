"""The noise model and the effect of misplaced electrodes, against what they were simulated from."""

import numpy as np
from people import CAP, dipoles, maps_of, noise

from headfem.inverse.model_error import Misplacement
from headfem.inverse.noise import baseline_covariance, baseline_mixture, contrasts
from headfem.inverse.scan import log_bayes_factors


def covariance_of(model):
    colouring = np.linalg.inv(model.whitener)
    return model.variance * colouring @ colouring.T


def test_a_short_baseline_gains_from_the_mixture():
    rng, basis = np.random.default_rng(0), contrasts(np.zeros(64, int))
    shape = np.cov(basis @ noise(rng, 0, 1, 5000))
    truth = shape + 0.01 * np.eye(63)

    def divergence(covariance):
        ratios = np.linalg.eigvals(np.linalg.solve(covariance, truth)).real
        return np.mean(ratios - np.log(ratios) - 1)

    short = basis @ noise(rng, 0.1, 1, 10)
    mixed = divergence(covariance_of(baseline_mixture(short, shape, basis)))
    assert mixed < min(0.1, divergence(baseline_covariance(short)) / 5)


def test_a_noisy_channel_is_learnt_as_such():
    rng, basis = np.random.default_rng(3), contrasts(np.zeros(64, int))
    shape, samples = np.cov(basis @ noise(rng, 0, 1, 5000)), noise(rng, 0.1, 1, 40)
    samples[7] += 0.5 * rng.standard_normal(40)
    variances = np.diag(basis.T @ baseline_mixture(basis @ samples, shape, basis).sensors @ basis)
    assert 0.5 * 0.26 < variances[7] < 1.5 * 0.26  # 40 samples know a variance to a quarter
    assert np.delete(variances, 7).max() < 0.03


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
