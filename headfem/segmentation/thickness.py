"""How thick each layer is expected to be on each ray, before and after its neighbours are seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headfem.core.arrays import Floats, Ints
from headfem.segmentation.atlas import above_the_base
from headfem.segmentation.layers import LAYERS, Tuning
from headfem.segmentation.rays import STEP

SAMPLE = 1e3 * STEP  # in mm
_VAULT, _COVERED, _SCATTER, _BETWEEN_PEOPLE, _ABSENT, _MOST = np.array([a[1:] for a in LAYERS]).T


def longest(layer: int) -> int:
    """The most samples that a layer may hold."""
    return round(float(_MOST[layer]) / SAMPLE)


def size_of(lengths: Floats | Ints) -> Floats:
    """A length in samples on the scale on which it varies normally."""
    return np.log(lengths + 1.0)


def log_student(scores: NDArray[Any], tails: float) -> NDArray[Any]:
    """The log density of Student's t, but for a constant."""
    return -(tails + 1) / 2 * np.log1p(scores**2 / tails)


def under_muscle(mni: Floats) -> Floats:
    """At places (n, 3) in m: 1 under the muscles of the temples and the neck, and 0 on top."""
    x, y, z = mni.T
    temple = (
        np.interp(np.abs(x), [0.04, 0.055], [0, 1])
        * np.interp(y, [-0.07, -0.05], [0, 1])
        * np.interp(z, [0.015, 0.045], [1, 0])
    )
    return np.maximum(temple, np.interp(above_the_base(y, z), [-0.015, 0], [1, 0]))


@dataclass(frozen=True, eq=False)
class Thicknesses:
    """A layer is absent, or has a log-normal length with heavy tails."""

    sizes: Floats  # (rays, layers): the mean of ``size_of`` its length, where it is present
    absent: Floats  # (rays, layers): the chance that it is not
    scatter: Floats  # (layers,): the standard deviation of its size

    @classmethod
    def usual(cls, mni: Floats) -> "Thicknesses":
        """What people have at these places (rays, 3) in MNI space."""
        covered = under_muscle(mni)[:, None]
        sizes = (1 - covered) * size_of(_VAULT / SAMPLE) + covered * size_of(_COVERED / SAMPLE)
        return cls(sizes, np.tile(_ABSENT, (len(mni), 1)), _SCATTER)

    def on(self, rays: Ints) -> "Thicknesses":
        """The expectations of some of the rays."""
        return Thicknesses(self.sizes[rays], self.absent[rays], self.scatter)

    def departures(self, lengths: Ints) -> Floats:
        """How drawn lengths (draws, rays, layers) differ in size and absence, (2, rays, layers)."""
        present = lengths > 0
        sizes = present * (size_of(lengths) - self.sizes)
        return np.array([sizes.mean(axis=0), np.mean(~present, axis=0) - self.absent])

    def surprise(self, lengths: Ints) -> float:
        """The negative log prior of a person who has these lengths (draws, rays, layers)."""
        mean = self.departures(lengths)[0].mean(axis=0)
        return float(np.sum((mean / _BETWEEN_PEOPLE) ** 2) / 2)

    def shifted(self, departures: Floats, tuning: Tuning) -> "Thicknesses":
        """The expectations after mean departures, which count as a few rays against the prior."""
        odds = tuning.thickness_rays * (_BETWEEN_PEOPLE / _SCATTER) ** 2
        sizes = self.sizes + odds / (odds + 1) * departures[0]
        absent = self.absent + tuning.absence * departures[1]
        return Thicknesses(sizes, np.clip(absent, 0, 0.95), self.scatter)

    def log_prior(self, layer: int, tuning: Tuning) -> Floats:
        """The log probability of each length of one layer, (lengths, rays)."""
        sizes = size_of(np.arange(1, longest(layer) + 1))[:, None]
        density = log_student((sizes - self.sizes[:, layer]) / self.scatter[layer], tuning.tails)
        odds = np.exp(density - sizes)  # from a density of sizes to one of lengths
        absent = self.absent[:, layer]
        return np.log(np.vstack([absent, (1 - absent) * odds / odds.sum(axis=0)]) + 1e-12)
