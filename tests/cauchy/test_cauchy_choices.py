"""The smoothing, the rules for α and the readings of depth curves, on known answers."""

import numpy as np
import pytest

import headfem as hf
from headfem.cauchy import parameter as rules
from headfem.cauchy.smoothing import ScalpSpline
from headfem.localisation.depth.evidence import first_jump, past_the_peak, posterior


@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_the_spline_finds_the_noise_and_removes_most_of_it(noise):
    places, others = hf.spiral_points(300, lowest=0), hf.spiral_points(77, lowest=0.1)
    clean, truth = (1 / np.linalg.norm(p - (0.1, 0, 0.5), axis=1) for p in (places, others))
    values = clean + noise * np.random.default_rng(0).normal(size=300)
    spline = ScalpSpline(places)
    smoothing = spline.fit(values[:, None])
    found = spline.at(others, smoothing.kept * (spline.modes.T @ values)) + values.mean()
    assert smoothing.noise == pytest.approx(noise, rel=0.15)
    assert np.std(found - truth) < 0.65 * noise


@pytest.mark.parametrize("noise", [1e-3, 1e-2])
def test_both_rules_come_near_the_best_parameter_of_a_diagonal_problem(noise):
    damping, truth = 0.95 ** np.arange(200), 0.96 ** np.arange(200)
    draws = noise * np.random.default_rng(0).normal(size=200)
    inverse = damping / (damping**2 + rules.LADDER[:, None])
    solutions = inverse * (damping * truth + draws)
    least = np.linalg.norm(solutions - truth, axis=1).min()
    spread = noise * np.linalg.norm(inverse, axis=1)
    for alpha in (rules.quasi_optimal(solutions), rules.balanced(solutions, spread)):
        found = damping / (damping**2 + alpha) * (damping * truth + draws)
        assert np.linalg.norm(found - truth) < 1.7 * least


def test_the_posterior_of_a_gaussian_curve():
    depths = np.linspace(0, 60, 121)
    found = posterior(depths, 40 - (depths - 25) ** 2 / (2 * 3**2))
    assert (found.depth, *found.interval) == pytest.approx((25, 25 - 5.88, 25 + 5.88), abs=0.05)
    assert found.evidence == pytest.approx(40 + np.log(3 * np.sqrt(2 * np.pi) / 60), abs=0.01)


def test_algorithm_1_takes_the_first_rise_past_the_mean():
    depths = np.arange(2.0, 14, 2)
    assert first_jump(depths, np.array([0, 1, 1, 9, 9, 20.0])) == 7
    assert first_jump(depths, np.arange(6.0)) is None
    assert past_the_peak(depths, np.array([0, 1, 5, 2, 1, 0.0])) == 7
    assert past_the_peak(depths, np.arange(6.0)) is None
