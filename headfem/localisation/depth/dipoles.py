"""The depths of the dipoles that explain one map, from a fit that is free in all directions."""

from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Floats
from headfem.inverse.model_error import Z95
from headfem.inverse.scan import whitening
from headfem.localisation.dipoles.fit import position_covariances, time_courses
from headfem.localisation.dipoles.search import DipoleSearch

_STRONG = 0.1  # of the strongest dipole's power: weaker ones may stand for errors of the head


class Sunken(NamedTuple):
    """One dipole, in m."""

    position: Floats
    depth: float
    interval: tuple[float, float]


class MapDipoles(NamedTuple):
    """What a fit of one map found."""

    dipoles: list[Sunken]  # first the shallowest of the strong ones
    evidence: float  # their log odds against sensor noise and background
    whitener: Floats  # (components, electrodes), of the noise that they leave
    own: Floats  # (electrodes,), the map without all dipoles but the first
    white: float  # the variance of the sensor noise that they leave


def dipoles_of(search: DipoleSearch, one: Floats) -> MapDipoles:
    """Fit as many dipoles as the map (electrodes,) shows, which may be none."""
    found, evidence = search.best(search.model(one[:, None]), None)
    noise, scalp = found.noises[0], search.skulls.conductor.scalp
    whitener, white = whitening(noise) @ search.whitener, float(np.linalg.eigvalsh(noise)[0])
    if not len(found.positions):
        return MapDipoles([], 0.0, whitener, one, white)
    assert scalp is not None
    shares = time_courses(search, found, one)[1]
    foot = scalp.project(found.positions)
    up = (foot.points - found.positions) / foot.distances[:, None]
    halves = Z95 * np.sqrt(np.einsum("ja,jab,jb->j", up, position_covariances(found), up))
    powers = np.sum(shares**2, axis=1)
    order = np.lexsort([foot.distances, powers < _STRONG * powers.max()])
    each = zip(found.positions[order], foot.distances[order], halves[order], strict=True)
    dipoles = [Sunken(x, float(d), (float(d - h), float(d + h))) for x, d, h in each]
    own = one - shares[order[1:]].sum(axis=0)
    return MapDipoles(dipoles, evidence[len(dipoles)], whitener, own, white)
