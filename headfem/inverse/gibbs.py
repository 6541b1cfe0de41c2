"""Gibbs sampling of a covariance that is a sum of sparse and of shared parts.

Each map is y ~ N(0, C), with

    C = Σ_j γ_j G_j G_jᵀ + Σ_k θ_k S_k + K.

The sum over j runs over a few of many candidate sources, each with a gain G_j. The S_k are
covariances that are always present, and K is known. The maps have a mean power of one, and each
G_j G_jᵀ and S_k has a trace of one, so that γ and θ are shares of the data's power.

The parts are those of Champagne (Wipf, Owen, Attias, Sekihara and Nagarajan, 2010), which takes
their likeliest variances. Here they are drawn, so that the draws show what the data leave open.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.inverse.scan import log_bayes_factors, whitening


class Schedule(NamedTuple):
    """How long the sampler runs."""

    chains: int
    sparse_sweeps: int  # the first sweeps, in which the smooth parts stay off
    sweeps: int
    kept: int  # the last sweeps of each chain, which give the draws
    proposed: int  # candidates at which a new source may appear in one step
    neighbours: int  # candidates to which a source may move in one step


# Chosen on seed 1 of benchmarks/adaptive.py. Longer chains gain under 2 %.
SCHEDULE = Schedule(chains=8, sparse_sweeps=6, sweeps=14, kept=4, proposed=1200, neighbours=100)
# The priors of the variances are uniform on these grids.
SOURCE_SHARES = np.geomspace(3e-3, 3, 7)
SMOOTH_SHARES = np.geomspace(1e-5, 3, 45)
NOISE_SHARES = np.geomspace(1e-5, 1, 80)  # no grid of places fits data better than the lowest
_NUMBERS_PER_SOURCE = 6  # a place and a moment
_FIXED_POINT_STEPS = 4  # few, so that what the data leave open stays as it was drawn


class Draw(NamedTuple):
    """One covariance."""

    sources: tuple[int, ...]  # j, the candidates that are active
    gammas: Floats  # γ (sources,)
    thetas: Floats  # θ (shared parts,); the last is the noise's


class GibbsSampler:
    """Draws from the posterior of the sources and the variances.

    Parameters
    ----------
    gains, positions
        Of the candidates: Gᵀ (candidates, 1 or 3, components), and (candidates, 3).
    shared
        S (parts, components, components). The last is the noise.
    known
        K (components, components).
    maps
        (components, count), independent of each other.
    """

    def __init__(
        self, gains: Floats, positions: Floats, shared: Floats, known: Floats, maps: Floats
    ) -> None:
        self.gains = gains
        self.shared = shared
        self.known = known
        self._maps = maps
        self._tree = KDTree(positions)
        self._most_sources = max(len(maps) // _NUMBERS_PER_SOURCE, 1)
        self._grids = [SMOOTH_SHARES] * (len(shared) - 1) + [NOISE_SHARES]

    def covariance(self, draw: Draw) -> Floats:
        """C (components, components)."""
        scaled = np.sqrt(draw.gammas)[:, None, None] * self.gains[list(draw.sources)]
        rows = scaled.reshape(-1, len(self._maps))
        return np.asarray(rows.T @ rows + np.tensordot(draw.thetas, self.shared, 1) + self.known)

    def chain(self, seed: int, schedule: Schedule = SCHEDULE) -> Iterator[Draw]:
        """The last draws of one chain.

        It starts without smooth parts. With them, several sources would gain nothing until the
        last was in place, so the chain would never find them.
        """
        rng = np.random.default_rng(seed)
        noise = len(self.shared) - 1
        thetas = np.array([grid[0] for grid in self._grids])
        thetas[noise] = NOISE_SHARES[-1] / 4
        draw = Draw((), np.empty(0), thetas)
        for sweep in range(schedule.sweeps):
            draw = self._add_source(draw, schedule.proposed, rng)
            for _ in draw.sources:
                draw = self._move_first_source(draw, schedule.neighbours, rng)
            first_part = noise if sweep < schedule.sparse_sweeps else 0
            for part in range(first_part, noise + 1):
                draw = self._draw_theta(draw, part, rng)
            if sweep >= schedule.sweeps - schedule.kept:
                yield draw

    def fit_variances(self, draw: Draw, second_moment: Floats) -> Draw:
        """A draw's sources, with the variances that suit all samples and not only the maps.

        This is MacKay's (1992) fixed point: v ← v · tr(P C⁻¹ Y C⁻¹) / tr(P C⁻¹) for each part P
        with the variance v, where Y is the mean of y yᵀ.
        """
        gains = self.gains[list(draw.sources)].astype(float)
        parts = np.concatenate([gains.mT @ gains, self.shared])
        floors = np.concatenate([np.zeros(len(gains)), [grid[0] for grid in self._grids]])
        variances = np.concatenate([draw.gammas, draw.thetas])
        for _ in range(_FIXED_POINT_STEPS):
            precision = np.linalg.inv(np.tensordot(variances, parts, 1) + self.known)
            observed = np.tensordot(parts, precision @ second_moment @ precision)
            expected = np.tensordot(parts, precision)
            variances = np.maximum(variances * np.maximum(observed / expected, 1e-3), floors)
        return Draw(draw.sources, *np.split(variances, [len(gains)]))

    def _add_source(self, draw: Draw, proposed: int, rng: Generator) -> Draw:
        if len(draw.sources) >= self._most_sources:
            return draw
        count = len(self.gains)
        anywhere = rng.choice(count, min(proposed, count), replace=False)
        return self._draw_source(draw, anywhere, count / len(anywhere), rng)

    def _move_first_source(self, draw: Draw, neighbours: int, rng: Generator) -> Draw:
        """The first source leaves, and may come back nearby as the last."""
        ranks = np.arange(min(neighbours, len(self.gains))) + 1
        nearby = self._tree.query(self._tree.data[draw.sources[0]], ranks)[1]
        others = Draw(draw.sources[1:], draw.gammas[1:], draw.thetas)
        return self._draw_source(others, nearby, 1, rng)

    def _draw_source(self, draw: Draw, among: Ints, weight: float, rng: Generator) -> Draw:
        """Add one of these candidates, each of which stands for ``weight``, or add none.

        Beforehand, none is as likely as one anywhere in the brain.
        """
        whitener = whitening(self.covariance(draw))
        log_odds = log_bayes_factors(self.gains[among], whitener, self._maps, SOURCE_SHARES)
        log_none = np.log(len(self.gains) * len(SOURCE_SHARES) / weight)
        chosen = _choose(np.append(log_odds, log_none), rng)
        if chosen == log_odds.size:
            return draw
        share, candidate = divmod(chosen, len(among))
        sources = (*draw.sources, int(among[candidate]))
        return Draw(sources, np.append(draw.gammas, SOURCE_SHARES[share]), draw.thetas)

    def _draw_theta(self, draw: Draw, part: int, rng: Generator) -> Draw:
        """Draw one θ given all else, in the basis that makes C diagonal for every value of it."""
        grid = self._grids[part]
        thetas = draw.thetas.copy()
        thetas[part] = grid[0]
        whitener = whitening(self.covariance(draw._replace(thetas=thetas)))
        eigenvalues, axes = np.linalg.eigh(whitener @ self.shared[part] @ whitener.T)
        variances = 1 + np.outer(grid - grid[0], np.maximum(eigenvalues, 0))
        power = np.sum((axes.T @ whitener @ self._maps) ** 2, axis=1)
        deviances = np.sum(power / variances + self._maps.shape[1] * np.log(variances), axis=1)
        thetas[part] = grid[_choose(-deviances / 2, rng)]
        return draw._replace(thetas=thetas)


def _choose(log_weights: Floats, rng: Generator) -> int:
    """An index, with a probability in proportion to its weight."""
    cumulative = np.exp(np.maximum(log_weights - log_weights.max(), -60)).cumsum()
    return int(np.searchsorted(cumulative, rng.random() * cumulative[-1]))
