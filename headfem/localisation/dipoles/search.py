"""From a measurement to dipoles: the maps to fit, and where each dipole starts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from headfem.alignment.mne_frame import frame_settings
from headfem.alignment.standard_space import rough_from_mni
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.core.memo import derived
from headfem.forward.background import DEPTHS, background_of
from headfem.forward.conductivity_range import ConductivityRange
from headfem.forward.conductor import Conductor
from headfem.forward.eyes import eye_gain
from headfem.forward.gain_errors import GainErrors
from headfem.geometry.filling import graded_points, mean_radius
from headfem.inverse.noise import NoiseKind, NoiseMixture, power_along
from headfem.inverse.scan import (
    coarsest_components,
    log_bayes_factors,
    main_maps,
    normalised,
    whitening,
)
from headfem.localisation.dipoles.constraints import InsideCortex, Midline
from headfem.localisation.dipoles.model import DipoleModel, Map, Solution
from headfem.recordings.measurement import FEWEST_COMPONENTS, Measurement
from headfem.recordings.observation import Surroundings, observe

_MOST_MAPS = 6
_SHARES = np.geomspace(1e-3, 3, 8)  # of a map's power, that a new dipole may have
_GRID_SPACING = 0.3  # of the distance to a sensor. Least squares do the rest.
_GRID_MARGIN = 0.06  # of the cortex's radius
_ELSEWHERE = 0.25  # of that radius: a start that is nearer would only lead back
_TRUSTED = 3.0  # the odds that a given covariance holds all of the background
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


def solve_for_dipoles(errors: GainErrors) -> None:
    """Do the solves that a search on this conductor needs. The conductor keeps them."""
    places = derived(errors.conductor, _Grid).places
    background_of(errors.conductor)
    errors.skulls.gain(places[:1], 0.0)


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
        self._skulls = skulls or errors.skulls
        self._skull_reach = skull_reach
        grid = derived(self.conductor, _Grid)
        background = background_of(self.conductor)
        around = Surroundings(lambda: background, eye_gain(self.conductor))
        self.observed = observe(measured, around, fits_mixture=True)
        self.channels = self.observed.channels
        self.backgrounds = [background.covariance(self.channels.matrix, depth) for depth in DEPTHS]
        self.whitener = coarsest_components(self.observed.noise.whitener, self.backgrounds[0])
        self.misplacement = errors.misplacement(self.channels)
        self._background = self.whitener @ self.backgrounds[0] @ self.whitener.T
        self._from_sensors = self.whitener @ self.channels.matrix
        self._midline = _midline(self.conductor, measured)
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
        region = InsideCortex(self.conductor.cortex, self._midline)
        odds = _TRUSTED if self.observed.noise.kind is NoiseKind.COVARIANCE_GIVEN else 0.0
        skull = self.errors.skull_std, self._skull_reach
        return DipoleModel(self._whitened_gain, region, whitened, self._background, *skull, odds)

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
        clear = main_maps(second_moment, _MOST_MAPS, self.observed.noise_edge).shape[1]
        if self.observed.noise_edge and clear < principal.shape[1]:
            principal = main_maps(whitener @ second_moment @ whitener.T, clear)
        maps = np.linalg.pinv(whitener @ self.whitener) @ principal
        return self.model(maps, samples=max(self.observed.length // maps.shape[1], 1))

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

    def background_alone(self, model: DipoleModel) -> Solution:
        """No dipole, with the evidence of the likeliest of the backgrounds."""
        alone = model.noise_alone()
        for deeper in self.backgrounds[1:]:
            other = replace(model, background=self.whitener @ deeper @ self.whitener.T)
            alone = alone._replace(evidence=max(alone.evidence, other.noise_alone().evidence))
        return alone

    def unexplained(self, model: DipoleModel, found: Solution) -> float:
        """The share of the maps' power that the dipoles leave."""
        maps, design = self._coloured(model, found)
        residual = maps - design @ np.linalg.lstsq(design, maps)[0]
        return float(np.sum(residual**2) / np.sum(maps**2))

    def dipole_powers(self, model: DipoleModel, found: Solution) -> Floats:
        """The power (dipoles,) of each dipole's share of the maps."""
        shares = self.time_courses(found, self._coloured(model, found)[0])[1]
        return np.asarray(np.sum(shares**2, axis=(1, 2)))

    def _coloured(self, model: DipoleModel, found: Solution) -> tuple[Floats, Floats]:
        """The maps (components, k) and the gain (components, 3 · dipoles), before the whitener."""
        colouring = np.linalg.pinv(self.whitener)
        maps = np.transpose([one.values for one in model.maps])
        return colouring @ maps, colouring @ found.gain.reshape(len(maps), -1)

    def add_dipole(self, model: DipoleModel, before: Solution) -> Solution:
        """The best solution with one free dipole more.

        The fitted background has taken up the missing dipole's map, and may hide it. So the dipole
        also starts from where it would be without any.
        """
        found = self._fit_from_scan(model, before)
        plain = [
            np.linalg.eigvalsh(noise)[0] * np.eye(len(noise)) + one.errors @ one.errors.T
            for one, noise in zip(model.maps, before.noises, strict=True)
        ]
        start = before._replace(noises=plain, evidence=-np.inf)
        place = self._next_place(model, start, start.gain)
        if np.linalg.norm(place - found.positions[-1]) > _ELSEWHERE * model.region.radius:
            other = model.fit(start._replace(positions=np.vstack([start.positions, place])))
            if max(found.evidence, other.evidence) > before.evidence + 1:
                found = max(found, other, key=lambda each: each.evidence)
            else:  # the background would do without either, so let the dipole explain the most
                found = min(found, other, key=lambda each: self.unexplained(model, each))
        return self._relocate(model, found)

    def _fit_from_scan(self, model: DipoleModel, before: Solution) -> Solution:
        place = self._next_place(model, before, before.gain)
        return model.fit(before._replace(positions=np.vstack([before.positions, place])))

    def add_pair(self, model: DipoleModel, before: Solution) -> Solution:
        """The best solution with two dipoles more, which are each other's mirror images."""
        assert self._midline is not None
        sideways = (self._places - self._midline.point) @ self._midline.normal
        first = np.flatnonzero(sideways > _GRID_MARGIN * model.region.radius)
        twins = KDTree(self._places).query(self._midline.mirror(self._places[first]))[1]
        gains = np.concatenate([self._grid_gains[first], self._grid_gains[twins]], axis=1)
        log_odds = np.zeros(len(first))
        for one, noise in zip(
            model.maps, self._noises_beside(model, before, before.gain), strict=True
        ):
            log_odds += _pair_odds(gains, one.values, noise)
        place = self._places[first[log_odds.argmax()]]
        positions = np.vstack([before.positions, place, self._midline.mirror(place)])
        pairs = (*before.pairs, len(before.positions))
        return model.fit(before._replace(positions=positions, pairs=pairs))

    def _relocate(self, model: DipoleModel, found: Solution) -> Solution:
        """Try each earlier dipole elsewhere: it was placed while it had to stand for the rest."""
        for j in range(len(found.positions) - 1):
            if j in found.pairs or j - 1 in found.pairs:
                continue
            place = self._next_place(model, found, np.delete(found.gain, j, axis=1))
            if np.linalg.norm(place - found.positions[j]) > _ELSEWHERE * model.region.radius:
                positions = found.positions.copy()
                positions[j] = place
                other = model.fit(found._replace(positions=positions))
                found = max(found, other, key=lambda each: each.evidence)
        return found

    def _next_place(self, model: DipoleModel, at: Solution, others: Floats) -> Floats:
        """The best place for one more dipole, beside others with this gain and any moments."""
        return self._scan(model.maps, self._noises_beside(model, at, others))

    def _noises_beside(self, model: DipoleModel, at: Solution, others: Floats) -> list[Floats]:
        """Each map's noise, plus other dipoles with this gain, each as strong as the map."""
        patterns = (others / np.linalg.norm(others, axis=(0, 2))[:, None]).reshape(len(others), -1)
        return [
            noise + one.values @ one.values * patterns @ patterns.T
            for one, noise in zip(model.maps, at.noises, strict=True)
        ]

    def _scan(self, maps: Sequence[Map], noises: Sequence[Floats]) -> Floats:
        """The place of the grid with the most evidence for a dipole in these maps."""
        log_odds = np.zeros(len(self._places))
        for one, noise in zip(maps, noises, strict=True):
            size = np.linalg.norm(one.values)
            whitener = whitening(noise / size**2)
            unit_map = one.values[:, None] / size
            log_odds += log_bayes_factors(self._grid_gains, whitener, unit_map, _SHARES).max(axis=0)
        return np.asarray(self._places[log_odds.argmax()])


def _pair_odds(gains: Floats, y: Floats, noise: Floats) -> Floats:
    """The log Bayes factor (pairs,) for gains (pairs, 6, components), each as strong as the map."""
    whitener = whitening(noise)
    whitened = np.linalg.norm(y) * gains @ whitener.T
    normal = np.eye(6) + whitened @ whitened.mT
    projections = whitened @ (whitener @ y)
    quadratic = np.sum(
        projections * np.linalg.solve(normal, projections[..., None])[..., 0], axis=1
    )
    return np.asarray(quadratic - np.linalg.slogdet(normal)[1]) / 2


def _midline(conductor: Conductor, measured: Measurement) -> Midline | None:
    """It lies across the x axis of MNI space, or else of MNE's head frame."""
    sensors = measured.channels.sensors.listing
    transform = rough_from_mni(conductor.head, sensors)
    if transform is None and measured.channels.sensors.coils is not None:
        transform = frame_settings(conductor.head, sensors, measured.recording)["trans"]
    if transform is None:
        return None
    normal = np.linalg.inv(transform)[0, :3]
    centre = np.average(conductor.cortex.points, 0, conductor.cortex.areas)
    return Midline(centre, normal / np.linalg.norm(normal))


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
