"""Dipoles on layers under the scalp, and their gains."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.core.memo import Latest, derived
from headfem.forward.conductor import Conductor, meshed_head
from headfem.geometry.points import farthest_points
from headfem.head.head import Head
from headfem.localisation.depth.evidence import dipole_residuals, layer_evidence
from headfem.localisation.depth.layers import middle, sink

LAYERS = 30  # from the scalp to the middle of the brain: 2.5 to 3 mm apart in an adult
_SPACING = 0.33  # of a layer's dipoles, as a share of its depth: finer than the scalp can tell
_FEWEST = 150  # dipoles on a layer: more than electrodes
_MOST = 2000  # 5 mm apart


class SourceLayer(NamedTuple):
    """Evenly spread places for dipoles at one depth."""

    depth: float
    points: Floats  # (n, 3)
    areas: Floats  # (n,), of the cortex over each: they even out what is left of the spread


def source_layers(head: Head, depths: Floats | None) -> list[SourceLayer]:
    """A layer at each of the depths that lie in the brain."""
    cortex = head.cortex
    size = middle(head)[1]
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
        if not len(above):
            continue
        sunk = sink(head, seeds[above], np.full(len(above), depth))
        if sunk.valid.any():
            layers.append(SourceLayer(depth, sunk.points[sunk.valid], areas[above[sunk.valid]]))
    if len(layers) < 3:
        raise HeadFemError(
            f"Only {len(layers)} of the depths lie in the brain. Give three or more between "
            f"{first:.3g} and {0.9 * size:.3g} m ({1e3 * first:.0f} and {900 * size:.0f} mm)."
        )
    return layers


class LayerGains:
    """The gains of all layers. They serve any data from a conductor's electrodes."""

    def __init__(self, conductor: Conductor, depths: tuple[float, ...] | None) -> None:
        self.head = meshed_head(conductor)
        self.size = middle(self.head)[1]  # the depth of the brain's middle
        self._layers = source_layers(self.head, None if depths is None else np.array(depths))
        self.depths = np.array([layer.depth for layer in self._layers])
        with step(f"Reading the gains of {len(self._layers)} layers"):
            self._gains = [conductor.gain(layer.points) for layer in self._layers]
        self._covariances = []  # of each layer's random dipoles
        for gain, layer in zip(self._gains, self._layers, strict=True):
            columns = (gain * np.sqrt(layer.areas)[:, None]).reshape(len(gain), -1)
            self._covariances.append(columns @ columns.T)

    def layer_curve(self, matrix: Floats, y: Floats) -> Floats:
        """The evidence for dipoles all over each layer, if ``matrix`` whitens the gain as y is."""
        return np.array([layer_evidence(matrix @ c @ matrix.T, y) for c in self._covariances])

    def best_places(self, matrix: Floats, y: Floats) -> Floats:
        """The place (layers, 3) of each layer where one dipole explains the most."""
        pairs = zip(self._layers, self._gains, strict=True)
        return np.array([layer.points[misfits(matrix, gain, y).argmin()] for layer, gain in pairs])


def misfits(matrix: Floats, gain: Floats, y: Floats) -> Floats:
    """The share (places,) of y's power that the best dipole at each place of a gain leaves."""
    residuals = dipole_residuals(np.tensordot(matrix, gain, 1), y)
    return np.asarray(np.sum(residuals**2, axis=1) / (y @ y))


def layer_gains(conductor: Conductor, depths: tuple[float, ...] | None) -> LayerGains:
    """Those of a conductor, which keeps the latest."""
    return derived(conductor, _latest_layers).get(depths, lambda: LayerGains(conductor, depths))


def _latest_layers(_: Conductor) -> Latest[tuple[float, ...] | None, LayerGains]:
    return Latest()
