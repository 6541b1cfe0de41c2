"""From a measurement to dipoles: the maps to fit, where each dipole starts, and how many."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.core.memo import kept_with
from headfem.forward.conductivity_range import ConductivityRange, conductivity_range
from headfem.forward.conductor import Conductor
from headfem.geometry.filling import even_points, graded_points, mean_radius
from headfem.inverse.model_error import SKULL_EDGE, ModelError
from headfem.inverse.noise import Mixture, background_covariance, contrasts
from headfem.inverse.scan import (
    coarsest_components,
    log_bayes_factors,
    main_maps,
    normalised,
    whitening,
)
from headfem.localisation.dipoles.model import DipoleModel, Map, Solution
from headfem.recordings.measurement import Measurement, misplacement

ODDS = 3.0  # a dipole must raise the log evidence by this much: 20 to 1, "strong" for Jeffreys
# Further dipoles can also patch up an error of the gain. They need 150 to 1, and room of their own.
_MORE_ODDS, _NEAREST = 5.0, 0.12  # the second of the cortex's radius: 10 mm
_EXPLAINED = 0.9  # the customary goodness of fit. Under it, the lower odds do for one more.
FEWEST_COMPONENTS = 12  # twice the six numbers of a dipole
MOST_DIPOLES = 8
_MOST_MAPS = 6
_SHARES = np.geomspace(1e-3, 3, 8)  # of a map's power, that a new dipole may have
# As shares of the distance to a sensor and of the cortex's radius. Gauss-Newton does the rest.
_SPACING, _SHALLOWEST = 0.3, 0.06
# How far under the cortex a background may start, as shares of its radius. Dipoles must beat all.
_BACKGROUND_DEPTHS = (_SHALLOWEST, 0.2, 0.35)
_BACKGROUND = 600  # dipoles: several for each electrode of a dense cap


class DipoleSearch:
    """A measurement on a conductor, with the gains of a grid of places."""

    def __init__(
        self,
        skulls: ConductivityRange,
        measured: Measurement,
        doubt: ModelError,
        reach: float = 0.0,
    ) -> None:
        """The conductivity is fitted too, if a ``reach`` is given for its logarithm."""
        conductor = skulls.conductor
        self._places, grid, shapes = kept_with(conductor, "grid", None, lambda: _grid(conductor))
        self.measured = measured = measured.with_background(lambda: shapes[0], own=True)
        self.backgrounds = shapes[:, measured.index][:, :, measured.index]
        background = self.backgrounds[0]
        self.whitener = coarsest_components(measured.noise.whitener, background)
        self.background = self.whitener @ background @ self.whitener.T
        self._grid = normalised(np.tensordot(self.whitener, grid[measured.index], 1))[0]
        self.skulls, self._skull = skulls, (np.log(doubt.skull) / SKULL_EDGE, reach)
        self.moved = misplacement(measured.electrodes, doubt)

    def model(self, maps: Floats, *, shared: bool = True, samples: int = 1) -> DipoleModel:
        """The model of maps (electrodes, k), which share all dipoles or else have one each.

        Each map may hold as little noise as the mean of so many samples.
        """
        least, whitener = (self.measured.noise.variance or 0) / samples, self.whitener

        def gain(positions: Floats, log_factor: float) -> tuple[Floats, Floats]:
            both = np.array(self.skulls.gain(positions, log_factor))[:, self.measured.index]
            value, slope = (np.tensordot(whitener, each, 1) for each in both)
            return value, slope

        each = [
            Map(whitener @ y, whitener @ self.moved.effects(y), least, None if shared else r)
            for r, y in enumerate(maps.T)
        ]
        return DipoleModel(gain, self.skulls.conductor.cortex, each, self.background, self._skull)

    def window_model(self) -> DipoleModel:
        """The model of the few maps that stand for the measurement's window.

        They are chosen with the background whitened too. Otherwise the first would be its
        smoothest pattern, which is also that of a deep dipole.
        """
        window, whitener = self.measured.window, self.whitener
        samples, scatter = (
            window.stop - window.start,
            whitener @ self.measured.moments.scatter @ whitener.T,
        )
        z = np.eye(len(scatter))
        if samples > 2 * _MOST_MAPS:
            rest = np.linalg.eigh(scatter)[1][:, :-_MOST_MAPS]
            values, axes = np.linalg.eigh(rest.T @ self.background @ rest)
            power = np.sum((rest @ axes) * (scatter @ rest @ axes), axis=0)
            white, smooth = Mixture.fitted(values, power, 1e-9 * np.trace(scatter) / len(scatter))
            z = whitening(z + smooth / white * self.background)
        maps = np.linalg.pinv(z @ whitener) @ main_maps(z @ scatter @ z.T, _MOST_MAPS)
        return self.model(maps, samples=max(samples // maps.shape[1], 1))

    def best(self, model: DipoleModel, count: int | None) -> tuple[Solution, list[float]]:
        """So many dipoles, or as many as the data favour; and the log evidence of each count."""
        found, chosen = [model.nothing()], 0
        others = (
            model.with_background(self.whitener @ b @ self.whitener.T) for b in self.backgrounds[1:]
        )
        least = max(found[0].evidence, *(other.nothing().evidence for other in others))
        found[0] = found[0]._replace(evidence=least)
        most = count or max(min(len(self.whitener) // FEWEST_COMPONENTS, MOST_DIPOLES), 1)
        for k in range(1, most + 1):
            found.append(self._relocated(model, self._added(model, found[-1])))
            first = _MORE_ODDS if self._explains(model, found[chosen]) else ODDS
            needed = first + _MORE_ODDS * (k - chosen - 1)
            apart = np.all(pdist(found[k].positions) > _NEAREST * model.radius)
            if count or (apart and found[k].evidence > found[chosen].evidence + needed):
                chosen = k
            elif k >= max(chosen + 1, 3) or (found[k].evidence < found[chosen].evidence and chosen):
                break  # up to three may show only together
        return found[chosen], [each.evidence - found[0].evidence for each in found]

    def one_each(self, model: DipoleModel) -> Solution:
        """One dipole for each map."""
        start = model.nothing()
        pairs = zip(model.maps, start.noises, strict=True)
        places = [self._places[self._odds([one], [noise]).argmax()] for one, noise in pairs]
        return model.refined(start._replace(positions=np.array(places)))

    def sensor_gain(self, found: Solution) -> Floats:
        """The gain (electrodes, dipoles, 3) of a solution, on the reference of the data."""
        if not len(found.positions):
            return np.empty((len(self.measured.index), 0, 3))
        gain = self.skulls.gain(found.positions, found.log_factor)[0][self.measured.index]
        basis = contrasts(self.measured.groups)
        return np.tensordot(basis.T @ basis, gain, 1)

    def _explains(self, model: DipoleModel, found: Solution) -> bool:
        """Whether the dipoles leave so little of the maps that it may be the gain's error."""
        if not len(found.positions):
            return False
        back, maps = np.linalg.pinv(self.whitener), np.transpose([m.values for m in model.maps])
        fields, maps = back @ found.gain.reshape(len(maps), -1), back @ maps
        left = maps - fields @ np.linalg.lstsq(fields, maps)[0]
        return bool(np.sum(left**2) < (1 - _EXPLAINED) * np.sum(maps**2))

    def _added(self, model: DipoleModel, before: Solution) -> Solution:
        place = self._likeliest(model, before, before.gain)
        return model.refined(before._replace(positions=np.vstack([before.positions, place])))

    def _relocated(self, model: DipoleModel, found: Solution) -> Solution:
        """Try each earlier dipole elsewhere: it was placed while it had to stand for the rest."""
        for j in range(len(found.positions) - 1):
            place = self._likeliest(model, found, np.delete(found.gain, j, axis=1))
            if np.linalg.norm(place - found.positions[j]) > 0.25 * model.radius:
                positions = np.where(
                    np.arange(len(found.positions))[:, None] == j, place, found.positions
                )
                other = model.refined(found._replace(positions=positions))
                found = max(found, other, key=lambda each: each.evidence)
        return found

    def _likeliest(self, model: DipoleModel, at: Solution, others: Floats) -> Floats:
        """The best place for one more dipole, beside others with this gain."""
        fields = (others / np.linalg.norm(others, axis=(0, 2))[:, None]).reshape(len(others), -1)
        pairs = zip(model.maps, at.noises, strict=True)
        noises = [noise + one.values @ one.values * fields @ fields.T for one, noise in pairs]
        return np.asarray(self._places[self._odds(model.maps, noises).argmax()])

    def _odds(self, maps: Sequence[Map], noises: Sequence[Floats]) -> Floats:
        total = np.zeros(len(self._places))
        for one, noise in zip(maps, noises, strict=True):
            size = np.linalg.norm(one.values)
            whitener, y = whitening(noise / size**2), one.values[:, None] / size
            total += log_bayes_factors(self._grid, whitener, y, _SHARES).max(axis=0)
        return total


