"""Penalties on a surface and on a cloud of sources, as the covariances Σ of Gaussian priors."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.parallel import lots_of
from headfem.geometry.surface import Surface
from headfem.inverse.cholesky import Cholesky
from headfem.inverse.scan import whitening

PENALTIES = ("laplacian", "gradient", "norm")
WEIGHTINGS = ("lwmn", "wmn", "mn")
DRAWS = 256  # a standard deviation from this many draws is within about 4 %
_DRAWS_AT_ONCE = 64
_ELORETA_STEPS = 6  # of the fixed point, after which the weights change by under 1 %
_ELORETA_NOISE = 1 / 9  # its customary regularisation, for a signal-to-noise ratio of 3
_LEAST_WEIGHT = 0.2  # of the median: a monopole at a sphere's centre has no gain at all


class SurfacePrior:
    """The penalties ∫ u², ∫ |∇u|² and ∫ (Δu)², which are uᵀ M u, uᵀ K u and uᵀ K M⁻¹ K u.

    M holds the points' areas and K is the stiffness matrix. The constant is left to the reference.
    """

    def __init__(self, surface: Surface) -> None:
        if not (np.linalg.norm(surface.area_vectors, axis=1) > 0).all():
            raise HeadFemError("The surface has triangles without area. Remove them.")
        if (pieces := connected_components(surface.stiffness)[0]) > 1:
            raise HeadFemError(f"The surface has {pieces} pieces. Give one, with no loose points.")
        self._areas = surface.areas[:, None]
        self._stiffness = surface.stiffness
        self._draws: dict[str, NDArray[Any]] = {}

    @cached_property
    def _grounded(self) -> Cholesky:
        """K with one point tied to the ground. Of a balanced load, nothing leaves that way."""
        tie = sparse.csr_array(([self._stiffness[0, 0]], ([0], [0])), self._stiffness.shape)
        return Cholesky(self._stiffness + tie)

    def spread(self, gain: Floats, penalty: str = "laplacian") -> Floats:
        """Σ Aᵀ (points, electrodes), for a gain A (electrodes, points)."""
        if penalty == "norm":
            return gain.T / self._areas
        return self._solve(gain.T) if penalty == "gradient" else self.spreads(gain)[1]

    def spreads(self, gain: Floats) -> Floats:
        """That of the gradient and that of the Laplacian, (2, points, electrodes)."""
        once = self._solve(gain.T)
        return np.array([once, self._solve(self._areas * once)])

    def draws(self, penalty: str = "laplacian") -> Floats:
        """Fixed random potentials (points, draws) from the Laplacian's or the gradient's prior."""
        if penalty not in self._draws:
            root = sparse.diags_array(np.sqrt(self._areas[:, 0]))
            root = root if penalty == "laplacian" else self._gradient()
            root = (np.sqrt(12) * root).astype(np.float32)  # uniform numbers have variance 1 / 12
            random = np.random.default_rng(0)
            found = np.empty((len(self._areas), DRAWS), np.float32)
            for lot in lots_of(DRAWS, _DRAWS_AT_ONCE):
                # A potential sums thousands of these numbers, and so is normal though they are not.
                noise = random.random((root.shape[1], lot.stop - lot.start), np.float32)
                noise -= 0.5
                found[:, lot] = self._solve((root @ noise).astype(float))
            self._draws[penalty] = found
        return self._draws[penalty]

    def _gradient(self) -> sparse.csr_array:
        """D (points, edges) with D Dᵀ = K, but for the negative weights of obtuse triangles."""
        edges = sparse.triu(self._stiffness, 1).tocoo()
        weights = np.sqrt(np.maximum(-edges.data, 0))
        numbers = np.arange(edges.nnz)
        where = np.r_[edges.row, edges.col], np.r_[numbers, numbers]
        return sparse.csr_array((np.r_[weights, -weights], where), (len(self._areas), edges.nnz))

    def _solve(self, loads: Floats) -> Floats:
        """K⁺ loads: the loads are balanced, and the solutions have zero mean."""
        shares = self._areas / self._areas.sum()
        found = self._grounded.solve(loads - shares * loads.sum(axis=0))
        found -= shares.T @ found
        return found


class SourcePrior:
    """The penalties ‖x‖², ‖W x‖² and ‖L W x‖² of He, Yao, Lian and Wu (2002).

    W holds the norm of each source's gain, and L is the Laplacian of the sources' grid. Balanced
    monopoles sum to zero.
    """

    def __init__(self, positions: Floats, weighting: str, balanced: bool = False) -> None:
        self.weighting = weighting
        self._balanced = balanced
        self._laplacian = Cholesky(grid_laplacian(positions)) if weighting == "lwmn" else None

    def spread(self, gain: Floats) -> Floats:
        """Σ Aᵀ (sources × axes, electrodes), for a reference-free A (electrodes, sources, axes)."""
        columns = gain.transpose(1, 2, 0).reshape(gain.shape[1], -1)
        weights = _weights(gain)
        return self._balance(self._covariance(columns, weights), weights).reshape(-1, len(gain))

    def draws(self, gain: Floats) -> Floats:
        """Fixed random sources (sources × axes, draws) from the prior, for the same A."""
        weights = _weights(gain)
        found = np.random.default_rng(0).standard_normal((len(weights), gain.shape[2] * DRAWS))
        found = found if self._laplacian is None else self._laplacian.solve(found)
        found = found if self.weighting == "mn" else found / weights
        return self._balance(found, weights).reshape(-1, DRAWS)

    def _balance(self, columns: Floats, weights: Floats) -> Floats:
        """Given 1ᵀ x = 0, x becomes x - Σ 1 1ᵀ x / 1ᵀ Σ 1."""
        if not self._balanced:
            return columns
        net = self._covariance(np.ones_like(weights), weights)
        return np.asarray(columns - net * columns.sum(axis=0) / net.sum())

    def _covariance(self, columns: Floats, weights: Floats) -> Floats:
        if self.weighting == "mn":
            return columns
        if self._laplacian is None:
            return columns / weights**2
        return np.asarray(self._laplacian.solve(self._laplacian.solve(columns / weights)) / weights)


def eloreta_variances(gain: Floats) -> Floats:
    """The prior variances (sources,) under which no lone source's image peaks elsewhere.

    They are those of eLORETA (Pascual-Marqui, 2007), with one weight for each source, for a
    whitened gain (components, sources, axes).
    """
    size, count, axes = gain.shape
    columns = gain.reshape(size, -1)
    variances = np.ones(count)
    for _ in range(_ELORETA_STEPS):
        covariance = columns * np.repeat(variances, axes) @ columns.T
        covariance += _ELORETA_NOISE * np.trace(covariance) / size * np.eye(size)
        whitened = whitening(covariance) @ columns
        seen = np.einsum("cu,cu->u", whitened, whitened).reshape(count, axes).sum(axis=1)
        variances = np.maximum(seen, _LEAST_WEIGHT**4 * np.median(seen)) ** -0.5
    return np.asarray(variances / variances.mean())


def _weights(gain: Floats) -> Floats:
    norms = np.sqrt(np.einsum("esd,esd->s", gain, gain))[:, None]
    return np.maximum(norms, _LEAST_WEIGHT * np.median(norms) or 1.0)


def grid_laplacian(positions: Floats) -> sparse.csr_array:
    """The negative Laplacian of a cloud of points, with zero values around it.

    On a cubic grid it is the seven-point stencil. Elsewhere each point is joined to its six
    nearest, and leaks a little, so that the matrix stays regular.
    """
    count = len(positions)
    tree = KDTree(positions)
    if count < 2:
        return sparse.eye_array(count, format="csr")
    distances = tree.query(positions, k=np.arange(min(6, count - 1)) + 2)[0]
    if not distances[:, 0].all():
        raise HeadFemError("Some sources share a position. Give each position once.")
    step = np.median(distances[:, 0])
    regular = np.mean(np.abs(distances[:, 0] / step - 1) < 0.01) > 0.95
    # A radius, unlike a count, treats neighbours at equal distances alike.
    reach = np.full(count, 1.05 * step) if regular else (1 + 1e-6) * distances[:, -1]
    near = tree.query_ball_point(positions, reach)
    rows = np.repeat(np.arange(count), [len(n) for n in near])
    columns = np.concatenate(near)
    joined = sparse.csr_array((1.0 * (rows != columns), (rows, columns)), shape=(count, count))
    joined = joined.maximum(joined.T)
    degrees = joined.sum(axis=1)
    cubic = regular and degrees.max() == 6 and np.mean(degrees == 6) < 0.99
    return sparse.csr_array(
        sparse.diags_array(np.full(count, 6.0) if cubic else degrees + 0.1) - joined
    )
