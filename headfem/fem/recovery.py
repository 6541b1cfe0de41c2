"""The value and gradient of a field at a source, as weights on the head's nodes.

By reciprocity, a monopole's gain is the value of an electrode's field, and a dipole's gain is its
gradient. Where the conductivity is one constant, that field is harmonic (in coordinates scaled by
σ^-1/2, for a tensor). A least-squares fit of harmonic polynomials to the nodes of that tissue alone
is much more accurate than the element's own gradient, right up to the tissue's boundary.
Where the conductivity drifts from cell to cell, as with diffusion tensors, all cubics are fitted.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.memo import Latest, derived
from headfem.core.parallel import in_threads, own_share, world
from headfem.fem.sensors import on_nodes
from headfem.geometry.locate import shape_functions
from headfem.geometry.tetrahedra import components
from headfem.head.head import Head
from headfem.head.mesh import Mesh, mesh_of
from headfem.sources.kinds import locate_sources

_DEGREE = 4  # two above the elements' own, which gives 25 harmonic polynomials
_NODES = 120  # about five for each polynomial, so that the fit averages nodal errors
_MOST_GAIN = 60.0  # of nodal errors into the gradient, over the patch's radius
_FEWEST_CELLS = 30  # in a region that can hold a patch
_DRIFT = 0.25  # between neighbours, relative to their conductivity; more is a boundary
_CHUNK = 256  # sources in one task of a thread; the results do not depend on it
_SOURCES_AT_ONCE = 4096  # bounds the memory


type _KeptWeights = Latest[tuple[bytes, bool, bool], list[tuple[slice, sparse.csr_array]]]


class Recovery:
    """Makes the weights for sources in one head, and keeps its search trees.

    ``driven`` marks the cells in which the fields have sources, and so are not harmonic.
    """

    def __init__(self, head: Head, order: int, model: str, driven: Bools | None = None) -> None:
        self._head, self._order, self._fits = head, order, model == "harmonic"
        self._points, cells = mesh_of(head).quadratic
        self._cells = cells[:, : 4 if order == 1 else 10]
        self._region, self._uniform = _regions(head)
        self._large = np.bincount(self._region) >= _FEWEST_CELLS
        if driven is not None:
            self._uniform &= ~driven
        self._trees: dict[int, tuple[Ints, Floats, KDTree]] = {}
        # The same places are often read in the fields of several skulls.
        self._grid_weights: _KeptWeights = Latest()
        self._few_weights: _KeptWeights = Latest()

    def in_turn(
        self, positions: Floats, gradient: bool, *, fit: bool = True
    ) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Yield some sources and their weights: (3 · sources, nodes) for the gradient along x, y
        and z, or (sources, nodes) for the value. The ranks share the fitting."""
        if len(positions) > _SOURCES_AT_ONCE:
            return self._in_turn(positions, gradient, fit)
        kept = self._grid_weights if len(positions) > _CHUNK else self._few_weights
        key = positions.tobytes(), gradient, fit
        return iter(kept.get(key, lambda: list(self._in_turn(positions, gradient, fit))))

    def _in_turn(
        self, positions: Floats, gradient: bool, fit: bool
    ) -> Iterator[tuple[slice, sparse.csr_array]]:
        if len(positions):
            cells, local = locate_sources(self._head, positions)
        for start in range(0, len(positions), _SOURCES_AT_ONCE):
            which = slice(start, start + _SOURCES_AT_ONCE)
            own = own_share(len(cells[which]))
            mine = positions[which][own], cells[which][own], local[which][own]
            weights = self._weights(*mine, gradient, fit) if len(mine[0]) else None
            parts = [weights] if world() is None else world().allgather(weights)
            yield which, sparse.vstack([part for part in parts if part is not None], format="csr")

    def _weights(
        self, positions: Floats, cells: Ints, local: Floats, gradient: bool, fit: bool
    ) -> sparse.csr_array:
        # Where no fit is stable, the element's own value stands: partial integration.
        nodes, weights = from_element(self._head, self._order, cells, local, gradient)
        if fit and self._fits:
            spare = _NODES - nodes.shape[1]
            nodes = np.pad(nodes, ((0, 0), (0, spare)), mode="edge")
            weights = np.pad(weights, ((0, 0), (0, 0), (0, spare)))
            for which in self._by_region(cells):
                self._fit_region(cells[which[0]], which, positions, gradient, nodes, weights)
        nodes = np.repeat(nodes, weights.shape[1], axis=0)
        return on_nodes(self._head, nodes, weights)

    def _by_region(self, cells: Ints) -> list[Ints]:
        """The sources of each region that has enough cells to hold a patch."""
        region = self._region[cells]
        return [np.flatnonzero(region == r) for r in np.unique(region[self._large[region]])]

    def _tree(self, cell: int) -> tuple[Ints, Floats, KDTree]:
        """The nodes of a cell's region, the map that makes it isotropic, and the mapped nodes."""
        region = int(self._region[cell])
        if region not in self._trees:
            nodes = np.flatnonzero(np.bincount(self._cells[self._region == region].ravel()))
            sigma = self._head.conductivity[cell]
            tensor = sigma.ndim and self._uniform[cell]
            scaling = np.linalg.inv(np.linalg.cholesky(sigma)).T if tensor else np.eye(3)
            tree = KDTree(self._points[nodes] @ scaling, balanced_tree=False)
            self._trees[region] = nodes, scaling, tree
        return self._trees[region]

    def _fit_region(
        self,
        cell: int,
        which: Ints,
        positions: Floats,
        gradient: bool,
        nodes: Ints,
        weights: Floats,
    ) -> None:
        own, scaling, tree = self._tree(cell)
        if len(own) < _NODES:
            return

        def fit(chunk: Ints) -> None:
            centres = positions[chunk] @ scaling
            near = tree.query(centres, k=_NODES)[1]
            offsets = tree.data[near] - centres[:, None]
            fitted, sound = _polynomial_fit(offsets, harmonic=bool(self._uniform[cell]))
            wanted = scaling @ fitted[:, 1:] if gradient else fitted[:, :1]
            nodes[chunk[sound]], weights[chunk[sound]] = own[near[sound]], wanted[sound]

        if len(which) <= _CHUNK:  # finding the libraries to limit would take longer than the fit
            return fit(which)
        with threadpool_limits(1):
            in_threads(fit, (which[i : i + _CHUNK] for i in range(0, len(which), _CHUNK)))


