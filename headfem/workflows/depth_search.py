"""Dipoles on layers under the scalp: their gains, and the best one on each layer."""

from typing import NamedTuple

import numpy as np

from headfem.inverse.depth import dipole_residuals
from headfem.inverse.trust import _farthest_points as farthest_points
from headfem.meshing.depth_layers import Sunk, middle, sink
from headfem.model.errors import Floats, HeadFemError
from headfem.model.head import HeadMesh
from headfem.model.progress import step
from headfem.workflows.fields import ElectrodeFields

LAYERS = 30  # from the scalp to the middle of the brain: 2.5 to 3 mm apart in an adult
_SPACING = 0.5  # of a layer's dipoles, as a share of its depth: finer than the scalp can tell
_FEWEST, _MOST = 80, 1500
_STEPS = 4


def source_layers(head: HeadMesh, depths: Floats | None) -> tuple[Floats, list[Floats]]:
    """Those depths that lie in the brain, and evenly spread points (n, 3) on each."""
    cortex, size = head.cortex, middle(head)[1]
    seeds = cortex.points[farthest_points(cortex.points, min(_MOST, len(cortex.points)))]
    cover = head.scalp.project(seeds).distances
    first = max(cover.min(), size / 20) + size / 300
    given = np.arange(first, 0.9 * size, size / LAYERS) if depths is None else depths
    kept, layers = [], []
    for depth in given[given < size]:
        area = cortex.areas.sum() * ((size - depth) / (size - first)) ** 2
        count = max(int(area / (_SPACING * depth) ** 2), _FEWEST)
        above = seeds[:count][cover[:count] < depth]
        if len(above) and (sunk := sink(head, above, np.full(len(above), depth))).valid.any():
            kept.append(depth)
            layers.append(sunk.points[sunk.valid])
    if len(kept) < 3:
        raise HeadFemError(
            f"Only {len(kept)} of the depths lie in the brain. Give three or more between "
            f"{first:.3g} and {0.9 * size:.3g} m ({1e3 * first:.0f} and {900 * size:.0f} mm)."
        )
    return np.array(kept), layers


class Fits(NamedTuple):
    """The best dipole at each of some rising depths."""

    depths: Floats
    positions: Floats  # (depths, 3)
    unexplained: Floats  # (depths,), the share of the data's power that it leaves


class DepthSearch:
    """The gains of all layers. They serve any data from these electrodes."""

    def __init__(self, fields: ElectrodeFields, depths: Floats, layers: list[Floats]) -> None:
        self.fields, self.depths, self._layers = fields, depths, layers
        with step(f"Reading the gains of {len(depths)} layers"):
            self._gains = [fields._fields.read(points, True) for points in layers]

    def gains(self, whitener: Floats) -> list[Floats]:
        """Each layer's whitened gain, (components, points, 3)."""
        return [np.tensordot(whitener, gain, 1) for gain in self._gains]

    def fit_dipoles(self, whitener: Floats, y: Floats) -> Fits:
        """One dipole on each layer, and on finer layers around the best of them."""
        misfits = (np.sum(dipole_residuals(g, y) ** 2, axis=1) for g in self.gains(whitener))
        starts = np.array([p[m.argmin()] for p, m in zip(self._layers, misfits, strict=True)])
        coarse = self._descend(whitener, y, self.depths, starts)
        best = int(coarse.unexplained.argmin())
        around = self.depths[max(best - 1, 0) : best + 2]
        depths = np.linspace(around[:-1], around[1:], 7)[1:-1].T.ravel()
        fine = self._descend(whitener, y, depths, np.tile(coarse.positions[best], (len(depths), 1)))
        order = np.argsort(np.concatenate([coarse.depths, fine.depths]))
        return Fits(*(np.concatenate(pair)[order] for pair in zip(coarse, fine, strict=True)))

    def _descend(self, whitener: Floats, y: Floats, depths: Floats, starts: Floats) -> Fits:
        """Gauss-Newton within each layer, for all layers at once. A step that fails is halved."""
        head = self.fields.head

        def residuals(at: Sunk, otherwise: Floats) -> Floats:
            gain = self.fields._fields.read(np.where(at.valid[:, None], at.points, otherwise), True)
            return dipole_residuals(np.tensordot(whitener, gain, 1), y)

        start = sink(head, starts, depths)
        if not start.valid.any():
            return Fits(depths[:0], starts[:0], depths[:0])
        depths, here = depths[start.valid], Sunk(*(part[start.valid] for part in start))
        left, reach = residuals(here, here.points), np.ones(len(depths))
        for _ in range(_STEPS):
            tangents = np.linalg.svd(here.inward[:, None])[2][:, 1:] * 0.02 * depths[:, None, None]
            nudged = (sink(head, here.points + tangents[:, i], depths) for i in (0, 1))
            slopes = np.stack([residuals(at, here.points) - left for at in nudged], axis=2)
            moves = -(np.linalg.pinv(slopes, rtol=1e-6) @ left[:, :, None])[:, :, 0]
            moves *= reach[:, None] / np.maximum(np.abs(moves).max(axis=1, keepdims=True) / 15, 1)
            there = sink(head, here.points + np.einsum("lt,ltx->lx", moves, tangents), depths)
            trial = residuals(there, here.points)
            better = there.valid & (np.sum(trial**2, axis=1) < np.sum(left**2, axis=1))
            here.points[better], here.inward[better] = there.points[better], there.inward[better]
            left[better], reach = trial[better], np.where(better, 1, reach / 2)
        return Fits(depths, here.points, np.sum(left**2, axis=1) / (y @ y))
