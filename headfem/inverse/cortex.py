"""From scalp data to the cortex, on a transfer matrix alone."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from headfem.inverse import trust
from headfem.inverse.noise import Noise
from headfem.inverse.parameter import choose, most_likely, noise_variance
from headfem.inverse.priors import SurfacePrior
from headfem.inverse.spectrum import Spectrum
from headfem.model.errors import Bools, Floats, Ints
from headfem.model.surface import Surface


class Restoration(NamedTuple):
    """A kernel (points, electrodes) for some data, and how far to trust its images."""

    kernel: Floats
    parameter: float
    noise_std: float
    std: Floats
    resolution: Floats
    left_out_error: Floats
    suspects: list[int]


class Cortex:
    """What all caps on one cortex share."""

    def __init__(self, surface: Surface, transfer: Floats, penalty: str) -> None:
        self.surface, self.transfer, self.penalty = surface, transfer, penalty
        self.prior, self.point_spread = SurfacePrior(surface), trust.PointSpread(surface)
        self.spreads = {name: self.prior.spread(transfer, name) for name in {penalty, "laplacian"}}
        self._caps: dict[tuple[bytes, bytes], Cap] = {}

    def cap(self, index: Ints, positions: Floats, whitener: Floats) -> "Cap":
        """The decompositions for these rows of the transfer matrix. The latest are kept."""
        key = index.tobytes(), whitener.tobytes()
        if key not in self._caps:
            self._caps = {key: Cap(self, index, positions, whitener)}
        return self._caps[key]


class Cap:
    """The decompositions for some of the electrodes and one shape of noise.

    Whatever the method, the Laplacian's prior judges the image, the noise and the electrodes: it is
    the only one of the three under which a point's potential has a finite variance.
    """

    def __init__(self, cortex: Cortex, index: Ints, positions: Floats, whitener: Floats) -> None:
        self._cortex, self._positions = cortex, positions
        self.transfer = cortex.transfer[index]
        spectra = {
            name: Spectrum.of(self.transfer, self._referenced(spread[:, index]), whitener)
            for name, spread in cortex.spreads.items()
        }
        self._own, self._smooth = spectra[cortex.penalty], spectra["laplacian"]
        self._unseen = trust.unseen_variance(self._smooth, self.transfer, cortex.prior.draws)

    @cached_property
    def covered(self) -> Bools:
        """The points under these electrodes."""
        return trust.covered(self._cortex.surface, self._positions)

    def restore(
        self, scatter: Floats, noise: Noise, rule: str | float, truncate: bool
    ) -> Restoration:
        """Choose the parameter for data with this mean of y yᵀ."""
        variance = noise.variance
        if variance is None and rule == "discrepancy":
            variance = noise_variance(self._smooth.values, self._smooth.power(scatter))
        choice = choose(self._own, self._own.power(scatter), variance, rule, truncate)
        kernel = self._own.kernel(choice.filters)
        is_mean = self._own is self._smooth and rule == "likelihood" and not truncate
        judged = self._judged(kernel, choice.parameter, scatter, noise, is_mean)
        errors = trust.left_out_error(self._own.precision(choice.filters), scatter)
        return judged._replace(left_out_error=errors)

    def judge(self, kernel: Floats, parameter: float, scatter: Floats, noise: Noise) -> Restoration:
        """Take the kernel of another method."""
        kernel = self._referenced(kernel - kernel.mean(axis=1, keepdims=True))
        return self._judged(kernel, parameter, scatter, noise, False)

    def _judged(
        self, kernel: Floats, parameter: float, scatter: Floats, noise: Noise, is_mean: bool
    ) -> Restoration:
        smooth, power = self._smooth, self._smooth.power(scatter)
        variance = (
            noise_variance(smooth.values, power) if noise.variance is None else noise.variance
        )
        other = None if is_mean else kernel
        # A stated noise level would hide how much the electrodes disagree.
        precision = smooth.precision(smooth.tikhonov(most_likely(smooth.values, power, None)))
        return Restoration(
            kernel,
            parameter,
            float(np.sqrt(variance)),
            trust.standard_deviation(smooth, self._unseen, power, noise.variance, other),
            self._cortex.point_spread.width(kernel, self.transfer),
            trust.left_out_error(precision, scatter),
            trust.suspects(precision, scatter),
        )

    def _referenced(self, potentials: Floats) -> Floats:
        """Shift each column so that its scalp potential has zero mean over the electrodes."""
        return potentials - self.transfer.mean(axis=0) @ potentials
