"""The dipoles of one map: those that are free in all directions, and the best one at each depth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from headfem.core.arrays import Floats
from headfem.head.head import Head
from headfem.inverse.model_error import Z95
from headfem.inverse.scan import whitening
from headfem.localisation.depth.evidence import dipole_residuals
from headfem.localisation.depth.layers import sink
from headfem.localisation.depth.search import LayerGains
from headfem.localisation.dipoles.constraints import InsideCortex, Pairs
from headfem.localisation.dipoles.count import count_dipoles
from headfem.localisation.dipoles.model import Solution
from headfem.localisation.dipoles.search import DipoleSearch

_STRONG = 0.1  # of the strongest dipole's power: weaker ones may stand for errors of the head
_FINER = 6  # the layers beside the best one are cut into so many


class DipoleDepth(NamedTuple):
    """One dipole, in m."""

    position: Floats
    depth: float
    interval: tuple[float, float]


class MapDipoles(NamedTuple):
    """What a free fit of one map found."""

    dipoles: list[DipoleDepth]  # first the shallowest of the strong ones
    evidence: float  # their log odds against sensor noise and background
    noise: Floats  # the covariance of the noise that they leave, after the search's whitener
    own_map: Floats  # (components,), the map without all dipoles but the first


class DepthProfile(NamedTuple):
    """The best dipole at each of some rising depths."""

    depths: Floats
    positions: Floats  # (depths, 3)
    unexplained: Floats  # (depths,), the share of the whitened map's power that it leaves


def free_dipoles(search: DipoleSearch, head: Head, y: Floats) -> MapDipoles:
    """Fit as many dipoles as the map (components,) shows, which may be none."""
    found, evidence, *_ = count_dipoles(search, search.model(y[:, None]), y[:, None], None)
    if not len(found.positions):
        return MapDipoles([], 0.0, found.noises[0], y)
    shares = search.time_courses(found, y)[1]
    foot = head.scalp.project(found.positions)
    upward = (foot.points - found.positions) / foot.distances[:, None]
    margins = Z95 * np.sqrt(np.einsum("ja,jab,jb->j", upward, found.position_covariances, upward))
    powers = np.sum(shares**2, axis=1)
    order = np.lexsort([foot.distances, powers < _STRONG * powers.max()])
    dipoles = []
    for j in order:
        depth = float(foot.distances[j])
        interval = depth - float(margins[j]), depth + float(margins[j])
        dipoles.append(DipoleDepth(found.positions[j], depth, interval))
    own_map = y - shares[order[1:]].sum(axis=0)
    return MapDipoles(dipoles, evidence[len(dipoles)], found.noises[0], own_map)


class _AtDepth(InsideCortex):
    """One dipole moves under the cortex, at one distance from the scalp."""

    def __init__(self, head: Head, depth: float) -> None:
        super().__init__(head.cortex)
        self._head = head
        self._depth = depth

    def confine(self, positions: Floats, pairs: Pairs = ()) -> Floats:
        return super().confine(sink(self._head, positions, np.array([self._depth])).points)

    def free_moves(self, positions: Floats, pairs: Pairs = ()) -> Floats:
        upward = self._head.scalp.project(positions).points - positions
        return np.asarray(block_diag(*(null_space(up[None]) for up in upward)))


def depth_profile(search: DipoleSearch, layers: LayerGains, fit: MapDipoles) -> DepthProfile:
    """Fit one dipole on each layer, and on finer layers around the best of them."""
    noise_whitener = whitening(fit.noise)
    whitener = noise_whitener @ search.whitener
    y = whitener @ fit.own_map
    model = search.model(fit.own_map[:, None])

    def fitted_at(depths: Floats, starts: Floats) -> DepthProfile:
        places = []
        unexplained = []
        for depth, start in zip(depths, starts, strict=True):
            region = _AtDepth(layers.head, depth)
            guess = Solution(region.confine(start[None]), noises=[fit.noise])
            found = replace(model, region=region).fit_places(guess)
            residual = dipole_residuals(np.tensordot(noise_whitener, found.gain, 1), y)
            places.append(found.positions[0])
            unexplained.append(np.sum(residual**2) / (y @ y))
        return DepthProfile(depths, np.array(places), np.array(unexplained))

    coarse = fitted_at(layers.depths, layers.best_places(whitener @ search.channels.matrix, y))
    best = int(coarse.unexplained.argmin())
    around = layers.depths[max(best - 1, 0) : best + 2]
    between = np.linspace(around[:-1], around[1:], _FINER + 1)[1:-1].T.ravel()
    fine = fitted_at(between, np.tile(coarse.positions[best], (len(between), 1)))
    order = np.argsort(np.concatenate([coarse.depths, fine.depths]))
    return DepthProfile(*(np.concatenate(pair)[order] for pair in zip(coarse, fine, strict=True)))
