"""Where the brain roughly lies in a head. Registration needs this start."""

from itertools import product

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from headfem.core.arrays import Floats
from headfem.geometry.images import Image, coordinates
from headfem.geometry.transforms import affine, moved
from headfem.segmentation.atlas import CENTRE, Atlas, in_vault
from headfem.segmentation.survey import BRIGHTEST, CROWN, THINNEST_COVER, Survey

# Lengths in m.
_PROBES, _RIM_PROBES = 3000, 300
_DARK_BAND = 0.004  # round the brain's mask: even a child's CSF and skull are as wide
_DEEPEST = 0.028  # of the brain's vault, under the skin
_TILTS = np.radians([-25, 0, 25])
_NODS = np.radians([-45, -22, 0, 22, 45])  # people lie with their chins up or down as well
_SCALES = (0.75, 0.85, 0.95)  # of a brain against ICBM152's, from a toddler's to an adult's
_STARTS = 4


def find_pose(survey: Survey, atlas: Atlas) -> Floats:
    """The transform (4, 4) from MNI space to a T1, from a search of tilts, sizes and heights.

    The atlas's brain and the dark band round it are correlated with the scan. That alone would
    let the brain swell to the skin, which has dark air round it. So the air is painted as bright
    as the scalp, and the brain's rim is held at a plausible depth.
    """
    grid = survey.even.grid
    painted = np.where(ndimage.binary_erosion(survey.head, border_value=1), survey.even.values, 1)
    smooth = Image(grid, np.minimum(painted, BRIGHTEST)).blurred(0.002)
    centre = survey.centre
    probes, expected, rim = _probes(atlas)

    def transform(p: Floats) -> Floats:
        """From three angles, three shifts in units of 0.1 m, and three logarithms of scales."""
        linear = Rotation.from_rotvec(p[:3]).as_matrix() * np.exp(p[6:])
        return affine(linear, CENTRE, centre + 0.1 * p[3:6])

    def misfit(p: Floats) -> float:
        from_mni = transform(p)
        values = smooth.at(moved(from_mni, probes), outside=1)
        values -= values.mean()
        correlation = values @ expected / np.sqrt(values @ values + 1e-12)
        depths = survey.depth.at(moved(from_mni, rim))
        strays = (depths - np.clip(depths, THINNEST_COVER, _DEEPEST)) / 0.01
        return float(1 - correlation + np.mean(strays**2) + 2 * np.var(p[6:]))

    starts = [
        np.array([pitch, roll, yaw, 0, ahead, up + 10 * CROWN * (1 - scale), *np.log([scale] * 3)])
        for pitch, roll, yaw, scale, ahead, up in product(
            _NODS, _TILTS, _TILTS, _SCALES, (-0.1, 0, 0.1), (-0.07, 0, 0.07)
        )
    ]
    limits = [(-1, 1)] * 3 + [(-0.6, 0.6)] * 3 + [(np.log(0.55), np.log(1.25))] * 3
    options = {"eps": 1e-3, "maxiter": 30, "ftol": 1e-5}
    fits = [
        optimize.minimize(misfit, start, method="L-BFGS-B", bounds=limits, options=options)
        for start in sorted(starts, key=misfit)[:_STARTS]
    ]
    return transform(min(fits, key=lambda fit: fit.fun).x)


def _probes(atlas: Atlas) -> tuple[Floats, Floats, Floats]:
    """Places (n, 3) in the atlas, its centred unit vector of values (n,), and places on its rim."""
    places = np.stack(coordinates(atlas.grid, np.eye(4)), axis=-1).astype(float)
    vault = in_vault(places)
    random = np.random.default_rng(0)
    probes = random.choice(places[atlas.height < _DARK_BAND], _PROBES, replace=False)
    rim = random.choice(places[vault & (np.abs(atlas.height) < 0.001)], _RIM_PROBES, replace=False)
    expected = Image(atlas.grid, atlas.t1).blurred(0.002).at(probes).astype(float)
    expected -= expected.mean()
    return probes, expected / np.linalg.norm(expected), rim
