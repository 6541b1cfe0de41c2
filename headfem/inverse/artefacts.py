"""Whether some maps hold a known kind of artefact, and which directions it spoils.

A map y is noise and background with the covariance C, plus either the artefact with the covariance
φ E, or one dipole in the brain. The artefact must be likelier than both nothing and any dipole.
"""

from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Floats
from headfem.inverse.noise import NoiseMixture
from headfem.inverse.scan import log_bayes_factors, normalised, whitening


class _Rules(NamedTuple):
    """When an artefact is named. `benchmarks/real.py eyes` shows what they catch and spare."""

    maps: int = 3  # the principal components that are looked at
    least_power: float = 0.05  # of the data's, that such a component holds
    patterns: int = 6  # of the artefact, in which most of it lies
    odds: float = 5.0  # the artefact's log evidence: 150 to 1
    least_share: float = 0.3  # of that component's power, that the artefact makes
    gain_error: float = 1e-3  # of the power: no model of a map is better than 3 %


_RULES = _Rules()
_SHARES = np.geomspace(1e-2, 1e2, 13)  # of the map's power, that the artefact or a dipole may have


class Artefact(NamedTuple):
    """An artefact that some data hold."""

    directions: Floats  # (components, k), in which it is stronger than all else
    pattern: Floats  # (components,), its strongest map
    share: float  # of the data's power


def find_artefact(
    second_moment: Floats, artefact_gain: Floats, background: Floats, dipole_gain: Floats
) -> Artefact | None:
    """Look for an artefact with the gain (components, k), beside dipoles (components, n, d)."""
    powers, axes = np.linalg.eigh(second_moment)
    total = powers.sum()
    artefact = artefact_gain @ artefact_gain.T / np.sum(artefact_gain**2)
    main_patterns = np.linalg.eigh(artefact)[1][:, -_RULES.patterns :]
    for k in range(1, min(_RULES.maps, len(powers)) + 1):
        if powers[-k] <= _RULES.least_power * total:
            break
        y = axes[:, -k]
        if np.sum((y @ main_patterns) ** 2) < _RULES.least_share:
            continue
        rest, level = _fit_levels(y, artefact, background)
        pattern = level * artefact @ np.linalg.solve(rest + level * artefact, y)
        if pattern @ pattern < _RULES.least_share:
            continue
        evidence = _log_density(y, rest + level * artefact)
        if evidence > _brain_evidence(y, background, dipole_gain):
            whitener = whitening(rest)
            strengths, spoilt = np.linalg.eigh(whitener @ (level * artefact) @ whitener.T)
            directions = np.linalg.solve(whitener, spoilt[:, strengths > 1])
            size = np.sqrt(powers[-k])
            return Artefact(directions, size * pattern, float(pattern @ pattern * size**2 / total))
    return None


def _fit_levels(y: Floats, extra: Floats, background: Floats) -> tuple[Floats, float]:
    """The likeliest a I + b B and φ for one map of unit size, by MacKay's (1992) fixed point."""
    size = len(y)
    parts = np.array([np.eye(size) / size, background / np.trace(background), extra])
    floors = np.array([_RULES.gain_error, 1e-6, 1e-6])
    variances = np.full(3, 1 / 3)
    for _ in range(20):
        precision = np.linalg.inv(np.tensordot(variances, parts, 1))
        weighted = precision @ y
        ratios = parts @ weighted @ weighted / np.tensordot(parts, precision)
        variances = np.maximum(variances * ratios, floors)
    return np.tensordot(variances[:2], parts[:2], 1), float(variances[2])


def _brain_evidence(y: Floats, background: Floats, dipole_gain: Floats) -> float:
    """What an artefact has to beat: the background by clear odds, and the best dipole in it."""
    eigenvalues, axes = np.linalg.eigh(background)
    mixture = NoiseMixture.fit(eigenvalues, (axes.T @ y) ** 2, _RULES.gain_error / len(y))
    alone = axes * mixture.variances(eigenvalues) @ axes.T
    gains = normalised(dipole_gain)[0]
    odds = log_bayes_factors(gains, whitening(alone), y[:, None], _SHARES).max(axis=0)
    rows = gains[odds.argmax()].astype(float)
    rest, level = _fit_levels(y, rows.T @ rows, background)
    return max(_log_density(y, alone) + _RULES.odds, _log_density(y, rest + level * rows.T @ rows))


def _log_density(y: Floats, covariance: Floats) -> float:
    whitener = whitening(covariance)
    return float(np.log(np.diag(whitener)).sum() - np.sum((whitener @ y) ** 2) / 2)
