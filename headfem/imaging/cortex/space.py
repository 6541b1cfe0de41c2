"""The potential on the cortex as the unknown of an image."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from headfem.alignment.coverage import covered
from headfem.cauchy.continuation import CauchyFit, CauchyOperator
from headfem.core.arrays import Floats, Ints
from headfem.core.log import step
from headfem.core.memo import Latest
from headfem.forward.background import background_of
from headfem.forward.conductor import Conductor, ElectricConductor
from headfem.forward.gain_errors import GainErrors
from headfem.head.template_cache import derived_on
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.patterns import ThroughCortex, dipole_patterns, source_places
from headfem.imaging.cortex.resolution import PointSpread
from headfem.imaging.space import CORTEX, ImageSpace, LearntFilter
from headfem.inverse.adaptive import Candidates
from headfem.inverse.gibbs import nearest_candidates
from headfem.inverse.noise import Background
from headfem.inverse.priors import SurfacePrior
from headfem.inverse.splines import completion
from headfem.sensors.channel_model import ChannelModel


class CortexSpace(ImageSpace[CorticalImage]):
    """One unknown for each point of the cortex. The gain is the transfer matrix."""

    kind = CORTEX
    # Only under the Laplacian's prior has the potential at a point a finite variance.
    smooth_penalties = ("laplacian", "gradient")
    # The dipoles' closed forms miss a real head's by about this share, which no sampler can know.
    candidate_error = 0.08
    holds_background = True  # an electrode on the cortex would read it too

    def __init__(self, errors: GainErrors) -> None:
        assert isinstance(errors.conductor, ElectricConductor)
        self.errors = errors
        self.conductor = errors.conductor
        self.cortex = self.conductor.cortex
        self.positions = self.cortex.points
        self.size = len(self.cortex.points)
        self.skull_change = errors.skull_change(_transfer)  # a missing skull is refused first
        self.gain = self.conductor.transfer
        with step("Preparing the imager"):
            self._prior = SurfacePrior(self.cortex)
            self._point_spread = PointSpread(self.cortex)
        self._dipoles = ThroughCortex(self.conductor)
        self._cauchy: Latest[tuple[str, ...], CauchyOperator] = Latest()
        self._covered: Latest[bytes, Any] = Latest()

    def stored(self, kind: str, inputs: Any, make: Callable[[], Floats]) -> Floats:
        return derived_on(self.conductor.head, kind, [self.gain, inputs], make)

    def background(self) -> Background:
        return background_of(self._dipoles)

    def cross_covariance(self, penalty: str, channels: ChannelModel) -> Floats:
        return self._rereference(self._cross_covariances[penalty] @ channels.matrix.T, channels)

    def prior_samples(self, penalty: str, channels: ChannelModel) -> Floats:
        return self._rereference(self._prior.draws(penalty), channels)

    def candidates(self, channels: ChannelModel) -> Candidates:
        positions, gain = self._candidate_gain

        def patterns(chosen: Ints) -> Floats:
            found = dipole_patterns(self.cortex, positions[chosen]).astype(float)
            return self._rereference(found, channels)

        return Candidates(self._neighbours, np.ones(len(positions)), channels.gain(gain), patterns)

    def resolution(self, kernel: Floats, gain: Floats) -> Floats:
        return self._point_spread.width(kernel, gain)

    def cauchy_fit(
        self,
        channels: ChannelModel,
        maps: Floats,
        parameter: str | float | None,
        noise_std: float | None,
    ) -> CauchyFit:
        """Quasi-reversibility for maps (components, k), with a kernel on the components."""
        head = self.conductor.head
        assert head is not None
        electrodes = channels.sensors.listing
        operator = self._cauchy.get(electrodes.names, lambda: CauchyOperator(head, electrodes))
        to_potentials = completion(electrodes.positions, channels.basis)
        fit = operator.fit(to_potentials @ maps, parameter, noise_std)
        return fit._replace(kernel=self._rereference(fit.kernel @ to_potentials, channels))

    def image_maker(self, learnt: LearntFilter) -> Callable[[Floats, Floats | None], CorticalImage]:
        head = self.conductor.head
        electrodes = learnt.observed.channels.sensors.listing
        sites = electrodes.positions
        under_cap = self._covered.get(
            sites.tobytes(),
            lambda: derived_on(head, "covered", sites, partial(covered, self.cortex, sites)),
        )

        def make_image(components: Floats, times: Floats | None) -> CorticalImage:
            return CorticalImage(
                points=self.cortex.points,
                triangles=self.cortex.triangles,
                potential=learnt.kernel @ components,
                times=times,
                electrodes=electrodes,
                data=learnt.to_data @ components,
                scalp=self.conductor.scalp,
                method=learnt.method,
                parameter=learnt.parameter,
                settings=learnt.settings,
                std=learnt.std,
                resolution=learnt.resolution,
                covered=under_cap,
                left_out_error=learnt.left_out_error,
                suspects=learnt.suspects,
                _noise=learnt.noise,
                _head=head,
            )

        return make_image

    @cached_property
    def _cross_covariances(self) -> dict[str, Floats]:
        """Σ Tᵀ (points, electrodes) for each penalty."""
        make = partial(self._prior.spreads, self.gain)
        gradient, laplacian = self.stored("spreads", None, make)
        norm = self._prior.spread(self.gain, "norm")
        return {"gradient": gradient, "laplacian": laplacian, "norm": norm}

    @cached_property
    def _candidate_gain(self) -> tuple[Floats, Floats]:
        with step("Preparing the adaptive prior"):
            positions = source_places(self.cortex, self.conductor.electrodes.positions)
            make = partial(self._dipoles.gain, positions)
            return positions, self.stored("patterns", positions, make)

    @cached_property
    def _neighbours(self) -> Ints:
        return nearest_candidates(self._candidate_gain[0])

    def _rereference(self, potentials: Floats, channels: ChannelModel) -> Floats:
        """Shift each column so that its scalp potential has zero mean over the electrodes."""
        mean = self.gain[channels.used].mean(axis=0).astype(potentials.dtype)
        return np.asarray(potentials - mean @ potentials)


def solve_for_cortex(errors: GainErrors) -> None:
    """Do the solves that a ``CortexSpace`` on this conductor needs. The conductor keeps them."""
    for conductor in errors.skulls.solved:
        _transfer(conductor)


def _transfer(conductor: Conductor) -> Floats:
    assert isinstance(conductor, ElectricConductor)
    return conductor.raw_transfer
