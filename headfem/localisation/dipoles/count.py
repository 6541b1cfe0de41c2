"""How many dipoles some data hold. Two questions are asked in turn.

1. Is there a response? It must stand out of the baseline, which needs no model of the head.
2. Do a few dipoles explain it? One more is taken while what is left is still a response, and the
   evidence for it is clear. A response that they do not explain is spread, and keeps its best ones.

One bare map has no baseline. Its dipoles must beat the brain's background instead.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from headfem.core.arrays import Floats
from headfem.inverse.noise import NoiseKind
from headfem.inverse.response import CLEAR, Response
from headfem.localisation.dipoles.model import DipoleModel, Solution
from headfem.localisation.dipoles.search import DipoleSearch
from headfem.recordings.measurement import FEWEST_COMPONENTS


class _Rules(NamedTuple):
    """Chosen on seed 1 of benchmarks/adaptive.py, and on the tuning cases of real.py."""

    odds: float = 3.0  # a dipole's gain in log evidence: 20 to 1, which Jeffreys calls strong
    explained: float = 0.9  # the customary goodness of fit
    further_odds: float = 5.0  # past that fit, a dipole may only patch up the gain: 150 to 1
    nearest: float = 0.12  # of the cortex's radius, between two dipoles: 10 mm
    together: int = 3  # so many may show only together
    balance: float = 0.2  # of its twin's power, that each dipole of a symmetric pair has


RULES = _Rules()
MOST_DIPOLES = 8


class Count(NamedTuple):
    """The dipoles that were chosen, and why."""

    found: Solution
    log_odds: list[float]  # of 0, 1, 2, ... dipoles against noise and background
    response: Response | None  # None without a baseline
    spread: bool  # whether the source is more than these dipoles


def count_dipoles(
    search: DipoleSearch, model: DipoleModel, values: Floats, count: int | None
) -> Count:
    """So many dipoles, or as many as the window's values (components, samples) hold."""
    response = search.observed.response(values)
    bare = response is None and values.shape[1] == 1
    found = [search.background_alone(model)]
    if count is not None:
        for _ in range(count):
            found.append(_one_more(search, model, found, with_pairs=not bare))
        chosen = count
    elif response is not None and not response.stands_out:
        chosen = 0
    else:
        chosen = _add_while_needed(
            search, model, values, found, bare=bare, tested=response is not None
        )
    log_odds = [each.evidence - found[0].evidence for each in found]
    spread = False
    if chosen and not bare:
        rest_matters = response is not None and _leaves_response(search, found[chosen], values)
        poor_fit = search.unexplained(model, found[chosen]) > 1 - RULES.explained
        spread = bool(log_odds[chosen] < RULES.odds or (rest_matters and poor_fit))
    return Count(found[chosen], log_odds, response, spread)


def _add_while_needed(
    search: DipoleSearch,
    model: DipoleModel,
    values: Floats,
    found: list[Solution],
    *,
    bare: bool,
    tested: bool,
) -> int:
    """Extend the best solutions of 0, 1, 2, ... dipoles, and return the count to take."""
    # Where the noise is given, the evidence can say that a window holds nothing else.
    gated = bare or (not tested and search.observed.noise.kind is NoiseKind.COVARIANCE_GIVEN)
    chosen = 0
    most = int(np.clip(len(search.whitener) // FEWEST_COMPONENTS, 1 if bare else 2, MOST_DIPOLES))
    for k in range(1, most + 1):
        needed = (
            not tested
            or chosen < len(model.maps)  # each map that rises over the noise has a source
            or _leaves_response(search, found[chosen], values)
        )
        if not needed and k > 2:
            break
        # A pair costs few numbers, so it may replace one dipole that leaves no response.
        found.append(_one_more(search, model, found, with_pairs=not bare, only_pairs=not needed))
        improvement = found[k].evidence - found[chosen].evidence
        left = search.unexplained(model, found[chosen])
        first_odds = RULES.further_odds if left < 1 - RULES.explained else RULES.odds
        clear = improvement > first_odds + RULES.further_odds * (k - chosen - 1)
        apart = np.all(pdist(found[k].positions) > RULES.nearest * model.region.radius)
        real = bare or left - search.unexplained(model, found[k]) > search.errors.least_misfit
        if (clear and apart and real) or (k == 1 and not gated):
            chosen = k
        elif k >= RULES.together or (chosen and improvement < 0):
            break
    if gated and not bare and not chosen and _over_known_noise(search, values):
        return 1
    return chosen


def _one_more(
    search: DipoleSearch,
    model: DipoleModel,
    found: list[Solution],
    *,
    with_pairs: bool,
    only_pairs: bool = False,
) -> Solution:
    """The best solution with one dipole more than the last: a free one, or else a pair."""
    options = []
    if not only_pairs:
        options.append(search.add_dipole(model, found[-1]))
    if with_pairs and len(found) > 1 and model.region.midline is not None:
        pair = search.add_pair(model, found[-2])
        powers = search.dipole_powers(model, pair)[-2:]
        if powers.min() > RULES.balance * powers.max():
            options.append(pair)
    return max(options, key=lambda each: each.evidence, default=found[-1])


def _leaves_response(search: DipoleSearch, found: Solution, values: Floats) -> bool:
    """Whether what the dipoles leave of the window stands out of what they leave of the noise."""
    identity = np.eye(len(values))
    leaving = identity - search.time_courses(found, identity)[1].sum(axis=0)
    response = search.observed.response(values, leaving)
    return response is not None and response.stands_out


def _over_known_noise(search: DipoleSearch, values: Floats) -> bool:
    noise = search.observed.noise
    assert noise.variance is not None
    return bool(np.mean((noise.whitener @ values) ** 2) > CLEAR**2 * noise.variance)
