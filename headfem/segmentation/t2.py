"""A T2 of the same person, laid over the T1. CSF is bright in it, and bone is dark."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.spatial.transform import Rotation

from headfem.core.arrays import Bools, Floats
from headfem.geometry.images import Image, centres_of
from headfem.geometry.transforms import affine, moved
from headfem.segmentation.brain import Brain, noise_of
from headfem.segmentation.mixture import fit_bias
from headfem.segmentation.survey import Survey

_PROBES = 8000
_BLURS = (0.004, 0.002, 0.001)  # in m, from which the fit goes on to finer detail
_DEPTH = 0.008  # in m under the brain's hull: the skull, dark in both, must not be blurred in
_SLOW = 0.012  # in m: the width of the local mean that is taken from both scans
_LEAST_LIKENESS = 0.7  # a real pair of one person gives 0.86, and a pair of two people 0.58
_LEAST_COVER = 0.3  # of the brain


@dataclass(frozen=True, eq=False)
class SecondScan:
    """A T2 on the T1's working grid."""

    image: Image  # without its bias field, with white matter at 1, and NaN where it has no data
    levels: Floats  # the brightness of pure CSF, grey and white matter
    noise: float
    voxel: float  # in m: the root mean square of its own voxels' sides


def aligned_t2(t2: Image, survey: Survey, t1_survey: Survey, brain: Brain) -> SecondScan | None:
    """The T2 after a rigid fit, or None if it does not show the same brain."""
    grid = brain.scan.grid
    deep = ~grid.grown(~grid.rounded(brain.grey | brain.white, 0.008, 0.003), _DEPTH)
    to_t2, likeness = _rigid_fit(survey, t1_survey, brain, deep)
    covered = Image(t2.grid, np.ones(t2.grid.shape, np.uint8)).on(grid, to_t2, order=0).values > 0
    if likeness < _LEAST_LIKENESS or covered[brain.white].mean() < _LEAST_COVER:
        return None
    seen = ~grid.grown(~covered, t2.grid.spacing.max())
    image = t2.resampled(grid.spacing.min()).on(grid, to_t2)
    white = brain.white & seen & ~grid.grown(~brain.white, 0.002)
    places = _some_places(brain, white)
    values = image.values / fit_bias(places, image.at(places).astype(float)).on(grid)
    fluid = deep & seen & ~brain.grey & ~brain.white
    levels = [np.percentile(values[fluid], 80), np.median(values[brain.grey & seen]), 1]
    return SecondScan(
        Image(grid, np.where(seen, values, np.nan)),
        np.array(levels),
        noise_of(Image(grid, values), white),
        float(np.sqrt(np.mean(t2.grid.spacing**2))),
    )


def _some_places(brain: Brain, mask: Bools) -> Floats:
    """Voxels (n, 3) of the working grid, in m."""
    chosen = np.random.default_rng(0).choice(np.argwhere(mask), _PROBES)
    return centres_of(brain.scan.grid, chosen)


def _rigid_fit(
    survey: Survey, t1_survey: Survey, brain: Brain, deep: Bools
) -> tuple[Floats, float]:
    """The transform (4, 4) from the T1's frame to the T2's, and how alike they then are.

    Within the brain, what is dark in one is bright in the other, so their correlation is made as
    negative as it can be. The fit starts from the headers, and from the two heads' crowns.
    """
    places = _some_places(brain, deep)
    centre = places.mean(axis=0)
    head = Image(survey.even.grid, survey.head.astype(np.float32))

    def transform(p: Floats) -> Floats:
        """From three angles, and three shifts in units of 0.1 m."""
        return affine(Rotation.from_rotvec(p[:3]).as_matrix(), centre, centre + 0.1 * p[3:])

    def correlation(p: Floats, wanted: Floats, image: Image) -> float:
        there = moved(transform(p), places)
        weights = head.at(there) + 1e-9  # a T2 is often a slab that misses part of the brain
        moments = np.cov(image.at(there), wanted, aweights=weights)
        return float(moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1] + 1e-24))

    shift = survey.centre - t1_survey.centre
    starts = [np.zeros(6), np.r_[0, 0, 0, 10 * shift]]
    for blur in _BLURS:
        given = _detail(t1_survey, blur).at(places), _detail(survey, blur)
        options = {"eps": 1e-3, "maxiter": 40, "ftol": 1e-5}
        fits = [
            optimize.minimize(correlation, start, given, "L-BFGS-B", options=options)
            for start in starts
        ]
        best = min(fits, key=lambda fit: fit.fun)
        starts = [best.x]
    return transform(best.x), -float(best.fun)


def _detail(survey: Survey, blur: float) -> Image:
    """A scan between two scales, so that neither noise nor what is left of the bias counts."""
    scan = survey.even
    inside = Image(scan.grid, survey.depth.values > _SLOW)
    total = Image(scan.grid, scan.values * inside.values).blurred(_SLOW).values
    mean = total / (inside.blurred(_SLOW).values + 1e-6)
    return Image(scan.grid, scan.blurred(blur).values - mean)
