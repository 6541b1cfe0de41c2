"""Two explanations of one map, each with its evidence along the depth: a dipole, and a layer."""

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.log import step
from headfem.forward.conductor import Conductor
from headfem.forward.gain_errors import GainErrors
from headfem.inverse.model_error import Z95
from headfem.localisation.depth import evidence
from headfem.localisation.depth.dipoles import depth_profile, free_dipoles
from headfem.localisation.depth.evidence import Posterior
from headfem.localisation.depth.search import layer_gains, misfits
from headfem.localisation.dipoles.search import DipoleSearch
from headfem.recordings.measurement import Measurement

type Curve = tuple[Floats, Floats]  # rising depths, and a value at each


class DepthModels:
    """The fits of a window of one map, on layers at these depths or else all through the brain.

    Attributes
    ----------
    curves, posteriors
        For "dipole" and "layer". Their evidence is against sensor noise and background.
    background_evidence
        That of the background against white noise.
    """

    def __init__(
        self, errors: GainErrors, measured: Measurement, depths: tuple[float, ...] | None
    ) -> None:
        self._depths = depths
        self.layers = layer_gains(errors.conductor, depths)
        self.head = self.layers.head
        self.search = search = DipoleSearch(errors, measured)
        self.map = y = search.observed.moments.strongest
        with step("Fitting dipoles"):
            self.fit = free_dipoles(search, self.head, y)
            self.profile = depth_profile(search, self.layers, self.fit)

        sensor_noise = float(np.linalg.eigvalsh(self.fit.noise)[0])
        whitener = search.misplacement.whitener(search.whitener, np.outer(y, y), sensor_noise)
        self._whitener = whitener
        backgrounds = (whitener @ background @ whitener.T for background in search.backgrounds)
        odds = [evidence.layer_evidence(background, whitener @ y) for background in backgrounds]
        self.background_evidence = max(0.0, *odds)

        dipole_curve, dipole = self._dipole()
        layer_curve = self._layer_curve(errors.conductor)
        self.curves = {"dipole": dipole_curve, "layer": layer_curve}
        self.posteriors = {"dipole": dipole, "layer": evidence.posterior(*layer_curve)}

    @property
    def likelier(self) -> str:
        """The name of the model with more evidence."""
        if not self.fit.dipoles:
            return "layer"
        return max(self.posteriors, key=lambda name: self.posteriors[name].evidence)

    def layer_over_skulls(self) -> Posterior:
        """The layer's posterior, with an interval that allows for how far the skull moves it."""

        def depth_on(conductor: Conductor) -> Floats:
            return np.array(evidence.posterior(*self._layer_curve(conductor)).depth)

        found = self.posteriors["layer"]
        shift = self.search.errors.skull_change(depth_on)
        if shift is None:
            return found
        below, above = np.hypot(np.subtract(found.interval, found.depth), Z95 * shift)
        return found._replace(interval=(found.depth - below, found.depth + above))

    def explained(self) -> float:
        """The share of the map's power that one dipole explains, at the best place at hand."""
        noise = self.search.observed.noise
        whitener = np.eye(len(self.map)) if noise.from_baseline else noise.whitener
        matrix = whitener @ self.search.channels.matrix
        y = whitener @ self.map
        places = np.vstack([self.layers.best_places(matrix, y), self.profile.positions])
        return float(1 - misfits(matrix, self.search.conductor.gain(places), y).min())

    def _dipole(self) -> tuple[Curve, Posterior]:
        depths = self.profile.depths
        curve = evidence.dipole_evidence(self.profile.unexplained, len(self.fit.noise))
        found = evidence.posterior(depths, curve)
        # The curve's noise was fitted with the dipoles in place, so their fit gives its level.
        curve += self.fit.evidence - found.evidence
        if self.fit.dipoles:
            first = self.fit.dipoles[0]
            found = Posterior(first.depth, first.interval, self.fit.evidence)
        return (depths, curve), found._replace(evidence=self.fit.evidence)

    def _layer_curve(self, conductor: Conductor) -> Curve:
        layers = layer_gains(conductor, self._depths)
        matrix = self._whitener @ self.search.channels.matrix
        curve = layers.layer_curve(matrix, self._whitener @ self.map)
        return layers.depths, curve - self.background_evidence
