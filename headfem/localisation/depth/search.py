"""Dipoles on layers under the scalp: their gains, and the best one on each layer."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.forward.conductor import Conductor, meshed_head
from headfem.geometry.points import farthest_points
from headfem.head.head import Head
from headfem.localisation.depth.evidence import dipole_residuals, layer_evidence
from headfem.localisation.depth.layers import Sunk, middle, sink

LAYERS = 30  # from the scalp to the middle of the brain: 2.5 to 3 mm apart in an adult
_SPACING = 0.33  # of a layer's dipoles, as a share of its depth: finer than the scalp can tell
_FEWEST, _MOST = 150, 2000  # dipoles on a layer: more than electrodes, and 5 mm apart
_STEPS = 3  # of Gauss-Newton, which starts within half a spacing


class SourceLayer(NamedTuple):
    """Evenly spread places for dipoles at one depth."""

    depth: float
    points: Floats  # (n, 3)
    areas: Floats  # (n,), of the cortex over each: they even out what is left of the spread


def source_layers(head: Head, depths: Floats | None) -> list[SourceLayer]:
    """A layer at each of the depths that lie in the brain."""
    cortex, size = head.cortex, middle(head)[1]
    seeds = cortex.points[farthest_points(cortex.points, min(_MOST, len(cortex.points)))]
    cover = head.scalp.project(seeds).distances
    first = max(cover.min(), size / 20) + size / 300
    given = np.arange(first, 0.9 * size, size / LAYERS) if depths is None else depths
    layers = []
    for depth in given[given < size]:
        area = cortex.areas.sum() * ((size - depth) / (size - first)) ** 2
        count = min(max(int(area / (_SPACING * depth) ** 2), _FEWEST), len(seeds))
        areas = np.bincount(KDTree(seeds[:count]).query(cortex.points)[1], cortex.areas, count)
        above = np.flatnonzero(cover[:count] < depth)
        if (
            len(above)
            and (sunk := sink(head, seeds[above], np.full(len(above), depth))).valid.any()
        ):
            layers.append(SourceLayer(depth, sunk.points[sunk.valid], areas[above[sunk.valid]]))
    if len(layers) < 3:
        raise HeadFemError(
            f"Only {len(layers)} of the depths lie in the brain. Give three or more between "
            f"{first:.3g} and {0.9 * size:.3g} m ({1e3 * first:.0f} and {900 * size:.0f} mm)."
        )
    return layers


class Fits(NamedTuple):
    """The best dipole at each of some rising depths."""

    depths: Floats
    positions: Floats  # (depths, 3)
    unexplained: Floats  # (depths,), the share of the data's power that it leaves


class DepthSearch:
    """The gains of all layers. They serve any data from these electrodes."""

    def __init__(self, conductor: Conductor, index: Ints, layers: list[SourceLayer]) -> None:
        self.head, self._layers = meshed_head(conductor), layers
        self.electrodes = conductor.electrodes.pick([conductor.electrodes.names[i] for i in index])
        self._gain, self.size = lambda at: conductor.gain(at)[index], middle(self.head)[1]
        self.depths = np.array([layer.depth for layer in layers])
        with step(f"Reading the gains of {len(layers)} layers"):
            self._gains = [self._gain(layer.points) for layer in layers]
        flat = (
            (gain * np.sqrt(layer.areas)[:, None]).reshape(len(gain), -1)
            for gain, layer in zip(self._gains, layers, strict=True)
        )
        self._covariances = [gain @ gain.T for gain in flat]  # of each layer's random dipoles

    def layer_curve(self, whitener: Floats, y: Floats) -> Floats:
        """The evidence of whitened data for dipoles all over each of the layers."""
        return np.array([layer_evidence(whitener @ c @ whitener.T, y) for c in self._covariances])

    def explained(self, whitener: Floats, values: Floats, fits: Fits) -> float:
        """The share of a map's power that one dipole explains, at the best place at hand."""
        gains, y = [*self._gains[::3], self._gain(fits.positions)], whitener @ values
        left = (dipole_residuals(np.tensordot(whitener, gain, 1), y) for gain in gains)
        return float(1 - min(np.sum(each**2, axis=1).min() for each in left) / (y @ y))

    def fit_dipoles(self, whitener: Floats, y: Floats) -> Fits:
        """One dipole on each layer, and on finer layers around the best of them."""
        gains = (np.tensordot(whitener, gain, 1) for gain in self._gains)
        misfits = (np.sum(dipole_residuals(gain, y) ** 2, axis=1) for gain in gains)
        pairs = zip(self._layers, misfits, strict=True)
        starts = np.array([layer.points[misfit.argmin()] for layer, misfit in pairs])
        coarse = self._descend(whitener, y, self.depths, starts)
        best = int(coarse.unexplained.argmin())
        around = self.depths[max(best - 1, 0) : best + 2]
        depths = np.linspace(around[:-1], around[1:], 7)[1:-1].T.ravel()
        fine = self._descend(whitener, y, depths, np.tile(coarse.positions[best], (len(depths), 1)))
        order = np.argsort(np.concatenate([coarse.depths, fine.depths]))
        return Fits(*(np.concatenate(pair)[order] for pair in zip(coarse, fine, strict=True)))

    def _descend(self, whitener: Floats, y: Floats, depths: Floats, starts: Floats) -> Fits:
        """Gauss-Newton within each layer, for all layers at once. A step that fails is halved."""
        head = self.head

        def residuals(at: Sunk, otherwise: Floats) -> Floats:
            gain = self._gain(np.where(at.valid[:, None], at.points, otherwise))
            return dipole_residuals(np.tensordot(whitener, gain, 1), y)

        start = sink(head, starts, depths)
        if not start.valid.any():
            return Fits(depths[:0], starts[:0], depths[:0])
        kept = start.valid
        depths, here = depths[kept], Sunk(start.points[kept], start.inward[kept], kept[kept])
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