class _Recoveries:
    """The latest of a mesh for electrodes, and for coils, whose fields are driven in some cells."""

    def __init__(self, _: Mesh) -> None:
        self.electric: Latest[tuple[int, str, int], Recovery] = Latest()
        self.magnetic: Latest[tuple[int, str, int], Recovery] = Latest()


def recovery_of(head: Head, order: int, model: str, driven: Bools | None = None) -> Recovery:
    """A head's ``Recovery``. Heads that differ only outside the cortex share it."""
    recoveries = derived(mesh_of(head), _Recoveries)
    kept = recoveries.electric if driven is None else recoveries.magnetic
    key = order, model, hash(head.conductivity[head.enclosed].tobytes())
    return kept.get(key, lambda: Recovery(head, order, model, driven))


def from_element(
    head: Head, order: int, cells: Ints, local: Floats, gradient: bool
) -> tuple[Ints, Floats]:
    """The cells' nodes (n, k), and their weights (n, 3 or 1, k) for the gradient or the value."""
    values, slopes = shape_functions(local, order)
    nodes = mesh_of(head).cells[cells]
    if not gradient:
        return nodes[:, : values.shape[1]], values[:, None]
    jacobian = shape_functions(local, 2)[1].swapaxes(1, 2) @ mesh_of(head).points[nodes]
    return nodes[:, : values.shape[1]], np.linalg.solve(jacobian, slopes.swapaxes(1, 2))


def _regions(head: Head) -> tuple[Ints, Bools]:
    """Each cell's region inside the cortex, and whether that has one conductivity throughout.

    Cells that belong to no large region of one conductivity join their like neighbours.
    """
    cell, side = np.nonzero((mesh_of(head).neighbours >= 0) & head.enclosed[:, None])
    other = mesh_of(head).neighbours[cell, side]
    cell, other = (ends[head.enclosed[other] & (cell < other)] for ends in (cell, other))
    sigma = head.conductivity.reshape(len(head.cells), -1)
    change = (
        np.linalg.norm(sigma[cell] - sigma[other], axis=1) / np.linalg.norm(sigma, axis=1)[cell]
    )
    equal = change < 1e-9
    region = components(len(sigma), cell[equal], other[equal])
    uniform = (np.bincount(region) >= _FEWEST_CELLS)[region]
    drifts = (change < _DRIFT) & (head.labels[cell] == head.labels[other])
    joined = drifts & ~uniform[cell] & ~uniform[other]
    merged = components(len(sigma), region[cell[joined]], region[other[joined]])
    return merged[region], uniform


def _polynomial_fit(offsets: Floats, *, harmonic: bool) -> tuple[Floats, Bools]:
    """Weights (n, 4, nodes) for the value and gradient at the origin, and whether they are sound.

    A node's weight in the fit fades to zero at the rim of the patch, so the result moves smoothly
    with the source.
    """
    distances = np.linalg.norm(offsets, axis=2)
    radius = distances.max(axis=1)[:, None, None]
    exponents, combinations = _harmonic_polynomials()
    if not harmonic:
        combinations = np.eye(len(exponents))[:, exponents.sum(axis=1) <= 3]
    powers = np.ones((_DEGREE + 1, 3, *distances.shape))
    for degree in range(_DEGREE):
        powers[degree + 1] = powers[degree] * np.moveaxis(offsets / radius, 2, 0)
    i, j, k = exponents.T
    monomials = powers[i, 0] * powers[j, 1] * powers[k, 2]
    basis = np.tensordot(combinations, monomials, (0, 0)).swapaxes(0, 1)
    weighted = basis * (1 - (distances[:, None] / radius) ** 2) ** 2
    gram = weighted @ basis.swapaxes(1, 2) + 1e-13 * np.eye(basis.shape[1])
    fitted = np.linalg.solve(gram, np.eye(basis.shape[1], 4)).swapaxes(1, 2) @ weighted
    sound = np.abs(fitted[:, 1:]).sum(axis=2).max(axis=1) < _MOST_GAIN
    fitted[:, 1:] /= radius
    return fitted, sound


@cache
def _harmonic_polynomials() -> tuple[Ints, Floats]:
    """Monomials' exponents, and their combinations that Δ sends to zero: 1, x, y, z, then more."""
    every = (e for e in product(range(_DEGREE + 1), repeat=3) if sum(e) <= _DEGREE)
    exponents = sorted(every, key=lambda e: (sum(e), e[::-1]))
    laplacian = np.zeros((len(exponents),) * 2)
    for column, e in enumerate(exponents):
        for axis in np.flatnonzero(np.array(e) >= 2):
            lowered = tuple(power - 2 * (a == axis) for a, power in enumerate(e))
            laplacian[exponents.index(lowered), column] = e[axis] * (e[axis] - 1)
    return np.array(exponents), linalg.block_diag(np.eye(4), linalg.null_space(laplacian[:, 4:]))
