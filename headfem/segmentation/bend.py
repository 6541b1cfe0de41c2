"""Bending the atlas onto a scan, by greedy diffeomorphic steps up their local correlation.

Each step is smoothed and composed with the map so far, which is then smoothed too, as in
Yushkevich's program Greedy. Only the map from the scan to the atlas is needed, so none is
inverted. That makes this ten times quicker than DIPY's symmetric normalisation.
"""

import numpy as np
from scipy import ndimage

from headfem.core.arrays import Floats
from headfem.geometry import separable
from headfem.geometry.images import Image
from headfem.geometry.levels import Values
from headfem.geometry.warp import Warp
from headfem.segmentation.atlas import Atlas

# These were set on simulated scans of the people that benchmarks/mri_scans.py keeps for tuning,
# and on real ones. A more supple map swells the brain into the sagittal sinus.
_LEVELS = ((0.007, 5), (0.0035, 8))  # a voxel in m, and the number of steps on it
# Lengths in voxels.
_WINDOW = 5  # the side of the cube in which two images are correlated
_SMOOTHING = 2.0  # the standard deviation of the Gaussian on each step
_STIFFNESS = 1.1  # and of that on the whole map, after each
_STEP = 0.5  # the farthest that one step moves: too short to fold the map
_TINY = 1e-9  # a variance that rounding cannot tell from zero
_FLAT = 1e-3  # the product of two standard deviations below which a window says nothing


def fit_warp(scan: Image, from_mni: Floats, atlas: Atlas) -> Warp:
    """The map from a coarse scan to the atlas, after the transform (4, 4) from MNI space."""
    finest = scan.on(atlas.brain_box(_LEVELS[-1][0]).grid, from_mni)
    shifts = [Image(finest.grid, np.zeros(finest.grid.shape, np.float32))] * 3
    for side, steps in _LEVELS:
        fixed = finest.resampled(side)
        grid = fixed.grid
        template = atlas.brain_box(side)
        field = np.array([shift.on(grid).values for shift in shifts])
        for _ in range(steps):
            field = _stepped(field, fixed, template)
        shifts = [Image(grid, shift) for shift in field]
    return Warp(np.linalg.inv(from_mni), shifts)


def _stepped(field: Values, fixed: Image, template: Image) -> Values:
    """Shifts (3, *shape) in m on the fixed image's grid, after one more step."""
    grid = fixed.grid
    bent = template.shifted(field)
    forces = _forces(fixed.values, bent)
    step = np.array([separable.blurred(force, np.full(3, _SMOOTHING)) for force in forces])
    step *= np.pad(np.ones(np.array(grid.shape) - 2, np.float32), 1)  # the edge stays
    step *= _STEP / max(np.sqrt(np.sum(step**2, axis=0).max()), 1e-30)
    step = np.tensordot(grid.axes.astype(np.float32), step, 1)
    composed = step + [Image(grid, shift).shifted(step) for shift in field]
    return np.array([separable.blurred(shift, np.full(3, _STIFFNESS)) for shift in composed])


def _forces(fixed: Values, bent: Values) -> Values:
    """How the squared local correlation grows with each voxel's shift, (3, *shape).

    Moving one image is moving the other back, so both count alike.
    """
    window = [ndimage.uniform_filter1d(np.eye(count), _WINDOW, axis=0) for count in fixed.shape]

    def mean(values: Values) -> Values:
        return separable.filtered(values, window)

    fixed_mean = mean(fixed)
    bent_mean = mean(bent)
    covariance = mean(fixed * bent) - fixed_mean * bent_mean
    fixed_variance = np.maximum(mean(fixed**2) - fixed_mean**2, _TINY)
    bent_variance = np.maximum(mean(bent**2) - bent_mean**2, _TINY)
    variances = fixed_variance * bent_variance
    weights = covariance / variances * (variances > _FLAT**2)
    a = fixed - fixed_mean
    b = bent - bent_mean
    forwards = (a - covariance / bent_variance * b) * np.array(np.gradient(bent))
    backwards = (b - covariance / fixed_variance * a) * np.array(np.gradient(fixed))
    return np.asarray(weights * (forwards - backwards))
