"""The sampler against a posterior that is small enough to be summed over."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from headfem.inverse.gibbs import NOISE_SHARES, SOURCE_SHARES, GibbsSampler, Schedule

RNG = np.random.default_rng(5)
GAINS = RNG.standard_normal((4, 1, 12))
GAINS[1] += 2 * GAINS[0]  # two candidates that the data can hardly tell apart
GAINS /= np.linalg.norm(GAINS, axis=2, keepdims=True)
WEIGHTS = np.array([1.0, 2.0, 0.5, 1.0])
NEIGHBOURS = np.array([[0, 1], [1, 2], [2, 1], [3, 0]])  # on purpose not mutual
MAP = GAINS[0, 0] + 0.4 * GAINS[2, 0] + 0.17 * RNG.standard_normal(12)
MAP /= np.linalg.norm(MAP)
NOISE = np.eye(12) / 12
SAMPLER = GibbsSampler(GAINS, WEIGHTS, NEIGHBOURS, NOISE[None], 0 * NOISE, MAP[:, None])


def summary(sources):
    """Whether there are 0, 1 or 2 sources, and whether each candidate is one."""
    return [*(len(sources) == k for k in range(3)), *(j in sources for j in range(4))]


@pytest.fixture(scope="module")
def exact():
    """Twelve components allow two sources at most."""
    states, log_weights = [], []
    for sources in (s for k in range(3) for s in product(range(4), repeat=k)):
        shares = np.array(list(product(SOURCE_SHARES, repeat=len(sources))))
        rows = GAINS[list(sources), 0]
        signal = np.einsum("sj,jc,jd->scd", shares, rows, rows)
        covariances = signal[:, None] + NOISE_SHARES[:, None, None] * NOISE
        misfits = np.linalg.solve(covariances, MAP) @ MAP
        likelihood = logsumexp(-(misfits + np.linalg.slogdet(covariances)[1]) / 2)
        prior = np.log(WEIGHTS[list(sources)] / WEIGHTS.sum() / len(SOURCE_SHARES)).sum()
        states.append(summary(sources))
        log_weights.append(likelihood + prior)
    return softmax(log_weights) @ np.array(states)


def test_a_long_chain_has_the_exact_posterior(exact):
    """6,000 draws count as about 600 independent ones, so 0.06 is three standard errors."""
    assert np.sum((exact > 0.1) & (exact < 0.9)) >= 4  # the case leaves something open
    draws = SAMPLER.chain(
        0, Schedule(sparse_sweeps=0, warm_up=0, settling=0, sweeps=6000, proposed=2)
    )
    found = np.mean([summary(draw.sources) for draw in draws], axis=0)
    np.testing.assert_allclose(found, exact, atol=0.06)


def test_short_chains_with_their_warm_up_come_near_it(exact):
    """150 chains give a standard error of 0.04 at most."""
    draws = [draw for seed in range(150) for draw in SAMPLER.chain(seed)]
    found = np.mean([summary(draw.sources) for draw in draws], axis=0)
    np.testing.assert_allclose(found, exact, atol=0.12)
