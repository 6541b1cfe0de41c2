"""From a measurement to dipoles: the maps to fit, where each dipole starts, and how many."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.core.memo import derived
from headfem.forward.background import DEPTHS, background_of
from headfem.forward.conductivity_range import ConductivityRange
from headfem.forward.conductor import Conductor
from headfem.forward.gain_errors import GainErrors
from headfem.geometry.filling import graded_points, mean_radius
from headfem.inverse.noise import NoiseMixture, power_along
from headfem.inverse.scan import (
    coarsest_components,
    log_bayes_factors,
    main_maps,
    normalised,
    whitening,
)
from headfem.localisation.dipoles.constraints import InsideCortex
from headfem.localisation.dipoles.model import DipoleModel, Map, Solution
from headfem.recordings.measurement import FEWEST_COMPONENTS, Measurement
from headfem.recordings.observation import observe


class _Rules(NamedTuple):
    """When one more dipole is taken. They were chosen on seed 1 of benchmarks/adaptive.py."""

    odds: float = 3.0  # its gain in log evidence: 20 to 1, which Jeffreys calls strong
    explained: float = 0.9  # the customary goodness of fit
    further_odds: float = 5.0  # past that fit, a dipole may only patch up the gain: 150 to 1
    nearest: float = 0.12  # of the cortex's radius, between two dipoles: 10 mm
    together: int = 3  # so many may show only together


RULES = _Rules()
MOST_DIPOLES = 8
_MOST_MAPS = 6
_SHARES = np.geomspace(1e-3, 3, 8)  # of a map's power, that a new dipole may have
_GRID_SPACING = 0.3  # of the distance to a sensor. Least squares do the rest.
_GRID_MARGIN = 0.06  # of the cortex's radius
_ELSEWHERE = 0.25  # of that radius: a start that is nearer would only lead back
_SILENT = 0.2  # of a dipole's strongest direction: MNE's cut for what MEG cannot see


class _Grid:
    """Places where a dipole may start, with their gain (sensors, places, 3)."""

    def __init__(self, conductor: Conductor) -> None:
        margin = _GRID_MARGIN * mean_radius(conductor.cortex)
        places = graded_points(conductor.cortex, conductor.sensors.positions, _GRID_SPACING, margin)
        if conductor.head is not None:
            places = places[conductor.head.contains(places)]
        self.places = places
        with step(f"Computing the gain of {len(places):,} places"):
            self.gain = conductor.gain(places)


class DipoleSearch:
    """A measurement on a conductor, ready for dipoles to be fitted.

    The skull is held, since in a few maps it cannot be told from an error of the shape. It is
    fitted too if ``skulls`` gives its gains, for a logarithm of up to ``skull_reach`` either way.

    Attributes
    ----------
    whitener
        (whitened, components): takes the data to the maps that the model sees.
    """

    def __init__(
        self,
        errors: GainErrors,
        measured: Measurement,
        skulls: ConductivityRange | None = None,
        skull_reach: float = 0.0,
    ) -> None:
        self.errors = errors
        self.conductor = errors.conductor
        self.channels = measured.channels
        self._skulls = skulls or errors.skulls
        self._skull_reach = skull_reach
        grid = derived(self.conductor, _Grid)
        background = background_of(self.conductor)
        self.observed = observe(measured, background.covariance, fits_mixture=True)
        self.backgrounds = [background.covariance(self.channels, i) for i in range(len(DEPTHS))]
        self.whitener = coarsest_components(self.observed.noise.whitener, self.backgrounds[0])
        self.misplacement = errors.misplacement(self.channels)
        self._background = self.whitener @ self.backgrounds[0] @ self.whitener.T
        self._from_sensors = self.whitener @ self.channels.matrix
        self._places = grid.places
        self._grid_gains = normalised(np.tensordot(self._from_sensors, grid.gain, 1))[0]

    def model(self, maps: Floats, *, one_each: bool = False, samples: int = 1) -> DipoleModel:
        """The model of maps (components, k), which share all dipoles or else have one each.

        Each map may hold as little noise as the mean of so many samples.
        """
        least_noise = (self.observed.noise.variance or 0) / samples
        whitened = []
        for r, y in enumerate(maps.T):
            errors = self.whitener @ self.misplacement.effects(y)
            dipoles = slice(r, r + 1) if one_each else slice(None)
            whitened.append(Map(self.whitener @ y, errors, least_noise, dipoles))
        region = InsideCortex(self.conductor.cortex)
        skull = self.errors.skull_std, self._skull_reach
        return DipoleModel(self._whitened_gain, region, whitened, self._background, *skull)

    def window_model(self) -> DipoleModel:
        """The model of the few principal maps that stand for the window.

        They are chosen with the background whitened too. Otherwise the first would be its
        smoothest pattern, which is also that of a deep dipole.
        """
        second_moment = self.whitener @ self.observed.moments.second @ self.whitener.T
        whitener = np.eye(len(second_moment))
        if self.observed.length > 2 * _MOST_MAPS:
            rest = np.linalg.eigh(second_moment)[1][:, :-_MOST_MAPS]
            eigenvalues, axes = np.linalg.eigh(rest.T @ self._background @ rest)
            power = power_along(rest @ axes, second_moment)
            mixture = NoiseMixture.fit(eigenvalues, power, 1e-9 * np.mean(np.diag(second_moment)))
            whitener = whitening(whitener + mixture.background / mixture.white * self._background)
        principal = main_maps(whitener @ second_moment @ whitener.T, _MOST_MAPS)
        maps = np.linalg.pinv(whitener @ self.whitener) @ principal
        return self.model(maps, samples=max(self.observed.length // maps.shape[1], 1))

    def best(self, model: DipoleModel, count: int | None) -> tuple[Solution, list[float]]:
        """So many dipoles, or as many as the data favour; and the log odds of each count."""
        found = [self._background_alone(model)]
        chosen = 0
        most = count or int(np.clip(len(self.whitener) // FEWEST_COMPONENTS, 1, MOST_DIPOLES))
        for k in range(1, most + 1):
            found.append(self._relocate(model, self._add_dipole(model, found[-1])))
            improvement = found[k].evidence - found[chosen].evidence
            first_odds = RULES.further_odds if self._explains(model, found[chosen]) else RULES.odds
            needed = first_odds + RULES.further_odds * (k - chosen - 1)
            apart = np.all(pdist(found[k].positions) > RULES.nearest * model.region.radius)
            if count or (apart and improvement > needed):
                chosen = k
            elif k >= RULES.together or (chosen and improvement < 0):
                break
        return found[chosen], [each.evidence - found[0].evidence for each in found]

    def one_each(self, model: DipoleModel) -> Solution:
        """One dipole for each map."""
        start = model.noise_alone()
        pairs = zip(model.maps, start.noises, strict=True)
        places = [self._scan([one], [noise]) for one, noise in pairs]
        return model.fit(start._replace(positions=np.array(places)))

    def time_courses(self, found: Solution, values: Floats) -> tuple[Floats, Floats]:
        """The moments (dipoles, 3, ...) for values (components, ...), and each dipole's share.

        They are the least-squares fit under the noise of the strongest map.
        """
        count = len(found.positions)
        if not count:
            return np.empty((0, 3, *values.shape[1:])), np.empty((0, *values.shape))
        whitener = whitening(found.noises[0])
        design = np.tensordot(whitener, found.gain, 1)
        if self.channels.sensors.electrodes is None:
            design = _without_silent_directions(design)
        estimator = np.linalg.pinv(design.reshape(len(design), -1), rtol=1e-6)
        moments = estimator @ whitener @ self.whitener @ values
        moments = moments.reshape(count, 3, *values.shape[1:])
        gain = self.channels.gain(self._skulls.gain(found.positions, found.log_factor)[0])
        return moments, np.einsum("cjd,jd...->jc...", gain, moments)

    def _whitened_gain(self, positions: Floats, log_factor: float) -> tuple[Floats, Floats]:
        gain, slope = self._skulls.gain(positions, log_factor)
        return np.tensordot(self._from_sensors, gain, 1), np.tensordot(self._from_sensors, slope, 1)

    def _background_alone(self, model: DipoleModel) -> Solution:
        """No dipole, with the evidence of the likeliest of the backgrounds."""
        alone = model.noise_alone()
        for deeper in self.backgrounds[1:]:
            other = replace(model, background=self.whitener @ deeper @ self.whitener.T)
            alone = alone._replace(evidence=max(alone.evidence, other.noise_alone().evidence))
        return alone

    def _explains(self, model: DipoleModel, found: Solution) -> bool:
        """Whether the dipoles leave so little of the maps that it may be the gain's error."""
        if not len(found.positions):
            return False
        colouring = np.linalg.pinv(self.whitener)
        maps = colouring @ np.transpose([one.values for one in model.maps])
        design = colouring @ found.gain.reshape(len(found.gain), -1)
        residual = maps - design @ np.linalg.lstsq(design, maps)[0]
        return bool(np.sum(residual**2) < (1 - RULES.explained) * np.sum(maps**2))

    def _add_dipole(self, model: DipoleModel, before: Solution) -> Solution:
        place = self._next_place(model, before, before.gain)
        return model.fit(before._replace(positions=np.vstack([before.positions, place])))

    def _relocate(self, model: DipoleModel, found: Solution) -> Solution:
        """Try each earlier dipole elsewhere: it was placed while it had to stand for the rest."""
        for j in range(len(found.positions) - 1):
            place = self._next_place(model, found, np.delete(found.gain, j, axis=1))
            if np.linalg.norm(place - found.positions[j]) > _ELSEWHERE * model.region.radius:
                positions = found.positions.copy()
                positions[j] = place
                other = model.fit(found._replace(positions=positions))
                found = max(found, other, key=lambda each: each.evidence)
        return found

    def _next_place(self, model: DipoleModel, at: Solution, others: Floats) -> Floats:
        """The best place for one more dipole, beside others with this gain and any moments."""
        patterns = (others / np.linalg.norm(others, axis=(0, 2))[:, None]).reshape(len(others), -1)
        noises = [
            noise + one.values @ one.values * patterns @ patterns.T
            for one, noise in zip(model.maps, at.noises, strict=True)
        ]
        return self._scan(model.maps, noises)

    def _scan(self, maps: Sequence[Map], noises: Sequence[Floats]) -> Floats:
        """The place of the grid with the most evidence for a dipole in these maps."""
        log_odds = np.zeros(len(self._places))
        for one, noise in zip(maps, noises, strict=True):
            size = np.linalg.norm(one.values)
            whitener = whitening(noise / size**2)
            unit_map = one.values[:, None] / size
            log_odds += log_bayes_factors(self._grid_gains, whitener, unit_map, _SHARES).max(axis=0)
        return np.asarray(self._places[log_odds.argmax()])


def _without_silent_directions(gain: Floats) -> Floats:
    """In MEG a radial moment is nearly silent, and would be fitted to the noise."""
    patterns, strengths, directions = np.linalg.svd(gain.swapaxes(0, 1), full_matrices=False)
    strengths = np.where(strengths > _SILENT * strengths[:, :1], strengths, 0)
    return np.asarray((patterns * strengths[:, None] @ directions).swapaxes(0, 1))


def check_components(measured: Measurement, count: int = 1) -> None:
    """Refuse data that are flat, or too few for so many dipoles."""
    needed = FEWEST_COMPONENTS + 6 * (count - 1)
    if (found := len(measured.channels)) < needed:
        advice = (
            "Give more electrodes, or ask for fewer dipoles"
            if count > 1
            else "Give more electrodes"
        )
        raise HeadFemError(
            f"The data hold {found} independent channels, and this fit needs {needed}. {advice}."
        )
    measured.check_signal()
