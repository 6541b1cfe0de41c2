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
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.inverse.scan import log_bayes_factors, whitening


class Schedule(NamedTuple):
    """How long a chain runs. Its first sweeps only find a good start, and are no exact steps."""

    sparse_sweeps: int  # of the warm-up, in which the smooth parts stay off
    warm_up: int
    settling: int  # exact sweeps, in which the chain forgets the warm-up
    sweeps: int  # further ones, each of which gives a draw
    proposed: int  # candidates at which a new source may appear in one step


# Chosen on seed 1 of benchmarks/adaptive.py. Longer chains gain under 2 %.
SCHEDULE = Schedule(sparse_sweeps=6, warm_up=9, settling=3, sweeps=4, proposed=1200)
_NEIGHBOURS = 100  # candidates to which a source may move in one step
# The priors of the variances are uniform on these grids.
SOURCE_SHARES = np.geomspace(3e-3, 3, 7)
SMOOTH_SHARES = np.geomspace(1e-5, 3, 45)
NOISE_SHARES = np.geomspace(1e-5, 1, 80)  # no grid of places fits data better than the lowest
_NUMBERS_PER_SOURCE = 6  # a place and a moment


class Draw(NamedTuple):
    """One covariance."""

    sources: tuple[int, ...]  # j, the candidates that are active
    gammas: Floats  # γ (sources,)
    thetas: Floats  # θ (shared parts,); the last is the noise's


def nearest_candidates(positions: Floats) -> Ints:
    """The nearest others (candidates, k) of each of some positions (candidates, dimensions)."""
    ranks = np.arange(min(_NEIGHBOURS, len(positions))) + 1
    return np.asarray(KDTree(positions).query(positions, ranks)[1])


