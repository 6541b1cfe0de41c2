"""The affine fit of the atlas to a scan. This is the only user of DIPY."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from headfem.core.arrays import Floats
from headfem.geometry.images import Image, affine_of
from headfem.segmentation.atlas import Atlas

_MOST_STRETCH = 1.3  # of the pose, by the affine fit. Real scans need under 1.1
_RIM = 0.006  # in m: the dark band round the brain that the affine fit sees


@contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("dipy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def fit_affine(scan: Image, pose: Floats, atlas: Atlas) -> Floats:
    """The transform (4, 4) from MNI space to the scan, by mutual information in the brain."""
    from dipy.align.imaffine import AffineRegistration, MutualInformationMetric
    from dipy.align.transforms import AffineTransform3D

    fixed = atlas.brain_box(0.005)
    mask = Image(atlas.grid, (atlas.height < _RIM).astype(np.float32)).on(fixed.grid).values > 0.5
    moving = scan.blurred(0.0015).on(fixed.grid, pose)
    # The optimiser takes steps of one size in all twelve numbers. With the brain's radius as the
    # unit of length, a shift moves it as far as a shear does.
    unit = np.diag([1 / 0.06] * 3 + [1])
    voxels = unit @ affine_of(fixed.grid)
    fit = AffineRegistration(
        metric=MutualInformationMetric(nbins=24),
        level_iters=[60],
        sigmas=[0],
        factors=[1],
        options={"ftol": 1e-5},
        verbosity=0,
    )
    with _quietly():
        found = fit.optimize(
            fixed.values,
            moving.values,
            AffineTransform3D(),
            None,
            static_grid2world=voxels,
            moving_grid2world=voxels,
            static_mask=mask.astype(np.int32),
        )
    stretches = np.linalg.svd(found.affine[:3, :3], compute_uv=False)
    if np.abs(np.log(stretches)).max() > np.log(_MOST_STRETCH):
        return pose  # it found no brain there; the checks will say so, on a picture that is upright
    return pose @ np.linalg.solve(unit, found.affine) @ unit