def search_for(conductor: Conductor, measured: Measurement, doubt: ModelError) -> DipoleSearch:
    """The search on the head's own skull, with one better skull to show what that doubt does.

    The skull is not fitted, since in a few maps it cannot be told from an error of the shape.
    """
    nodes = (0.0, float(np.log(doubt.skull)))[: 1 + (doubt.skull > 1)]
    return DipoleSearch(conductivity_range(conductor, nodes), measured, doubt)


def check_components(measured: Measurement, count: int = 1) -> None:
    """Refuse data that are flat, or too few for so many dipoles."""
    needed = FEWEST_COMPONENTS + 6 * (count - 1)
    if (found := len(measured.noise.whitener)) < needed:
        raise HeadFemError(
            f"The data hold {found} independent channels, and this fit needs {needed}. Give more "
            f"electrodes{', or ask for fewer dipoles' * (count > 1)}."
        )
    measured.check_signal()


def _grid(conductor: Conductor) -> tuple[Floats, Floats, Floats]:
    """Places, their gain, and the covariances of the backgrounds."""
    cortex = conductor.cortex
    margin = _SHALLOWEST * mean_radius(cortex)
    places = graded_points(cortex, conductor.electrodes.positions, _SPACING, margin)
    even = even_points(cortex, _BACKGROUND, margin)
    if conductor.head is not None:
        places, even = (points[conductor.head.contains(points)] for points in (places, even))
    with step(f"Computing the gain of {len(places) + len(even):,} places"):
        gain, random = conductor.gain(places), conductor.gain(even)
    depths = cortex.project(even).distances / mean_radius(cortex)
    shapes = [background_covariance(random[:, depths > least]) for least in _BACKGROUND_DEPTHS]
    return places, gain, np.array(shapes)