class GibbsSampler:
    """Draws from the posterior of the sources and the variances.

    Parameters
    ----------
    gains, weights, neighbours
        Of the candidates: Gᵀ (candidates, 1 or 3, components), how likely each is beforehand, and
        the table of ``nearest_candidates``. Every number of sources is as likely as any other.
    shared
        S (parts, components, components). The last is the noise.
    known
        K (components, components).
    maps
        (components, count), independent of each other.
    tempering
        The power that the likelihood is raised to. One under 1 keeps a model that is not quite
        right from being too sure (Grünwald and van Ommen, 2017).
    """

    def __init__(
        self,
        gains: Floats,
        weights: Floats,
        neighbours: Ints,
        shared: Floats,
        known: Floats,
        maps: Floats,
        tempering: float = 1.0,
    ) -> None:
        self.gains = gains
        self.shared = shared
        self.known = known
        self._maps = maps
        self._tempering = tempering
        self._log_weights = np.log(weights / weights.mean())
        self._neighbours = neighbours
        count, each = neighbours.shape
        links = np.ones(neighbours.size, bool), neighbours.ravel(), each * np.arange(count + 1)
        self._neighbour_of = sparse.csr_array(links, (count, count)).T.tocsr()
        self._most_sources = max(len(maps) // _NUMBERS_PER_SOURCE, 1)
        self._grids = [SMOOTH_SHARES] * (len(shared) - 1) + [NOISE_SHARES]

    def with_known(self, known: Floats) -> Self:
        """The same parts beside another K."""
        other = copy(self)
        other.known = known
        return other

    def covariance(self, draw: Draw) -> Floats:
        """C (components, components)."""
        scaled = np.sqrt(draw.gammas)[:, None, None] * self.gains[list(draw.sources)]
        rows = scaled.reshape(-1, len(self._maps))
        return np.asarray(rows.T @ rows + np.tensordot(draw.thetas, self.shared, 1) + self.known)

    def chain(self, seed: int, schedule: Schedule = SCHEDULE) -> Iterator[Draw]:
        """The draws of one chain.

        It starts without smooth parts. With them, several sources would gain nothing until the
        last was in place, so the chain would never find them.
        """
        rng = np.random.default_rng(seed)
        noise = len(self.shared) - 1
        thetas = np.array([grid[0] for grid in self._grids])
        thetas[noise] = NOISE_SHARES[-1] / 4
        draw = Draw((), np.empty(0), thetas)
        for sweep in range(schedule.warm_up):
            draw = self._birth(draw, schedule.proposed, rng)
            for _ in draw.sources:
                draw = self._move_or_drop_first(draw, rng)
            first_part = noise if sweep < schedule.sparse_sweeps else 0
            for part in range(first_part, noise + 1):
                draw = self._draw_theta(draw, part, rng)
        for sweep in range(schedule.settling + schedule.sweeps):
            draw = self._birth_or_death(draw, schedule.proposed, rng)
            for _ in draw.sources:
                draw = self._move_first(draw, rng)
            for part in range(noise + 1):
                draw = self._draw_theta(draw, part, rng)
            if sweep >= schedule.settling:
                yield draw

    def fit_variances(self, draw: Draw, second_moment: Floats, steps: int) -> Draw:
        """A draw's sources, with the variances that suit all samples and not only the maps.

        This is MacKay's (1992) fixed point: v ← v · tr(P C⁻¹ Y C⁻¹) / tr(P C⁻¹) for each part P
        with the variance v, where Y is the mean of y yᵀ.
        """
        gains = self.gains[list(draw.sources)].astype(float)
        parts = np.concatenate([gains.mT @ gains, self.shared])
        floors = np.concatenate([np.zeros(len(gains)), [grid[0] for grid in self._grids]])
        variances = np.concatenate([draw.gammas, draw.thetas])
        for _ in range(steps):
            precision = np.linalg.inv(np.tensordot(variances, parts, 1) + self.known)
            observed = np.tensordot(parts, precision @ second_moment @ precision)
            expected = np.tensordot(parts, precision)
            variances = np.maximum(variances * np.maximum(observed / expected, 1e-3), floors)
        return Draw(draw.sources, *np.split(variances, [len(gains)]))

    def _birth(self, draw: Draw, proposed: int, rng: Generator, old: int | None = None) -> Draw:
        """Draw one more source or none, among random candidates that include any ``old`` one."""
        if len(draw.sources) >= self._most_sources:
            return draw
        among = rng.choice(len(self.gains), min(proposed, len(self.gains)), replace=False)
        if old is not None and old not in among:
            among[0] = old
        return self._draw_source(draw, among, len(among), rng)

    def _birth_or_death(self, draw: Draw, proposed: int, rng: Generator) -> Draw:
        """Draw anew whether there is one source more, or else whether a random one is there."""
        if rng.random() < 0.5:
            return self._birth(draw, proposed, rng)
        if not draw.sources:
            return draw
        j = int(rng.integers(len(draw.sources)))
        return self._birth(_without(draw, j), proposed, rng, draw.sources[j])

    def _move_first(self, draw: Draw, rng: Generator) -> Draw:
        """The first source becomes the last, nearby.

        It picks a neighbour, and is drawn among all that could have picked the same one. So the
        move back is as likely as the move there.
        """
        picked = rng.choice(self._neighbours[draw.sources[0]])
        start, end = self._neighbour_of.indptr[picked : picked + 2]
        return self._draw_source(_without(draw, 0), self._neighbour_of.indices[start:end], 0, rng)

    def _move_or_drop_first(self, draw: Draw, rng: Generator) -> Draw:
        """A bolder move for the warm-up, as if no place far away could explain anything."""
        among = self._neighbours[draw.sources[0]]
        return self._draw_source(_without(draw, 0), among, len(self.gains), rng)

    def _draw_source(self, draw: Draw, among: Ints, none: int, rng: Generator) -> Draw:
        """Add one of these candidates with its γ, or none, which has the weight of so many."""
        whitener = whitening(self.covariance(draw))
        log_odds = log_bayes_factors(self.gains[among], whitener, self._maps, SOURCE_SHARES)
        log_odds = (self._tempering * log_odds + self._log_weights[among]).ravel()
        if none:
            log_odds = np.append(log_odds, np.log(none * len(SOURCE_SHARES)))
        share, candidate = divmod(_choose(log_odds, rng), len(among))
        if share == len(SOURCE_SHARES):
            return draw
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
        thetas[part] = grid[_choose(-self._tempering * deviances / 2, rng)]
        return draw._replace(thetas=thetas)


def _without(draw: Draw, j: int) -> Draw:
    sources = draw.sources[:j] + draw.sources[j + 1 :]
    return Draw(sources, np.delete(draw.gammas, j), draw.thetas)


def _choose(log_weights: Floats, rng: Generator) -> int:
    """An index, with a probability in proportion to its weight."""
    cumulative = np.exp(np.maximum(log_weights - log_weights.max(), -60)).cumsum()
    return int(np.searchsorted(cumulative, rng.random() * cumulative[-1]))
