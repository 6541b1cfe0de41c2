"""Dipoles that explain some maps: Gauss-Newton for their places, and the evidence for them.

Map r is y_r = G(x, ε) q_r + n_r, for places x, free moments q_r and a skull that conducts e^ε times
as well as the head's. Its noise has the covariance C_r = a_r I + b_r B + F_r F_rᵀ: sensor noise,
the brain's background, and the effect F_r of misplaced electrodes. a_r and b_r are fitted to what
the dipoles leave, so they also take up the errors of the head's shape.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.geometry.filling import mean_radius
from headfem.geometry.surface import Surface
from headfem.inverse.noise import Mixture
from headfem.inverse.scan import whitening

_PROBE = 0.003  # of the cortex's radius: the step of the differences, 0.25 mm
_MARGIN = 0.008  # of that radius: how far inside the cortex a dipole and its probes stay
_STRIDE = 0.25  # of that radius: the longest step, past which the gain is far from linear
_STRONGEST = 2.0  # a dipole's expected power, over its map's: it keeps pairs from cancelling
_QUIETEST = 1e-6  # of a map's power: the error of the finite elements, at best
_SETTLED = 0.02  # a change of χ² that moves a place by about a seventh of its deviation
_MOST_STEPS, _ROUNDS = 200, 3


class Map(NamedTuple):
    """One whitened map."""

    values: Floats  # (components,)
    effects: Floats  # F, (components, errors); all maps share the errors
    least: float = 0.0  # the variance of its sensor noise, at least
    own: int | None = None  # the one dipole that it has, or None for all


class Solution(NamedTuple):
    """Dipoles, and the noise that they leave."""

    positions: Floats  # (dipoles, 3)
    log_factor: float  # ε
    noises: list[Floats]  # C_r for each map
    evidence: float = -np.inf  # the logarithm of the marginal likelihood, up to a constant
    covariance: Floats = np.empty((0, 0))  # of the positions and ε, (3 · dipoles + 1,) twice
    gain: Floats = np.empty(0)  # (components, dipoles, 3)


class _Linearised(NamedTuple):
    """The fit of one map, whitened by its noise."""

    residual: Floats
    cost: float
    moments: Floats  # (dipoles, 3)
    jacobian: Floats  # (components, 3 · all dipoles + 1), apart from what moments can mimic


class DipoleModel:
    """Fits dipoles to maps. ``gain(x, ε)`` gives whitened gains and their derivatives by ε."""

    def __init__(
        self,
        gain: Callable[[Floats, float], tuple[Floats, Floats]],
        cortex: Surface,
        maps: Sequence[Map],
        background: Floats,
        skull: tuple[float, float],
    ) -> None:
        """``skull`` is the standard deviation of ε if it is held, and its reach if it is fitted."""
        self._gain, self._cortex, self.radius = gain, cortex, mean_radius(cortex)
        self.maps, self.background, (self._skull_std, self._reach) = maps, background, skull

    def with_background(self, background: Floats) -> "DipoleModel":
        """The same maps, with another B."""
        other = copy(self)
        other.background = background
        return other

    def nothing(self) -> Solution:
        """The maps as noise alone."""
        start = Solution(np.empty((0, 3)), 0.0, [])
        return self.judged(start, np.empty((len(self.background), 0, 5, 3)), fit_noise=True)

    def refined(self, start: Solution) -> Solution:
        """The best dipoles near these. Places and noise are fitted in turn."""
        found = start._replace(positions=self._inside(start.positions))
        gains = self._gains(found)
        for _ in range(_ROUNDS):
            found, gains = self._descended(found, gains)
            before, found = found.evidence, self.judged(found, gains, fit_noise=True)
            if abs(found.evidence - before) < 0.5:
                break
        return self.judged(*self._descended(found, gains), fit_noise=False)

    def alone(self, found: Solution, r: int) -> Solution:
        """One map's part of a solution with one dipole for each, with its own evidence."""
        model = copy(self)
        model.maps = [self.maps[r]._replace(own=None)]
        part = Solution(found.positions[[r]], found.log_factor, [found.noises[r]])
        return model.judged(part, self._gains(part), fit_noise=False)

    def _gains(self, at: Solution) -> Floats:
        """(components, dipoles, 5, 3): the gain, and its shape's derivatives by x, y, z and ε."""
        step = _PROBE * self.radius
        probes = at.positions[:, None] + step * np.eye(4, 3, -1)
        gain, slope = (
            g.reshape(len(g), -1, 4, 3) for g in self._gain(probes.reshape(-1, 3), at.log_factor)
        )
        here = gain[:, :, :1]
        changes = np.concatenate([(gain[:, :, 1:] - here) / step, slope[:, :, :1]], axis=2)
        # A moment's prior follows its gain's size, or it would favour shallow places.
        changes -= (
            here
            * np.sum(here * changes, (0, 3), keepdims=True)
            / np.sum(here**2, (0, 3), keepdims=True)
        )
        return np.concatenate([here, changes], axis=2)

    def _inside(self, positions: Floats) -> Floats:
        cortex, positions = self._cortex, positions.copy()
        for _ in range(4):  # in a corner, leaving one wall may mean nearing another
            foot = cortex.project(positions)
            normals = np.einsum(
                "pi,pix->px", foot.weights, cortex.normals[cortex.triangles[foot.triangles]]
            )
            out = np.sum((foot.points - positions) * normals, axis=1) < 0.8 * _MARGIN * self.radius
            if not out.any():
                break
            positions[out] = (foot.points - _MARGIN * self.radius * normals)[out]
        return positions

    def _linearised(self, one: Map, whitener: Floats, gains: Floats, scales: Floats) -> _Linearised:
        """Solve for the moments, whose parts have the prior deviations ``scales`` (dipoles,)."""
        count, own = gains.shape[1], _own(one)
        seen = np.tensordot(whitener, gains[:, own], 1)
        fields, y = (
            (seen[:, :, 0] * scales[own, None]).reshape(len(seen), -1),
            whitener @ one.values,
        )
        inverse = np.linalg.solve(fields.T @ fields + np.eye(fields.shape[1]), fields.T)
        moments = (inverse @ y).reshape(-1, 3) * scales[own, None]
        changes, jacobian = (
            np.einsum("cjpd,jd->cjp", seen[:, :, 1:], moments),
            np.zeros((len(y), count, 3)),
        )
        jacobian[:, own] = changes[:, :, :3]
        columns = np.column_stack([jacobian.reshape(len(y), -1), changes[:, :, 3].sum(axis=1)])
        residual = y - fields @ (inverse @ y)
        columns -= fields @ (inverse @ columns)
        return _Linearised(residual, float(y @ residual), moments, columns)

    def _scales(self, gains: Floats) -> list[Floats]:
        powers = np.sum(gains[:, :, 0] ** 2, axis=(0, 2))
        return [np.sqrt(_STRONGEST * one.values @ one.values / powers) for one in self.maps]

    def _prior(self, count: int) -> Floats:
        """The precision of the places and of ε beforehand."""
        return np.r_[np.full(3 * count, 5 / self.radius**2), max(self._reach, 1e-9) ** -2]

    def _descended(self, at: Solution, gains: Floats) -> tuple[Solution, Floats]:
        """Levenberg-Marquardt, with the moments projected out and the noise held."""
        whiteners = [whitening(noise) for noise in at.noises]
        prior, damping = self._prior(len(at.positions)), 1e-3

        def tried(at: Solution, gains: Floats) -> tuple[float, list[_Linearised]]:
            each = zip(self.maps, whiteners, self._scales(gains), strict=True)
            fits = [self._linearised(one, z, gains, scale) for one, z, scale in each]
            return sum(fit.cost for fit in fits) + prior[-1] * at.log_factor**2, fits

        cost, fits = tried(at, gains)
        for _ in range(_MOST_STEPS):
            normal = sum(fit.jacobian.T @ fit.jacobian for fit in fits) + np.diag(prior)
            slope = np.sum([fit.jacobian.T @ fit.residual for fit in fits], axis=0)
            slope[-1] -= prior[-1] * at.log_factor
            step = np.linalg.solve(normal + damping * np.diag(np.diag(normal)), slope)
            if step @ slope < _SETTLED:
                return at, gains
            step /= max(np.abs(step[:-1]).max() / (_STRIDE * self.radius), 1)
            there = at._replace(
                positions=self._inside(at.positions + step[:-1].reshape(-1, 3)),
                log_factor=float(np.clip(at.log_factor + step[-1], -self._reach, self._reach)),
            )
            new_cost, new_fits = tried(there, new_gains := self._gains(there))
            if new_cost >= cost:
                damping = max(10 * damping, 0.1)
            elif cost - new_cost < _SETTLED * max(1, cost / 1e3):
                return there, new_gains
            else:
                at, gains, cost, fits, damping = there, new_gains, new_cost, new_fits, damping / 10
        raise HeadFemError("The dipole fit did not converge. Ask for fewer dipoles.")

    def judged(self, at: Solution, gains: Floats, *, fit_noise: bool) -> Solution:
        """Add the covariance and the evidence, by Laplace's approximation."""
        count, scales, prior = (
            len(at.positions),
            self._scales(gains),
            self._prior(len(at.positions)),
        )
        normal, moved, noises = np.diag(prior), [], []
        evidence = -prior[-1] * at.log_factor**2 / 2
        for r, one in enumerate(self.maps):
            noise = at.noises[r] if at.noises else np.eye(len(one.values))
            if fit_noise:
                fit = self._linearised(one, whitening(noise), gains, scales[r])
                noise = self._noise(one, gains[:, _own(one)], fit.moments)
            fit = self._linearised(one, z := whitening(noise), gains, scales[r])
            normal += fit.jacobian.T @ fit.jacobian
            moved.append(fit.jacobian.T @ z @ one.effects)
            noises.append(noise)
            # Each moment's prior variance is fitted, which costs about half a unit of evidence.
            sizes = np.sqrt(np.mean(fit.moments**2, axis=1, keepdims=True))
            fields = (gains[:, _own(one), 0] * sizes).reshape(len(noise), -1)
            evidence += log_density(one.values, noise + fields @ fields.T) - len(sizes) / 2
        covariance = np.linalg.inv(normal)
        pull = np.append(normal[-1, :-1], 0)  # of ε on the places
        evidence -= np.linalg.slogdet(normal / np.sqrt(np.outer(prior, prior)))[1] / 2
        # The maps share the electrodes' errors, so these do not average out.
        shared = np.sum(moved, axis=0) @ np.sum(moved, axis=0).T - sum(m @ m.T for m in moved)
        shared += self._skull_std**2 * np.outer(pull, pull)
        covariance += covariance @ shared @ covariance
        return Solution(
            at.positions, at.log_factor, noises, evidence, covariance, gains[:, :count, 0]
        )

    def _noise(self, one: Map, gains: Floats, moments: Floats) -> Floats:
        """C_r, from the part of the map that no change of the dipoles could explain."""
        size = len(one.values)
        shifts = np.einsum("cjpd,jd->cjp", gains[:, :, 1:4], moments)
        free = np.concatenate([gains[:, :, 0], shifts], axis=2).reshape(size, -1)
        rest = null_space((free / np.linalg.norm(free, axis=0)).T).T if free.size else np.eye(size)
        y, effects, background = (
            rest @ one.values,
            rest @ one.effects,
            rest @ self.background @ rest.T,
        )
        least = max(one.least, _QUIETEST * np.mean(one.values**2))
        white = max(float(np.mean(y**2)), least)
        for _ in range(4 if effects.any() else 1):  # F Fᵀ has a known size, and a_r has not
            z = whitening(np.eye(len(y)) + effects @ effects.T / white)
            values, axes = np.linalg.eigh(z @ background @ z.T)
            white, smooth = Mixture.fitted(values, (axes.T @ z @ y) ** 2, least)
        return np.asarray(
            white * np.eye(size) + smooth * self.background + one.effects @ one.effects.T
        )


def log_density(values: Floats, covariance: Floats) -> float:
    """The logarithm of the density of N(0, C), without its factors of 2π."""
    z = whitening(covariance)
    return float(np.log(np.diag(z)).sum() - np.sum((z @ values) ** 2) / 2)


def _own(one: Map) -> slice:
    return slice(None) if one.own is None else slice(one.own, one.own + 1)
