"""Regularised inversion in electrode space.

The data are y = A x + c + noise, with an unknown reference c. A penalty xᵀ Σ⁻¹ x is a Gaussian
prior with covariance Σ. One small eigendecomposition gives rows Q with Q c = 0 that leave the
noise white and make Q A Σ Aᵀ Qᵀ = diag(s). Every estimate is then

    x = Σ Aᵀ Qᵀ diag(f / s) Q y,

with the filter f = s / (s + λ) for Tikhonov, ones and zeros for a truncated SVD, and all ones
for the generalized inverse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError

ROUNDING = 1e-14  # eigenvalues under this share of the largest are not known


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The decomposition for one prior, one set of electrodes and one shape of noise."""

    values: Floats  # s, (components,), falling from 1
    rows: Floats  # Q, (components, electrodes)
    patterns: Floats  # Σ Aᵀ Qᵀ, (unknowns, components), with Σ scaled as s is
    scale: float  # what Σ was divided by

    @classmethod
    def of(cls, gain: Floats, spread: Floats, whitener: Floats) -> "Spectrum":
        """Decompose, given A (electrodes, unknowns) and Σ Aᵀ (unknowns, electrodes)."""
        gram = whitener @ (gain @ spread) @ whitener.T
        values, axes = np.linalg.eigh((gram + gram.T) / 2)
        scale = float(values[-1])
        if not scale > 0:
            raise HeadFemError("All electrodes see the same potential. Check the matrix.")
        rows = axes[:, ::-1].T @ whitener
        return cls(np.maximum(values[::-1] / scale, ROUNDING), rows, spread @ rows.T / scale, scale)

    @cached_property
    def columns(self) -> Floats:
        """Q⁺ (electrodes, components): the data that each component stands for."""
        return np.linalg.pinv(self.rows)

    def power(self, scatter: Floats) -> Floats:
        """The mean square of each component of Q y, from the mean of y yᵀ."""
        return np.maximum(np.sum(self.rows @ scatter * self.rows, axis=1), 0)

    def tikhonov(self, parameter: float) -> Floats:
        """The filter s / (s + λ)."""
        return self.values / (self.values + parameter) * (self.values > ROUNDING)

    def truncation(self, count: int) -> Floats:
        """The filter that keeps the first components."""
        return 1.0 * (np.arange(len(self.values)) < count) * (self.values > ROUNDING)

    def kernel(self, filters: Floats) -> Floats:
        """The matrix (unknowns, electrodes) that turns data into the estimate."""
        return self.patterns @ ((filters / self.values)[:, None] * self.rows)

    def precision(self, filters: Floats) -> Floats:
        """P, such that (P y)ᵢ / Pᵢᵢ is the error of electrode i when the others predict it.

        For Tikhonov, P is the inverse of the data's covariance, up to a factor. A truncated SVD
        is refitted with the same components.
        """
        weights = 1 - filters
        if not np.any(weights[self.values > ROUNDING] > 1e-9):  # the limit of λ → 0
            weights = 1 / self.values
        return self.rows.T @ (weights[:, None] * self.rows)
