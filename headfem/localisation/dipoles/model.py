"""Dipoles that explain some maps: their places by least squares, and the evidence for them.

Map r is

    y_r = G(x, ε) q_r + n_r,    n_r ~ N(0, C_r),    C_r = a_r I + b_r B + F_r F_rᵀ,

for places x, free moments q_r and a skull that conducts e^ε times as well as the head's. The noise
is that of the sensors, the brain's background, and the effect F_r of misplaced electrodes. a_r and
b_r are fitted to what the dipoles leave, so they also take up the errors of the head's shape.

The moments are linear, and are projected out (Golub and Pereyra, 1973). Levenberg-Marquardt finds x
and ε, and Laplace's approximation gives their covariance and the evidence (MacKay, 1992).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.inverse.noise import NoiseMixture
from headfem.inverse.scan import whitening
from headfem.localisation.dipoles.constraints import InsideCortex, Pairs


class _Settings(NamedTuple):
    """The fit's constants. They follow from the mesh and from arithmetic, and are not tuned."""

    probe: float = 0.003  # of the cortex's radius: the step of the differences, 0.25 mm
    stride: float = 0.25  # of that radius: the longest step, past which the gain is far from linear
    strongest: float = 2.0  # a dipole's expected power over its map's: keeps pairs from cancelling
    quietest: float = 1e-6  # of a map's power: the error of the finite elements, at best
    settled: float = 0.02  # a change of χ² that moves a place by a seventh of its deviation
    most_steps: int = 200
    rounds: int = 3  # in which places and noise are fitted in turn


_FIT = _Settings()

type GainOf = Callable[[Floats, float], tuple[Floats, Floats]]


class Map(NamedTuple):
    """One whitened map."""

    values: Floats  # y (components,)
    errors: Floats  # F (components, errors); all maps share the errors
    least_noise: float = 0.0  # a is at least this
    dipoles: slice = slice(None)  # those that it holds


class Solution(NamedTuple):
    """Dipoles, and the noise that they leave."""

    positions: Floats  # x (dipoles, 3)
    log_factor: float = 0.0  # ε
    noises: Sequence[Floats] = ()  # C_r for each map
    evidence: float = -np.inf  # the logarithm of the marginal likelihood, up to a constant
    covariance: Floats = np.empty((0, 0))  # of x and ε, (3 · dipoles + 1,) twice
    gain: Floats = np.empty(0)  # G (components, dipoles, 3)
    pairs: Pairs = ()

    @property
    def position_covariances(self) -> Floats:
        """(dipoles, 3, 3), each with the other dipoles and the skull left open."""
        count = len(self.positions)
        blocks = self.covariance[:-1, :-1].reshape(count, 3, count, 3)
        return np.asarray(np.einsum("jajb->jab", blocks))


class _LocalGain(NamedTuple):
    """G near some places, to first order."""

    value: Floats  # (components, dipoles, 3)
    by_position: Floats  # ∂G/∂x (components, dipoles, 3 coordinates, 3)
    by_skull: Floats  # ∂G/∂ε (components, dipoles, 3)


class _MapFit(NamedTuple):
    """The best moments for one map, whitened by its noise."""

    moments: Floats  # (its dipoles, 3)
    residual: Floats  # (components,)
    chi_square: float  # with the moments' prior
    jacobian: Floats  # by x and ε, (components, 3 · dipoles + 1), less what moments can mimic


