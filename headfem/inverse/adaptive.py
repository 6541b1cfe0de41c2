"""The adaptive filter: a sparse Bayesian prior with smooth components, learnt from the data.

The whitened data are y = Σ_j G_j q_j + Σ_k A x_k + n: a few sources at unknown places j, with
q_j ~ N(0, γ_j I); smooth fields x_k ~ N(0, θ_k Σ_k); and noise n ~ N(0, κ I + ν W). So

    y ~ N(0, C),    C = Σ_j γ_j G_j G_jᵀ + Σ_k θ_k A Σ_k Aᵀ + κ I + ν W.

κ is the noise that is known, if any. What ν adds to that is white at the sensors: more of a
baseline's own noise, which is mostly background, could explain away any spread source.

``gibbs.py`` draws the sources and all variances. Given one draw, the posterior means are linear:

    q_j = γ_j G_jᵀ C⁻¹ y,    x_k = θ_k Σ_k Aᵀ C⁻¹ y.

The mean of these matrices over the draws is the filter.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from headfem.core.arrays import Floats, Ints
from headfem.core.parallel import lots_of, one_blas_thread
from headfem.inverse.gibbs import Draw, GibbsSampler
from headfem.inverse.noise import Moments
from headfem.inverse.scan import coarsest_components, main_maps, normalised

_MOST_MAPS = 8  # principal components of the window that the sampler sees
# Steps that fit a draw's variances to all samples. Few leave what the data cannot tell as it was
# drawn. The background's and the sensors' levels were not drawn, and need more.
_FEW_STEPS = 4
_MORE_STEPS = 15
_CHAINS = 8
_MOST_CHAINS = 32
_PATTERNS_AT_ONCE = 64  # these two bound the memory
_ROWS_AT_ONCE = 1024
AGREEMENT = 0.9  # the cosine between the images of two halves of the chains, at which they agree


class SmoothPrior(NamedTuple):
    """A Gaussian prior Σ on the unknowns."""

    cross_covariance: Floats  # Σ Aᵀ, (unknowns, components)
    samples: Floats  # (unknowns, any number), from N(0, Σ)


class Candidates(NamedTuple):
    """The sources that the sparse part of the prior chooses among."""

    neighbours: Ints  # (candidates, k), from ``nearest_candidates``
    weights: Floats  # (candidates,), how likely each is beforehand
    gain: Floats  # G (components, candidates, d), with d = 1 or 3
    patterns: Callable[[Ints], Any]  # the unknowns (unknowns, k · d) of k unit sources


class KnownNoise(NamedTuple):
    """What is known of the noise beforehand."""

    whitener: Floats  # makes it white
    variance: float | None = None  # κ, after the whitener
    # The covariance (components, components) of its part from outside the brain. If this is given,
    # the rest counts as noise only while the sources are drawn, and then joins the first prior.
    outside: Floats | None = None
    edge: float = 0.0  # the power that it may reach in a principal component, after the whitener
    tempering: float = 1.0  # as in ``GibbsSampler``


class AdaptiveFilter(NamedTuple):
    """What was learnt from a recording."""

    kernel: Floats  # (unknowns, components)
    variance: Floats  # (unknowns,), of the posterior at the strongest sample
    noise: float  # κ + ν, in the data's unit squared
    sources: float  # their mean number
    agreement: float  # of two halves of the chains


@one_blas_thread()
def adaptive_filter(
    gain: Floats,
    candidates: Candidates,
    priors: Sequence[SmoothPrior],
    noise: KnownNoise,
    data: Moments,
) -> AdaptiveFilter:
    """Learn the prior and its filter, for a gain A (components, unknowns)."""
    model = _ScaledModel(gain, candidates, priors, noise, data)
    draws = model.draws(range(_CHAINS))
    chains = _CHAINS
    while (
        agreement := model.agreement(draws, data.strongest)
    ) < AGREEMENT and chains < _MOST_CHAINS:
        draws += model.draws(range(chains, 2 * chains))
        chains *= 2
    kernel = model.kernel(draws)
    samples = model.posterior_samples(draws, data.strongest)
    samples -= (kernel @ data.strongest)[:, None]
    variance = np.vecdot(samples, samples) / samples.shape[1]
    sources = float(np.mean([len(draw.sources) for draw in draws]))
    return AdaptiveFilter(kernel, variance, model.noise_variance(draws), sources, agreement)


class _ScaledModel:
    """The model as the sampler takes it: whitened data of unit power, and parts of unit trace."""

    def __init__(
        self,
        gain: Floats,
        candidates: Candidates,
        priors: Sequence[SmoothPrior],
        noise: KnownNoise,
        data: Moments,
    ) -> None:
        at_sensors = [gain @ prior.cross_covariance for prior in priors]  # A Σ Aᵀ
        whitener = coarsest_components(noise.whitener, at_sensors[0])
        self._power = float(np.sum(whitener @ data.second * whitener))
        self._whitener = whitener = whitener / np.sqrt(self._power)
        self._second_moment = whitener @ data.second @ whitener.T
        self._gain = gain
        self._candidates = candidates
        self._priors = priors

        smooth = [whitener @ covariance @ whitener.T for covariance in at_sensors]
        self._traces = np.array([np.trace(covariance) for covariance in smooth])
        identity = np.eye(len(whitener))
        white = whitener @ whitener.T if noise.variance else identity
        if noise.outside is not None:
            white = whitener @ noise.outside @ whitener.T
        shared = np.array([part / np.trace(part) for part in (*smooth, white)])
        known = (noise.variance or 0) / self._power * identity
        gains, self._norms = normalised(np.tensordot(whitener, candidates.gain, 1))
        maps = main_maps(self._second_moment, _MOST_MAPS, noise.edge / self._power)
        self._steps = _FEW_STEPS if noise.outside is None else _MORE_STEPS
        given = gains, candidates.weights, candidates.neighbours, shared
        self._drawing = self._sampler = GibbsSampler(*given, known, maps, noise.tempering)
        if noise.outside is not None:
            self._sampler = self._drawing.with_known(whitener @ noise.outside @ whitener.T)

    def draws(self, seeds: range) -> list[Draw]:
        """The draws of a chain for each seed."""
        draws = [draw for seed in seeds for draw in self._drawing.chain(seed)]
        background = np.zeros(len(self._sampler.shared))
        background[0] = max(np.trace(self._drawing.known - self._sampler.known), 0)
        draws = [draw._replace(thetas=draw.thetas + background) for draw in draws]
        if np.linalg.matrix_rank(self._second_moment, 1e-9) == 1:
            return draws
        return [
            self._sampler.fit_variances(draw, self._second_moment, self._steps) for draw in draws
        ]

    def agreement(self, draws: Sequence[Draw], components: Floats) -> float:
        """The cosine between one map's images by the first and by the second half of the draws."""
        middle = len(draws) // 2
        first, second = (self.kernel(half, components) for half in (draws[:middle], draws[middle:]))
        sizes = np.linalg.norm(first) * np.linalg.norm(second)
        return float(np.sum(first * second) / sizes) if sizes else 1.0

    def noise_variance(self, draws: Sequence[Draw]) -> float:
        """The mean variance of one component's noise, in the data's unit squared."""
        share = np.mean([draw.thetas[-1] for draw in draws]) + np.trace(self._sampler.known)
        return float(share * self._power / len(self._whitener))

    def kernel(self, draws: Sequence[Draw], components: Floats | None = None) -> Floats:
        """The draws' mean filter (unknowns, components), or its image (unknowns, 1) of one map."""
        inputs = self._whitener if components is None else self._whitener @ components[:, None]
        active = _active(draws)
        moments = np.zeros((len(active), self._sampler.gains.shape[1], inputs.shape[1]))
        weights = np.zeros((len(self._priors), *inputs.shape))
        for draw in draws:
            weighted = np.linalg.solve(self._sampler.covariance(draw), inputs)
            rows = np.searchsorted(active, draw.sources)
            np.add.at(moments, rows, self._weighted_gains(draw) @ weighted)
            weights += draw.thetas[:-1, None, None] * weighted
        return self._unknowns(active, moments, weights) / len(draws)

    def posterior_samples(self, draws: Sequence[Draw], components: Floats) -> Floats:
        """Samples (unknowns, n) of the unknowns given one map (components,), for all draws.

        By Matheron's rule, x + K (y - A x - n) is a sample of the posterior, if x and n are samples
        of the prior and of the noise, and K is the matrix of the posterior mean.
        """
        rng = np.random.default_rng(0)
        sampler = self._sampler
        y = self._whitener @ components
        loudness = max(y @ y, 1)  # the prior is that of the whole window, and this is its peak
        active = _active(draws)
        axes = sampler.gains.shape[1]
        per_draw = self._priors[0].samples.shape[1] // len(draws)
        count = per_draw * len(draws)
        fields = [prior.samples[:, :count] for prior in self._priors]
        whitened_gain = self._whitener @ self._gain
        field_maps = np.array([np.asarray(whitened_gain, field.dtype) @ field for field in fields])

        moments = np.zeros((len(active), axes, count))
        weights = np.zeros((len(fields), len(y), count))
        field_sizes = np.zeros((len(fields), count))
        for i, draw in enumerate(draws):
            own = slice(i * per_draw, (i + 1) * per_draw)
            source_sizes = np.sqrt(loudness * draw.gammas)[:, None, None]
            q = source_sizes * rng.standard_normal((len(draw.sources), axes, per_draw))
            field_sizes[:, own] = np.sqrt(loudness * draw.thetas[:-1] / self._traces)[:, None]
            noise = sampler.known + draw.thetas[-1] * sampler.shared[-1]

            simulated = np.linalg.cholesky(noise) @ rng.standard_normal((len(y), per_draw))
            simulated += np.einsum("jdc,jdn->cn", sampler.gains[list(draw.sources)], q)
            simulated += np.einsum("kcn,kn->cn", field_maps[:, :, own], field_sizes[:, own])
            residual = np.linalg.solve(sampler.covariance(draw), y[:, None] - simulated)

            rows = np.searchsorted(active, draw.sources)
            np.add.at(moments[:, :, own], rows, q + self._weighted_gains(draw) @ residual)
            weights[:, :, own] = draw.thetas[:-1, None, None] * residual
        samples = self._unknowns(active, moments, weights)
        for field, sizes in zip(fields, field_sizes, strict=True):
            samples += field * sizes.astype(field.dtype)
        return samples

    def _weighted_gains(self, draw: Draw) -> Floats:
        """γ_j G_jᵀ (sources, d, components)."""
        return draw.gammas[:, None, None] * self._sampler.gains[list(draw.sources)]

    def _unknowns(self, active: Ints, moments: Floats, weights: Floats) -> Floats:
        """The unknowns (unknowns, n) of moments (active, d, n), plus each smooth Σ Aᵀ w."""
        unscaled = moments / self._norms[active, None, None]
        total = np.zeros((len(self._priors[0].cross_covariance), moments.shape[2]))
        for prior, trace, weight in zip(self._priors, self._traces, weights, strict=True):
            _add_product(total, prior.cross_covariance, self._whitener.T @ weight / trace)
        for lot in lots_of(len(active), _PATTERNS_AT_ONCE) if len(active) else ():
            own = unscaled[lot].reshape(-1, moments.shape[2])
            _add_product(total, self._candidates.patterns(active[lot]), own)
        return total


def _add_product(total: Floats, left: Any, right: Floats) -> None:
    """total += left @ right, without a second array as large as the total. Left may be sparse."""
    if sparse.issparse(left):
        total += left @ right
        return
    for rows in lots_of(len(total), _ROWS_AT_ONCE):
        total[rows] += left[rows] @ right


def _active(draws: Sequence[Draw]) -> Ints:
    """The candidates that any draw uses, in rising order."""
    return np.unique([source for draw in draws for source in draw.sources]).astype(np.int64)
