"""A sparse Bayesian prior with smooth components, learnt from the data.

The whitened data are y = Σ_j G_j q_j + Σ_k A x_k + n: a few point sources at unknown places j,
with q_j ~ N(0, γ_j I); smooth fields x_k ~ N(0, θ_k Σ_k); and noise n ~ N(0, κ I + ν W). So

    y ~ N(0, C),    C = Σ_j γ_j G_j G_jᵀ + Σ_k θ_k A Σ_k Aᵀ + κ I + ν W.

κ is the noise that is known, if any. What ν adds to that is white at the sensors: more of a
baseline's own noise, which is mostly background, could explain away any spread source.

Gibbs sampling draws the number of sources, their places and all variances. Given one draw, the
posterior mean is linear in y. The mean of these matrices is the kernel, and the scatter of the
draws says how well the data fix the image.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.inverse.noise import Moments
from headfem.inverse.scan import (
    coarsest_components,
    log_bayes_factors,
    main_maps,
    normalised,
    whitening,
)

# These were chosen on the tuning seeds of benchmarks/adaptive.py. Longer chains gain under 2 %.
_CHAINS, _SPARSE_SWEEPS, _SWEEPS, _KEPT = 8, 6, 14, 4
_PROPOSED, _NEIGHBOURS = 1200, 100  # places where a source may appear, or move to, in one step
# Priors of the variances, as shares of the data's power: uniform in the logarithm on these grids.
_SOURCE_SHARES = np.geomspace(3e-3, 3, 7)
_SMOOTH_SHARES = np.geomspace(1e-5, 3, 45)
_NOISE_SHARES = np.geomspace(1e-5, 1, 80)  # no grid of places fits data better than the lowest
_MOST_MAPS = 8


class Smooth(NamedTuple):
    """A smooth Gaussian prior Σ on the unknowns."""

    spread: Floats  # Σ Aᵀ, (unknowns, electrodes)
    draws: Floats  # (unknowns, any number), from N(0, Σ)


class Places(NamedTuple):
    """Where point sources may lie."""

    positions: Floats  # (places, 3)
    gain: Floats  # (electrodes, places, 1 or 3)
    patterns: Callable[[Ints], Any]  # what the unknowns are for unit moments, (unknowns, k · d)


class Adapted(NamedTuple):
    """What was learnt from a recording."""

    kernel: Floats  # (unknowns, electrodes)
    variance: Floats  # (unknowns,), of the posterior at the strongest sample
    noise: float  # ν, in the data's unit squared
    sources: float  # their mean number


class _Draw(NamedTuple):
    places: list[int]
    variances: Floats  # γ for each place, θ for each smooth component, and ν


def adapt(
    gain: Floats, places: Places, smooth: Sequence[Smooth], whitener: Floats, data: Moments
) -> Adapted:
    """Learn the prior, given the gain A (electrodes, unknowns) and a whitener of the noise."""
    grams = [gain @ prior.spread for prior in smooth]
    whitener = coarsest_components(whitener, grams[0])
    size = np.sqrt(np.sum(whitener @ data.scatter * whitener))
    whitener = whitener / size  # the data now have a power of one
    scatter, strongest = whitener @ data.scatter @ whitener.T, whitener @ data.strongest
    fields, norms = normalised(np.tensordot(whitener, places.gain, 1))
    grams = [whitener @ gram @ whitener.T for gram in grams]
    scales = [float(np.trace(gram)) for gram in grams]
    white = whitener @ whitener.T if data.variance else np.eye(len(whitener))
    shared = np.array([*map(np.divide, grams, scales), white / np.trace(white)])
    known = (data.variance or 0) / size**2 * np.eye(len(whitener))
    sampler = _Sampler(fields, places.positions, shared, main_maps(scatter, _MOST_MAPS), known)
    draws = [draw for seed in range(_CHAINS) for draw in sampler.chain(seed)]
    if np.linalg.matrix_rank(scatter, 1e-9) > 1:
        draws = [sampler.refitted(draw, scatter) for draw in draws]

    # Each draw's posterior mean, and samples round it by Matheron's rule: x + K (y - A x - n).
    used, axes = np.unique([j for draw in draws for j in draw.places]).astype(int), fields.shape[1]
    each, rng = smooth[0].draws.shape[1] // len(draws), np.random.default_rng(0)
    seen = [whitener @ (gain @ p.draws) / np.sqrt(s) for p, s in zip(smooth, scales, strict=True)]
    means = np.zeros((len(smooth), *scatter.shape))
    moments = np.zeros((len(used), axes, len(scatter)))
    sampled = np.zeros((len(used), axes, len(draws), each))
    weights = np.zeros((len(smooth), len(scatter), len(draws), each))
    spreads = np.zeros((len(smooth), len(draws), each))
    louder = max(strongest @ strongest, 1)  # the prior is that of the whole window
    for i, draw in enumerate(draws):
        precision, own = np.linalg.inv(sampler.covariance(draw)), fields[draw.places].astype(float)
        gamma, theta = np.split(draw.variances, [len(own)])
        rows, columns = np.searchsorted(used, draw.places), slice(i * each, (i + 1) * each)
        means += theta[:-1, None, None] * precision / len(draws)
        np.add.at(moments, rows, gamma[:, None, None] * own @ precision / len(draws))
        q = np.sqrt(louder * gamma)[:, None, None] * rng.standard_normal((len(own), axes, each))
        spreads[:, i] = np.sqrt(louder * theta[:-1, None])
        fake = np.linalg.cholesky(known + theta[-1] * shared[-1]) @ rng.standard_normal(
            (len(scatter), each)
        )
        fake += np.einsum("jdc,jdn->cn", own, q)
        fake += sum(s * x[:, columns] for s, x in zip(spreads[:, i], seen, strict=True))
        dual = precision @ (strongest[:, None] - fake)
        np.add.at(sampled[:, :, i], rows, q + gamma[:, None, None] * own @ dual)
        weights[:, :, i] = theta[:-1, None, None] * dual

    patterns, unit = places.patterns(used), np.repeat(norms[used], axes)[:, None]
    kernel = patterns @ (moments.reshape(len(unit), len(scatter)) @ whitener / unit)
    samples = patterns @ (sampled.reshape(len(unit), len(draws) * each) / unit)
    for k, (prior, scale) in enumerate(zip(smooth, scales, strict=True)):
        kernel += prior.spread @ (whitener.T @ means[k] @ whitener / scale)
        samples += prior.spread @ (whitener.T @ weights[k].reshape(len(scatter), -1) / scale)
        samples += prior.draws[:, : samples.shape[1]] * (spreads[k].ravel() / np.sqrt(scale))
    variance = np.mean((samples - (kernel @ data.strongest)[:, None]) ** 2, axis=1)
    noise = np.mean([draw.variances[-1] for draw in draws]) + np.trace(known)
    count = float(np.mean([len(draw.places) for draw in draws]))
    return Adapted(kernel, variance, float(noise * size**2 / len(scatter)), count)


class _Sampler:
    """Gibbs sampling for maps of unit power. Each place's field and each covariance has trace 1."""

    def __init__(
        self, fields: Floats, positions: Floats, shared: Floats, maps: Floats, known: Floats
    ) -> None:
        self._fields, self._shared, self._maps = fields, shared, maps
        self._tree, self._most = KDTree(positions), max(len(maps) // 6, 1)
        self._known, self._grids = known, [*[_SMOOTH_SHARES] * (len(shared) - 1), _NOISE_SHARES]

    def covariance(self, draw: _Draw) -> Floats:
        gamma, theta = np.split(draw.variances, [len(draw.places)])
        own = (np.sqrt(gamma)[:, None, None] * self._fields[draw.places]).reshape(
            -1, len(self._maps)
        )
        return np.asarray(own.T @ own + np.tensordot(theta, self._shared, 1) + self._known)

    def chain(self, seed: int) -> Iterator[_Draw]:
        """The last draws of a chain.

        It starts without smooth components. With them, several sources would gain nothing until
        the last was in place, so the chain would never find them.
        """
        rng, count = np.random.default_rng(seed), len(self._fields)
        draw = _Draw(
            [], np.array([*(grid[0] for grid in self._grids[:-1]), self._grids[-1][-1] / 4])
        )
        ranks = np.arange(min(_NEIGHBOURS, count)) + 1
        for sweep in range(_SWEEPS):
            if len(draw.places) < self._most:
                anywhere = rng.choice(count, min(_PROPOSED, count), replace=False)
                draw = self._with_source(draw, anywhere, count / len(anywhere), rng)
            for _ in range(len(draw.places)):  # the first leaves, and may come back as the last
                near = self._tree.query(self._tree.data[draw.places[0]], ranks)[1]
                draw = self._with_source(_Draw(draw.places[1:], draw.variances[1:]), near, 1, rng)
            for k in range(len(self._shared))[-1 if sweep < _SPARSE_SWEEPS else 0 :]:
                draw = self._with_variance(draw, k, rng)
            if sweep >= _SWEEPS - _KEPT:
                yield draw

    def refitted(self, draw: _Draw, scatter: Floats) -> _Draw:
        """The same places, with the variances that suit all samples: MacKay's fixed point."""
        own = self._fields[draw.places].astype(float)
        parts = np.concatenate([own.swapaxes(1, 2) @ own, self._shared])
        floors = np.r_[np.zeros(len(own)), [grid[0] for grid in self._grids]]
        variances = draw.variances
        for _ in range(4):  # a few steps, so that what the data leave open stays as it was drawn
            precision = np.linalg.inv(np.tensordot(variances, parts, 1) + self._known)
            ratio = np.tensordot(parts, precision @ scatter @ precision) / np.tensordot(
                parts, precision
            )
            variances = np.maximum(variances * np.maximum(ratio, 1e-3), floors)
        return _Draw(draw.places, variances)

    def _with_source(self, draw: _Draw, among: Ints, weight: float, rng: Generator) -> _Draw:
        """Add a source at one of these places, each of which stands for ``weight``, or add none.

        Beforehand, none is as likely as one anywhere in the brain.
        """
        whitener = whitening(self.covariance(draw))
        odds = log_bayes_factors(self._fields[among], whitener, self._maps, _SOURCE_SHARES)
        chosen = _pick(np.append(odds, np.log(len(self._fields) * len(odds) / weight)), rng)
        if chosen == odds.size:
            return draw
        share, place = divmod(chosen, len(among))
        variances = np.insert(draw.variances, len(draw.places), _SOURCE_SHARES[share])
        return _Draw([*draw.places, int(among[place])], variances)

    def _with_variance(self, draw: _Draw, k: int, rng: Generator) -> _Draw:
        """Draw one θ or ν, in the basis that makes its covariance diagonal."""
        grid, variances = self._grids[k], draw.variances.copy()
        variances[len(draw.places) + k] = grid[0]
        z = whitening(self.covariance(_Draw(draw.places, variances)))
        values, axes = np.linalg.eigh(z @ self._shared[k] @ z.T)
        total = 1 + np.outer(grid - grid[0], np.maximum(values, 0))
        power = np.sum((axes.T @ z @ self._maps) ** 2, axis=1)
        cost = np.sum(power / total + self._maps.shape[1] * np.log(total), axis=1)
        variances[len(draw.places) + k] = grid[_pick(-cost / 2, rng)]
        return _Draw(draw.places, variances)


def _pick(log_weights: Floats, rng: Generator) -> int:
    summed = np.exp(np.maximum(log_weights - log_weights.max(), -60)).cumsum()
    return int(np.searchsorted(summed, rng.random() * summed[-1]))
