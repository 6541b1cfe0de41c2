"""Koshev's depth sweep: one Cauchy problem for each deeper stack of homogeneous layers."""

from typing import NamedTuple

import numpy as np

from headfem.alignment.coverage import covered
from headfem.cauchy.smoothing import ScalpSpline
from headfem.core.arrays import Floats
from headfem.core.log import step
from headfem.geometry.tetrahedra import cell_volumes
from headfem.head.head import Head
from headfem.localisation.depth.layers import stack, surfaces_at

DELTA = 1e-3  # the paper's
_RAYS = 1200  # about 9 mm apart on an adult's scalp


class _Solved(NamedTuple):
    """One problem, solved for every mode of the spline. Squared norms are forms in the modes."""

    change: Floats  # ‖U_i - U_(i-1)‖² over the layers above
    residual: Floats  # of Laplace's equation
    load: Floats  # the same for the data alone, to which the residual is relative
    multiplier: Floats  # ‖λ‖²
    boundary: Floats  # (nodes, modes): U on the boundary, where a harmonic function peaks


class Sweep:
    """The problems down to each of some rising depths, for electrodes at these positions."""

    def __init__(self, head: Head, positions: Floats, depths: Floats, epsilon: float) -> None:
        surfaces = surfaces_at(head, np.append(0, depths), _RAYS)
        self._stack = stack(surfaces, covered(surfaces[0], positions))
        self._spline = ScalpSpline(positions)
        self._depths = depths
        scalp = self._stack.mesh.points[self._stack.level == 0]
        self._data = self._spline.at(scalp, np.eye(self._spline.modes.shape[1]))
        self._layers = []
        above = self._data
        with step(f"Solving the Cauchy problem down to each of {len(depths)} layers"):
            for count in range(1, len(depths) + 1):
                layer, above = self._solve(count, epsilon * DELTA, above)
                self._layers.append(layer)

    def curves(self, values: Floats) -> dict[str, tuple[Floats, Floats]]:
        """The depths from the second on, with the paper's e, r, d and m for a map (electrodes,)."""
        c = self._spline.fit(values[:, None]).kept * (self._spline.modes.T @ values)
        squares = np.array([[c @ form @ c for form in layer[:4]] for layer in self._layers[1:]])
        e, residual, load, d = np.sqrt(np.maximum(squares, 0)).T
        m = np.array([np.abs(layer.boundary @ c).max() for layer in self._layers[1:]])
        found = {"e": e, "r": residual / np.maximum(load, 1e-300), "d": d, "m": m}
        return {name: (self._depths[1:], curve) for name, curve in found.items()}

    def _solve(self, count: int, alpha: float, above: Floats) -> tuple[_Solved, Floats]:
        from headfem.fem.cauchy import CauchyProblem

        mesh, layer, level, rim = self._stack
        nodes = np.flatnonzero(level <= count)
        unknown = ((level == count) | rim)[nodes]
        problem = CauchyProblem(mesh, 1, layer <= count, nodes[: len(self._data)], nodes[unknown])
        wanted = ("potential", nodes), ("multiplier", nodes), ("residual", nodes[~unknown])
        with problem.factored(alpha) as solver:
            u, lam, residual = solver.solve(self._data, *wanted)
        load = problem.residual_of_data(self._data, nodes[~unknown])
        change = self._square(u[: len(above)] - above, count - 1)
        forms = change, residual.T @ residual, load.T @ load, self._square(lam / DELTA, count)
        return _Solved(*forms, u[unknown | (level[nodes] == 0)]), u

    def _square(self, fields: Floats, count: int) -> Floats:
        """∫ f_i f_j dx over the first layers, by the rule of the cells' corners."""
        mesh = self._stack.mesh
        cells = mesh.cells[self._stack.layer <= count]
        shares = np.repeat(cell_volumes(mesh.points, cells) / 4, 4)
        return np.asarray(fields.T * np.bincount(cells.ravel(), shares, len(fields)) @ fields)
