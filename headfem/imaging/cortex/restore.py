"""From scalp data to the cortex, on a transfer matrix alone."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from headfem.alignment.coverage import covered
from headfem.core.arrays import Floats, Ints
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.template_cache import derived_on
from headfem.imaging.cortex.patterns import background_places, scalp_patterns
from headfem.imaging.cortex.resolution import PointSpread
from headfem.inverse.adaptive import Smooth
from headfem.inverse.bad_channels import left_out_error, suspects
from headfem.inverse.noise import Moments, background_covariance
from headfem.inverse.parameter import choose_parameter, log_likelihood
from headfem.inverse.priors import SurfacePrior
from headfem.inverse.spectrum import Spectrum
from headfem.inverse.uncertainty import standard_deviation, unseen_variance

# The gain in log likelihood per electrode for which the gradient's prior replaces the Laplacian's.
# Near a tie the Laplacian is the safer: it amplifies less noise.
_MARGIN = 0.03


class Restoration(NamedTuple):
    """A kernel (points, electrodes) for some data, and the uncertainty of its images."""

    kernel: Floats
    parameter: float
    noise_std: float
    std: Floats
    resolution: Floats | None
    left_out_error: Floats
    suspects: list[int]
    settings: Mapping[str, Any] = {}  # what the method chose, as plain values


class CortexPriors:
    """What all caps on one cortex share. The ``head`` says whether it may be cached."""

    def __init__(self, surface: Surface, transfer: Floats, head: Head | None) -> None:
        self.surface, self.transfer, self.head = surface, transfer, head
        self.prior, self.point_spread = SurfacePrior(surface), PointSpread(surface)
        self._caps: dict[tuple[bytes, bytes], Decomposition] = {}

    def derived(self, kind: str, inputs: Any, make: Callable[[], Floats]) -> Floats:
        """What follows from the cortex, the transfer matrix and these inputs."""
        return derived_on(self.head, kind, [self.transfer, inputs], make)

    @cached_property
    def spreads(self) -> dict[str, Floats]:
        """Σ Aᵀ for each penalty."""
        both = self.derived("spreads", None, lambda: self.prior.spreads(self.transfer))
        norm = self.prior.spread(self.transfer, "norm")
        return {"gradient": both[0], "laplacian": both[1], "norm": norm}

    def background(self) -> Floats:
        """The covariance (electrodes, electrodes) of the brain's background, up to a factor."""

        def make() -> Floats:
            places = background_places(self.surface)
            return background_covariance(scalp_patterns(self.surface, self.transfer, places))

        return self.derived("background", None, make)

    def decomposed(self, index: Ints, positions: Floats, whitener: Floats) -> "Decomposition":
        """The decompositions for these rows of the transfer matrix. The latest are kept."""
        key = index.tobytes(), whitener.tobytes()
        if key not in self._caps:
            self._caps = {key: Decomposition(self, index, positions, whitener)}
        return self._caps[key]


class Decomposition:
    """The decompositions for some of the electrodes and one shape of noise."""

    def __init__(
        self, cortex: CortexPriors, index: Ints, positions: Floats, whitener: Floats
    ) -> None:
        self._cortex, self._index, self._whitener = cortex, index, whitener
        self._spectra: dict[str, Spectrum] = {}
        self.transfer = cortex.transfer[index]
        self.covered = derived_on(
            cortex.head, "covered", positions, lambda: covered(cortex.surface, positions)
        )

    @cached_property
    def _unseen(self) -> Floats:
        def make() -> Floats:
            draws = self.referenced(self._cortex.prior.draws())
            return unseen_variance(self._spectrum("laplacian"), self.transfer, draws)

        return self._cortex.derived("unseen", [self._index, self._whitener], make)

    def smooth(self, penalty: str) -> Smooth:
        """The prior of a penalty, as a component of the adaptive one."""
        spread = self._cortex.spreads[penalty][:, self._index]
        return Smooth(self.referenced(spread), self.referenced(self._cortex.prior.draws(penalty)))

    def likely_penalty(self, scatter: Floats, variance: float | None) -> str:
        """The Laplacian, unless the data clearly hold finer detail than its prior allows.

        Shallow sources do, and the Laplacian's likelihood would take that detail for noise.
        """
        smooth, rough = (
            log_likelihood(spectrum.values, spectrum.power(scatter), variance)
            for spectrum in map(self._spectrum, ("laplacian", "gradient"))
        )
        return "gradient" if rough > smooth + _MARGIN * len(scatter) else "laplacian"

    def restore(
        self, data: Moments, penalty: str, criterion: str | float, truncate: bool
    ) -> Restoration:
        """Choose the parameter, and judge the kernel that it gives."""
        spectrum, variance = self._spectrum(penalty), data.variance
        if variance is None and criterion == "discrepancy":
            variance = self.noise(data.scatter)[0]
        choice = choose_parameter(
            spectrum, spectrum.power(data.scatter), variance, criterion, truncate
        )
        judged = self._judged(data, spectrum.kernel(choice.filters), choice.parameter)
        errors = left_out_error(spectrum.precision(choice.filters), data.scatter)
        return judged._replace(left_out_error=errors)

    def judge(self, data: Moments, kernel: Floats, parameter: float) -> Restoration:
        """Take the kernel of another method."""
        kernel = self.referenced(kernel - kernel.mean(axis=1, keepdims=True))
        return self._judged(data, kernel, parameter)

    def _judged(self, data: Moments, kernel: Floats, parameter: float) -> Restoration:
        # Only under the Laplacian's prior has the potential at a point a finite variance. Its noise
        # is that of all samples and its scale that of the strongest, where the error is largest.
        smooth = self._spectrum("laplacian")
        noise = choose_parameter(
            smooth, smooth.power(data.scatter), data.variance, "likelihood", False
        )
        power = (smooth.rows @ data.strongest) ** 2
        estimate, precision = self.noise(data.scatter)
        return Restoration(
            kernel,
            parameter,
            float(np.sqrt(estimate if data.variance is None else data.variance)),
            standard_deviation(smooth, self._unseen, power, noise.variance, kernel),
            self._cortex.point_spread.width(kernel, self.transfer),
            left_out_error(precision, data.scatter),
            suspects(precision, data.scatter),
        )

    def noise(self, scatter: Floats) -> tuple[float, Floats]:
        """The noise's variance and the data's precision, as the data alone give them."""
        spectrum = self._spectrum(self.likely_penalty(scatter, None))
        choice = choose_parameter(spectrum, spectrum.power(scatter), None, "likelihood", False)
        return choice.variance, spectrum.precision(choice.filters)

    def _spectrum(self, penalty: str) -> Spectrum:
        if penalty not in self._spectra:
            spread = self.referenced(self._cortex.spreads[penalty][:, self._index])
            self._spectra[penalty] = Spectrum.of(self.transfer, spread, self._whitener)
        return self._spectra[penalty]

    def referenced(self, potentials: Floats) -> Floats:
        """Shift each column so that its scalp potential has zero mean over the electrodes."""
        return potentials - self.transfer.mean(axis=0) @ potentials