@dataclass(frozen=True)
class DipoleModel:
    """Fits dipoles to maps.

    Attributes
    ----------
    gain
        ``gain(x, ε)`` gives G (components, places, 3) and its derivative by ε.
    background
        B (components, components).
    skull_std, skull_reach
        The standard deviation of ε if it is held at zero, and its range if it is fitted.
    white_odds
        The odds beforehand that b is zero.
    """

    gain: GainOf
    region: InsideCortex
    maps: Sequence[Map]
    background: Floats
    skull_std: float = 0.0
    skull_reach: float = 0.0
    white_odds: float = 0.0

    def noise_alone(self) -> Solution:
        """The maps without any dipole."""
        none = np.empty((len(self.background), 0, 3))
        gain = _LocalGain(none, none[..., None] * np.ones(3), none)
        start = Solution(np.empty((0, 3)))
        return self._laplace(self._fit_noises(start, gain), gain)

    def fit(self, start: Solution) -> Solution:
        """The best dipoles near these. Places and noise are fitted in turn."""
        found = start._replace(positions=self.region.confine(start.positions, start.pairs))
        gain = self._local_gain(found)
        for _ in range(_FIT.rounds):
            before = found.evidence
            found, gain = self._levenberg_marquardt(found, gain)
            found = self._laplace(self._fit_noises(found, gain), gain)
            if abs(found.evidence - before) < 0.5:
                break
        return self._laplace(*self._levenberg_marquardt(found, gain))

    def fit_places(self, start: Solution) -> Solution:
        """The best dipoles near these, under the noise that the start has."""
        return self._laplace(*self._levenberg_marquardt(start, self._local_gain(start)))

    def part_for(self, found: Solution, r: int) -> Solution:
        """Map r's own dipoles and noise, with its own evidence."""
        one = self.maps[r]
        model = replace(self, maps=[one._replace(dipoles=slice(None))])
        part = Solution(found.positions[one.dipoles], found.log_factor, [found.noises[r]])
        return model._laplace(part, self._local_gain(part))  # noqa: SLF001

    def _local_gain(self, at: Solution) -> _LocalGain:
        """The gain at the places, and its derivatives by forward differences."""
        step = _FIT.probe * self.region.radius
        probes = at.positions[:, None] + step * np.vstack([np.zeros(3), np.eye(3)])
        values, by_skull = self.gain(probes.reshape(-1, 3), at.log_factor)
        values = values.reshape(len(values), -1, 4, 3)
        value = values[:, :, 0]
        by_position = (values[:, :, 1:] - value[:, :, None]) / step
        by_skull = by_skull.reshape(values.shape)[:, :, 0]
        # A moment's prior follows its gain's size, or it would favour shallow places. So only the
        # change of the gain's shape counts.
        power = np.einsum("cjd,cjd->j", value, value)
        growth = np.einsum("cjd,cjpd->jp", value, by_position) / power[:, None]
        by_position = by_position - np.einsum("cjd,jp->cjpd", value, growth)
        growth = np.einsum("cjd,cjd->j", value, by_skull) / power
        return _LocalGain(value, by_position, by_skull - value * growth[:, None])

    def _fit_map(self, one: Map, whitener: Floats, gain: _LocalGain) -> _MapFit:
        """Ridge regression for the moments, and the residual's derivatives with them refitted."""
        own = one.dipoles
        value = gain.value[:, own]
        prior_stds = np.sqrt(_FIT.strongest * one.values @ one.values / np.sum(value**2, (0, 2)))
        design = whitener @ (value * prior_stds[:, None]).reshape(len(value), -1)
        estimator = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T)
        y = whitener @ one.values
        scaled_moments = estimator @ y
        moments = scaled_moments.reshape(-1, 3) * prior_stds[:, None]
        residual = y - design @ scaled_moments

        by_position = np.zeros(gain.value.shape)
        by_position[:, own] = np.einsum("cjpd,jd->cjp", gain.by_position[:, own], moments)
        by_skull = np.einsum("cjd,jd->c", gain.by_skull[:, own], moments)
        jacobian = whitener @ np.column_stack([by_position.reshape(len(value), -1), by_skull])
        jacobian -= design @ (estimator @ jacobian)
        return _MapFit(moments, residual, float(y @ residual), jacobian)

    def _prior_precision(self, count: int) -> Floats:
        """Of x, which is spread evenly over a ball of the cortex's radius, and of ε."""
        of_places = np.full(3 * count, 5 / self.region.radius**2)
        return np.append(of_places, max(self.skull_reach, 1e-9) ** -2)

    def _free_moves(self, at: Solution) -> Floats:
        """Columns (3 · dipoles + 1, k) that span the allowed changes of x and ε."""
        return np.asarray(block_diag(self.region.free_moves(at.positions, at.pairs), 1.0))

    def _levenberg_marquardt(self, at: Solution, gain: _LocalGain) -> tuple[Solution, _LocalGain]:
        """Minimise χ² over x and ε, with the noise held."""
        whiteners = [whitening(noise) for noise in at.noises]
        prior = self._prior_precision(len(at.positions))

        def evaluate(at: Solution, gain: _LocalGain) -> tuple[float, list[_MapFit]]:
            pairs = zip(self.maps, whiteners, strict=True)
            fits = [self._fit_map(one, whitener, gain) for one, whitener in pairs]
            return sum(fit.chi_square for fit in fits) + prior[-1] * at.log_factor**2, fits

        chi_square, fits = evaluate(at, gain)
        damping = 1e-3
        for _ in range(_FIT.most_steps):
            hessian = sum(fit.jacobian.T @ fit.jacobian for fit in fits) + np.diag(prior)
            gradient = np.sum([fit.jacobian.T @ fit.residual for fit in fits], axis=0)
            gradient[-1] -= prior[-1] * at.log_factor
            moves = self._free_moves(at)
            damped = hessian + damping * np.diag(np.diag(hessian))
            step = moves @ np.linalg.solve(moves.T @ damped @ moves, moves.T @ gradient)
            if step @ gradient < _FIT.settled:
                return at, gain

            trial = self._stepped(at, step)
            trial_gain = self._local_gain(trial)
            trial_chi_square, trial_fits = evaluate(trial, trial_gain)
            improvement = chi_square - trial_chi_square
            if improvement <= 0:
                damping *= 10
                continue
            if improvement < _FIT.settled * max(1, chi_square / 1e3):
                return trial, trial_gain
            at = trial
            gain = trial_gain
            chi_square = trial_chi_square
            fits = trial_fits
            damping /= 10
        raise HeadFemError("The dipole fit did not converge. Ask for fewer dipoles.")

    def _stepped(self, at: Solution, step: Floats) -> Solution:
        """x and ε after a step, cut to the longest stride and to where they may lie."""
        step = step / max(np.abs(step[:-1]).max() / (_FIT.stride * self.region.radius), 1)
        positions = self.region.confine(at.positions + step[:-1].reshape(-1, 3), at.pairs)
        log_factor = np.clip(at.log_factor + step[-1], -self.skull_reach, self.skull_reach)
        return at._replace(positions=positions, log_factor=float(log_factor))

    def _laplace(self, at: Solution, gain: _LocalGain) -> Solution:
        """Add the covariance and the evidence, by Laplace's approximation."""
        prior = self._prior_precision(len(at.positions))
        hessian = np.diag(prior)
        evidence = -prior[-1] * at.log_factor**2 / 2
        error_forces = []  # Jᵀ F for each map: how the electrodes' errors pull on x and ε
        for one, noise in zip(self.maps, at.noises, strict=True):
            whitener = whitening(noise)
            fit = self._fit_map(one, whitener, gain)
            hessian += fit.jacobian.T @ fit.jacobian
            error_forces.append(fit.jacobian.T @ whitener @ one.errors)
            # Each moment's prior variance is fitted, which costs about half a unit of evidence.
            moment_stds = np.sqrt(np.mean(fit.moments**2, axis=1, keepdims=True))
            signal = (gain.value[:, one.dipoles] * moment_stds).reshape(len(noise), -1)
            evidence += log_density(one.values, noise + signal @ signal.T) - len(moment_stds) / 2

        moves = self._free_moves(at)
        free_hessian = moves.T @ hessian @ moves
        free_prior = (moves**2).T @ prior
        narrowing = free_hessian / np.sqrt(np.outer(free_prior, free_prior))
        evidence -= np.linalg.slogdet(narrowing)[1] / 2  # the Occam factor
        covariance = moves @ np.linalg.inv(free_hessian) @ moves.T

        # The maps share the electrodes' errors and the skull's, so these do not average out.
        total_force = np.sum(error_forces, axis=0)
        shared = total_force @ total_force.T - sum(force @ force.T for force in error_forces)
        skull_force = self.skull_std * np.append(hessian[-1, :-1], 0)
        shared += np.outer(skull_force, skull_force)
        covariance += covariance @ shared @ covariance
        return at._replace(evidence=evidence, covariance=covariance, gain=gain.value)

    def _fit_noises(self, at: Solution, gain: _LocalGain) -> Solution:
        noises = at.noises or [np.eye(len(self.background))] * len(self.maps)
        pairs = zip(self.maps, noises, strict=True)
        return at._replace(noises=[self._fit_noise(one, noise, gain) for one, noise in pairs])

    def _fit_noise(self, one: Map, noise: Floats, gain: _LocalGain) -> Floats:
        """C_r, from the part of the map that no change of the dipoles could explain."""
        size = len(one.values)
        moments = self._fit_map(one, whitening(noise), gain).moments
        shifts = np.einsum("cjpd,jd->cjp", gain.by_position[:, one.dipoles], moments)
        explicable = np.concatenate([gain.value[:, one.dipoles], shifts], axis=2).reshape(size, -1)
        rest = np.eye(size)
        if explicable.size:
            rest = null_space((explicable / np.linalg.norm(explicable, axis=0)).T).T
        y = rest @ one.values
        errors = rest @ one.errors
        background = rest @ self.background @ rest.T

        least = max(one.least_noise, _FIT.quietest * np.mean(one.values**2))
        mixture = NoiseMixture(max(float(np.mean(y**2)), least), 0.0)
        for _ in range(4 if errors.any() else 1):  # F Fᵀ has a known size, and a_r has not
            whitener = whitening(np.eye(len(y)) + errors @ errors.T / mixture.white)
            eigenvalues, axes = np.linalg.eigh(whitener @ background @ whitener.T)
            power = (axes.T @ whitener @ y) ** 2
            mixture = NoiseMixture.fit(eigenvalues, power, least, self.white_odds)
        covariance = mixture.white * np.eye(size) + mixture.background * self.background
        return np.asarray(covariance + one.errors @ one.errors.T)


def log_density(values: Floats, covariance: Floats) -> float:
    """The logarithm of the density of N(0, C), without its factors of 2π."""
    whitener = whitening(covariance)
    return float(np.log(np.diag(whitener)).sum() - np.sum((whitener @ values) ** 2) / 2)
