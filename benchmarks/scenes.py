"""Simulated people whose heads differ from the model that headfem is given.

The truth comes from the exact series or from a finer mesh, and the model is a coarse mesh. A person
may have another skull, misplaced electrodes and the brain's background on top of sensor noise.
"""

import pickle
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

import headfem as hf

SKULLS = (0.5, 2**-0.5, 1.0, 2**0.5, 2.0)  # the true conductivity over the model's
WIDER_SKULLS = (1 / 3, *SKULLS, 3.0)
POOL, SPREAD = 60, 20  # single dipoles, and sets of 40, for each skull


class Pool(NamedTuple):
    """Sources in one person: POOL single dipoles, then SPREAD sets of 40 if the skull is right."""

    positions: np.ndarray  # (POOL, 3)
    scalp: np.ndarray  # (points of the true scalp, sources) in V
    cortex: np.ndarray  # (points of the model's cortex, sources) in V


class Scene(NamedTuple):
    maps: np.ndarray  # (electrodes, sources), each source's exact share of the data
    cortex: np.ndarray  # their sum on the cortex, against the electrodes' mean
    positions: np.ndarray


class World:
    """A model with 64 electrodes, and the people who are taken for it. ``seed`` places sources."""

    def __init__(self, name, seed, data=None, cache=None):
        self.name, self.seed, self._data, self._cache, self._pools = name, seed, data, cache, {}
        self.spheres = hf.SphereModel((0.080, 0.086, 0.092), (0.33, 0.0066, 0.33))
        if name == "spheres":
            self.head = hf.mesh_spheres(self.spheres, "coarse")
            self.cap = hf.Electrodes(map(str, range(64)), 0.092 * hf.spiral_points(64, -0.2))
        else:
            self.head = self._sample("coarse")
            self.cap = hf.align_electrodes(self.head, "biosemi64").electrodes
        self.fields = hf.electrode_fields(self.head, self.cap)
        self.cap = self.fields.electrodes

    def _sample(self, resolution):
        files = sorted(Path(self._data, "mne-sample/subjects/sample/bem").glob("*.surf"))
        return hf.mesh_surfaces(files, conductivities=(0.3, 0.006, 0.3), resolution=resolution)

    @cached_property
    def _fine(self):
        return hf.mesh_spheres(self.spheres) if self.name == "spheres" else self._sample("medium")

    @cached_property
    def scalp(self):
        return self._kept("scalp", lambda: self._fine.scalp)

    @cached_property
    def _background(self):
        grid = self.head.source_space(spacing=0.009)
        grid = grid[self.head.cortex.project(grid).distances > 0.006]
        places = np.random.default_rng(self.seed).choice(grid, 400, replace=False)
        return hf.lead_field(self.fields, None, places).gain.reshape(len(self.cap), -1)

    def _kept(self, name, make):
        if self._cache is None:
            return make()
        path = Path(self._cache, f"{self.name}-{self.seed}-{name}.pickle")
        if not path.exists():
            path.write_bytes(pickle.dumps(make()))
        return pickle.loads(path.read_bytes())

    def pool(self, skull):
        if skull not in self._pools:
            self._pools[skull] = self._kept(f"{skull:.2f}", lambda: self._solved(skull))
        return self._pools[skull]

    def _solved(self, skull):
        rng, cortex = np.random.default_rng([self.seed, round(100 * skull)]), self.head.cortex
        # All lie under the cap: single dipoles 12 to 30 mm under the inner skull, others to 50 mm.
        high = self.cap.positions[
            self.cap.positions[:, 2] > np.quantile(self.cap.positions[:, 2], 0.25)
        ]
        count, spread = (POOL + 200, SPREAD) if skull == 1 else (POOL, 0)
        feet = cortex.project(rng.choice(high, count) + rng.normal(0, 0.012, (count, 3))).points
        inward = np.average(cortex.points, 0, cortex.areas) - feet
        depths = rng.uniform(0.012, np.where(np.arange(count) < POOL, 0.03, 0.05))
        places = feet + inward * (depths / np.linalg.norm(inward, axis=1))[:, None]
        moments = np.zeros((count, 3, POOL + spread))
        for k in range(POOL + spread):
            which = [k] if k < POOL else POOL + rng.choice(200, 40, replace=False)
            turned = rng.standard_normal((len(which), 3))
            moments[which, :, k] = 2e-8 * turned / np.linalg.norm(turned, axis=1, keepdims=True)
        if self.name == "spheres":
            person = hf.SphereModel(self.spheres.radii, (0.33, 0.0066 * skull, 0.33))
            gains = (person.dipole_gain(at.points, places) for at in (self.scalp, cortex))
            return Pool(places[:POOL], *(np.tensordot(gain, moments, 2) for gain in gains))
        person = self._fine.with_conductivities({"skull": 0.006 * skull})
        field = hf.potential_field(person, hf.Dipoles(places, moments))
        return Pool(places[:POOL], field.scalp, person.cortex.sampler(cortex.points) @ field.cortex)

    def scene(self, rng, count, skull=1.0, placement=0.0):
        """``count`` dipoles at least 30 mm apart, or one of the spread sets for a count of 40."""
        pool, which = self.pool(skull), [POOL + rng.integers(SPREAD)]
        while count < 40:
            which = rng.choice(POOL, count, replace=False)
            apart = np.linalg.norm(pool.positions[which, None] - pool.positions[which], axis=2)
            if count > 3 or np.sum(apart < 0.03) == count:
                break
        sites = self.cap.positions + rng.normal(0, placement / 2**0.5, (len(self.cap), 3))
        maps = self.scalp.sampler(sites) @ pool.scalp[:, which]
        cortex = pool.cortex[:, which].sum(axis=1) - maps.sum(axis=1).mean()
        return Scene(maps - maps.mean(axis=0), cortex, pool.positions[which if count < 40 else []])

    def noise(self, rng, white, background, samples=1):
        """(electrodes, samples), with these root mean squares of its two parts."""
        smooth = self._background @ rng.standard_normal((self._background.shape[1], samples))
        smooth *= background / smooth.std()
        return smooth + white * rng.standard_normal(smooth.shape)

    def noisy(self, rng, values, white=0.05, background=0.1):
        """One map, with noise as a share of its own size."""
        return values + values.std() * self.noise(rng, white, background)[:, 0]
