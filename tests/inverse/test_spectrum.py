"""The electrode-space formulas against the plain linear algebra that they replace."""

import numpy as np
import pytest

from headfem.inverse import uncertainty
from headfem.inverse.bad_channels import left_out_error
from headfem.inverse.noise import NoiseKind, NoiseModel, baseline_covariance, contrasts
from headfem.inverse.parameter import choose_parameter
from headfem.inverse.spectrum import Spectrum

COUNT = 40
GROUPS = np.zeros(COUNT, int)
BASIS = contrasts(GROUPS)
GAIN = np.random.default_rng(0).standard_normal((COUNT, 60)) * 0.8 ** np.arange(60)
SPECTRUM = Spectrum.of(GAIN, GAIN.T, BASIS)
WEIGHTS = np.logspace(-8, -1, 701)


def draw(samples, noise=0.03):
    rng = np.random.default_rng(1)
    sources = rng.standard_normal((60, samples))
    data = GAIN @ sources + noise * rng.standard_normal((COUNT, samples))
    return sources, data - data.mean(axis=0)


def chosen(data, rule, variance=None, truncate=False):
    power = SPECTRUM.power(data @ data.T / data.shape[1])
    return choose_parameter(SPECTRUM, power, variance, rule, truncate)


def ridge(gain, data, weight):
    """Least squares for the sources and a free reference, which comes last."""
    penalty = np.sqrt(weight * SPECTRUM.scale) * np.eye(60, 61)
    matrix = np.vstack([np.column_stack([gain, np.ones(len(gain))]), penalty])
    return np.linalg.lstsq(matrix, np.vstack([data, np.zeros((60, data.shape[1]))]))[0]


def test_the_kernel_solves_the_penalised_least_squares():
    data = draw(3)[1]
    found = SPECTRUM.kernel(SPECTRUM.tikhonov(1e-4)) @ (data + 7)
    assert found == pytest.approx(ridge(GAIN, data, 1e-4)[:-1], abs=1e-8)


def test_truncation_is_the_truncated_svd():
    left, values, right = np.linalg.svd(GAIN - GAIN.mean(axis=0))
    expected = right[:9].T / values[:9] @ left[:, :9].T
    assert SPECTRUM.kernel(SPECTRUM.truncation(9)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("weight", [1e-3, 1e-16])
def test_left_out_errors_equal_refitting_without_each_electrode(weight):
    data, errors = draw(4)[1], []
    for i in range(COUNT):
        fit = ridge(np.delete(GAIN, i, 0), np.delete(data, i, 0), weight)
        errors.append(np.sqrt(np.mean((data[i] - np.r_[GAIN[i], 1] @ fit) ** 2)))
    precision = SPECTRUM.precision(SPECTRUM.tikhonov(weight))
    assert left_out_error(precision, data @ data.T / 4) == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize("variance", [None, 0.03**2])
def test_the_likelihood_finds_the_true_noise_and_ratio(variance):
    choice = chosen(draw(2000)[1], "likelihood", variance)
    assert choice.variance == pytest.approx(0.03**2, rel=0.03)
    assert choice.parameter * SPECTRUM.scale == pytest.approx(0.03**2, rel=0.05)


def test_gcv_minimises_its_definition():
    data, gain = BASIS @ draw(1)[1], BASIS @ GAIN
    rests = [
        np.linalg.inv(np.eye(COUNT - 1) + gain @ gain.T / (w * SPECTRUM.scale)) for w in WEIGHTS
    ]
    scores = [np.sum((rest @ data) ** 2) / np.trace(rest) ** 2 for rest in rests]
    assert chosen(draw(1)[1], "gcv").parameter == pytest.approx(
        WEIGHTS[np.argmin(scores)], rel=0.03
    )


def test_the_l_curve_rule_finds_the_sharpest_bend():
    data = draw(50)[1]
    fits = [SPECTRUM.kernel(SPECTRUM.tikhonov(weight)) @ data for weight in WEIGHTS]
    x = np.gradient(np.log([np.linalg.norm(BASIS @ (data - GAIN @ fit)) for fit in fits]))
    y = np.gradient(np.log([np.linalg.norm(fit) for fit in fits]))
    bend = (x * np.gradient(y) - y * np.gradient(x)) / np.hypot(x, y) ** 3
    assert chosen(data, "lcurve").parameter == pytest.approx(WEIGHTS[bend.argmax()], rel=0.05)


def test_the_discrepancy_principle_leaves_the_noise():
    data = draw(1)[1]

    def residual(filters):
        return np.mean((BASIS @ (data - GAIN @ SPECTRUM.kernel(filters) @ data)) ** 2)

    assert residual(chosen(data, "discrepancy", 1e-3).filters) == pytest.approx(1e-3)
    count = int(chosen(data, "discrepancy", 1e-3, truncate=True).parameter)
    assert residual(SPECTRUM.truncation(count)) <= 1e-3 < residual(SPECTRUM.truncation(count - 1))


@pytest.mark.parametrize("kept", [None, 5])
def test_standard_deviations_are_the_errors_of_draws_from_the_prior(kept):
    sources, data = draw(4000)
    gain = GAIN - GAIN.mean(axis=0)
    draws = np.random.default_rng(2).standard_normal((60, 4000))
    unseen, power = (
        uncertainty.unseen_variance(SPECTRUM, gain, draws),
        SPECTRUM.power(data @ data.T / 4000),
    )
    filters = SPECTRUM.truncation(kept) if kept else chosen(data, "likelihood").filters
    kernel = SPECTRUM.kernel(filters)
    std = uncertainty.standard_deviation(SPECTRUM, unseen, power, None, kernel)
    assert std == pytest.approx(np.std(kernel @ data - sources, axis=1), rel=0.06)


def test_whitening_leaves_white_noise():
    mixing = np.random.default_rng(3).standard_normal((COUNT, 2 * COUNT))
    _, whitener, variance, _ = NoiseModel.of(NoiseKind.COVARIANCE_GIVEN, mixing @ mixing.T)
    white = whitener @ mixing @ mixing.T @ whitener.T
    assert white == pytest.approx(variance * np.eye(COUNT), abs=1e-8)


def test_a_short_baseline_predicts_new_noise_better_than_white_noise_does():
    rng = np.random.default_rng(4)
    mixing = np.eye(COUNT) + 2 * GAIN[:, :COUNT]
    shrunk = baseline_covariance(BASIS @ mixing @ rng.standard_normal((COUNT, 30)))
    truth = BASIS @ mixing @ mixing.T @ BASIS.T

    def surprise(model):
        return np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, truth))

    white = np.trace(truth) / (COUNT - 1) * np.eye(COUNT - 1)
    assert surprise(truth) < surprise(shrunk) < surprise(white) - 20
