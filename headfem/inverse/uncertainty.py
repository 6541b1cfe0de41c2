"""The expected error of a linear image, under a smooth Gaussian prior."""

import numpy as np

from headfem.core.arrays import Floats
from headfem.inverse.parameter import fit_prior
from headfem.inverse.spectrum import Spectrum


def unseen_variance(spectrum: Spectrum, gain: Floats, draws: Floats) -> Floats:
    """The prior's variance (unknowns,) that even exact data leave, from draws (unknowns, n)."""
    missed = draws - spectrum.kernel(spectrum.tikhonov(0)) @ (gain @ draws)
    return np.asarray(np.mean(missed**2, axis=1) / spectrum.scale)


def standard_deviation(
    spectrum: Spectrum, unseen: Floats, power: Floats, variance: float | None, kernel: Floats
) -> Floats:
    """The expected error (unknowns,) of any linear image, under the prior that the data favour.

    It is the posterior variance, plus the kernel's expected distance from the posterior mean.
    """
    s = spectrum.values
    weight, scale = fit_prior(s, power, variance)
    patterns = spectrum.patterns
    total = unseen + np.einsum("pc,pc,c->p", patterns, patterns, weight / (s * (s + weight)))
    apart = kernel @ spectrum.columns - patterns / (s + weight)
    total += apart**2 @ (s + weight)
    return np.asarray(np.sqrt(scale * total))
