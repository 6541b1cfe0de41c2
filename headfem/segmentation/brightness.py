"""How bright each tissue round the brain is in one scan, and so what a ray's samples should be."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from headfem.core.arrays import Floats, Ints
from headfem.segmentation.layers import BRIGHTNESS, LAYERS, Tuning
from headfem.segmentation.rays import HEIGHTS, STEP

TISSUES = tuple(BRIGHTNESS["T1"])
# (layers and the air beyond, tissues): the two tables of the skull are one tissue.
_TISSUE_OF = np.eye(len(TISSUES), dtype=np.float32)[
    [TISSUES.index(tissue) for tissue in (*(layer.tissue for layer in LAYERS), "air")]
]
_FINEST = 0.001  # in m: the working grid's voxel
_PROBIT = 1.7  # with this slope, the logistic function is within 0.01 of the normal integral


@dataclass(frozen=True, eq=False)
class Channel:
    """One scan along the rays. White matter's brightness is 1."""

    weighting: str  # "T1" or "T2"
    profiles: Floats  # (rays, heights), NaN where the scan has no data
    levels: Floats  # of pure CSF, grey and white matter
    noise: float
    voxel: float  # in m

    @property
    def resolution(self) -> float:
        """The side of a voxel, in samples."""
        return max(self.voxel, _FINEST) / STEP

    def weights(self, tuning: Tuning) -> Floats:
        """The share of an independent measurement that each sample is, (rays, heights)."""
        return np.isfinite(self.profiles) / (tuning.independent * self.resolution)

    def shares(self, ends: Ints, places: Floats, tuning: Tuning) -> Floats:
        """Each tissue's share (..., places, tissues) of samples, given the ends (..., layers)."""
        distances = np.float32(places[..., None] - ends[..., None, :])
        past = special.expit(_PROBIT / (tuning.blur * self.resolution) * distances)
        return -np.diff(past, prepend=1, append=0) @ _TISSUE_OF


@dataclass(frozen=True, eq=False)
class Contrast:
    """The brightness of ``TISSUES`` in one channel, each (tissues,)."""

    means: Floats
    deviations: Floats

    @classmethod
    def usual(cls, channel: Channel, fat: float) -> "Contrast":
        """The contrast to start from, with a T1's fat and marrow times a factor."""
        means, _, deviations = _prior(channel)
        fatty = np.isin(TISSUES, ("marrow", "fat")) & (channel.weighting == "T1")
        factors = np.where(fatty, fat, 1)
        return cls(factors * means, np.sqrt(factors) * deviations)

    @classmethod
    def learnt(cls, channel: Channel, ends: Ints, tuning: Tuning) -> "Contrast":
        """The contrast that best explains a channel, given the layers' ends (rays, layers)."""
        expected, between_scans, within_scan = _prior(channel)
        known = np.isfinite(channel.profiles)
        shares = channel.shares(ends, np.arange(0.5, len(HEIGHTS), dtype=float), tuning)[known]
        values = channel.profiles[known]
        variances = channel.noise**2 + shares**2 @ within_scan**2
        # Errors of the model are common to all rays, which so count as only a few.
        weights = tuning.brightness_rays / len(ends) * channel.weights(tuning)[known] / variances
        normal = (shares.T * weights) @ shares + np.diag(between_scans**-2)
        means = np.linalg.solve(normal, (weights * values) @ shares + expected / between_scans**2)
        squares = (values - shares @ means) ** 2 - channel.noise**2
        found = optimize.nnls(shares**2 / variances[:, None], squares / variances)[0]
        # A tissue varies in proportion to its signal, so a dark one cannot pass for a bright one.
        least = tuning.least_variation * within_scan
        most = least + tuning.most_variation * np.maximum(means, 0)
        return cls(means, np.clip(np.sqrt(found), least, most))

    def surprise(self, channel: Channel, tuning: Tuning) -> float:
        """The negative log prior of this contrast, for one ray."""
        expected, between_scans, _ = _prior(channel)
        scores = (self.means - expected) / between_scans
        return float(scores @ scores / (2 * tuning.brightness_rays))

    def samples(self, channel: Channel, ends: Ints, places: Floats, tuning: Tuning) -> Floats:
        """The mean and the variance (2, ..., places) of samples, given the ends (..., layers)."""
        shares = channel.shares(ends, places, tuning)
        mean = shares @ self.means
        slip = tuning.edge / (1e3 * STEP) * np.gradient(mean, axis=-1)
        return np.array([mean, channel.noise**2 + shares**2 @ self.deviations**2 + slip**2])


def _prior(channel: Channel) -> tuple[Floats, Floats, Floats]:
    """Each tissue's usual mean, and its deviations between scans and within one."""
    table = np.array(list(BRIGHTNESS[channel.weighting].values()))
    return table[:, :3] @ channel.levels, table[:, 3], table[:, 4]
