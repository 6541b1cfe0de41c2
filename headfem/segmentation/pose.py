"""Where the brain roughly lies in a head. Registration needs this start."""

from itertools import product, repeat

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from headfem.core.arrays import Floats
from headfem.core.parallel import in_threads
from headfem.geometry.images import Image, coordinates
from headfem.geometry.transforms import affine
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
_LIMITS = [(-1, 1)] * 3 + [(-0.6, 0.6)] * 3 + [(np.log(0.55), np.log(1.25))] * 3  # of a pose
_NUDGE = 1e-3  # of each of its numbers, for the slopes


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
    depth = survey.depth
    probes, expected, rim = _probes(atlas)

    def misfits(poses: Floats) -> Floats:
        from_mni = _transforms(poses, centre)[:, :3].mT
        values = smooth.at(probes @ from_mni, outside=1)
        values -= values.mean(axis=1, keepdims=True)
        correlations = values @ expected / np.sqrt(np.sum(values**2, axis=1) + 1e-12)
        depths = depth.at(rim @ from_mni)
        strays = (depths - np.clip(depths, THINNEST_COVER, _DEEPEST)) / 0.01
        return np.asarray(1 - correlations + np.mean(strays**2, axis=1) + 2 * poses[:, 6:].var(1))

    def fit(start: Floats) -> optimize.OptimizeResult:
        def with_slopes(pose: Floats) -> tuple[float, Floats]:
            own, *nudged = misfits(pose + _NUDGE * np.eye(10, 9, -1))
            return own, (np.array(nudged) - own) / _NUDGE

        options = {"maxiter": 30, "ftol": 1e-5}
        return optimize.minimize(
            with_slopes, start, method="L-BFGS-B", jac=True, bounds=_LIMITS, options=options
        )

    starts = [
        np.array([pitch, roll, yaw, 0, ahead, up + 10 * CROWN * (1 - scale), *np.log([scale] * 3)])
        for pitch, roll, yaw, scale, ahead, up in product(
            _NODS, _TILTS, _TILTS, _SCALES, (-0.1, 0, 0.1), (-0.07, 0, 0.07)
        )
    ]
    scores = np.concatenate(in_threads(misfits, np.array_split(starts, len(starts) // 10)))
    fits = in_threads(fit, [starts[best] for best in np.argsort(scores)[:_STARTS]])
    return np.array(_transforms(min(fits, key=lambda fit: fit.fun).x[None], centre)[0])


def _transforms(poses: Floats, centre: Floats) -> Floats:
    """(n, 4, 4) from three angles, three shifts in units of 0.1 m, and three scales' logarithms."""
    linear = Rotation.from_rotvec(poses[:, :3]).as_matrix() * np.exp(poses[:, None, 6:])
    return np.array(list(map(affine, linear, repeat(CENTRE), centre + 0.1 * poses[:, 3:6])))


def _probes(atlas: Atlas) -> tuple[Floats, Floats, Floats]:
    """Places in the atlas, its centred unit vector of values (n,), and places on its rim.

    The places are (n, 4), with ones in the last column.
    """
    places = np.stack(coordinates(atlas.grid, np.eye(4)), axis=-1).astype(float)
    vault = in_vault(places)
    random = np.random.default_rng(0)
    probes = random.choice(places[atlas.height < _DARK_BAND], _PROBES, replace=False)
    rim = random.choice(places[vault & (np.abs(atlas.height) < 0.001)], _RIM_PROBES, replace=False)
    expected = Image(atlas.grid, atlas.t1).blurred(0.002).at(probes).astype(float)
    expected -= expected.mean()
    probes, rim = (np.column_stack([each, np.ones(len(each))]) for each in (probes, rim))
    return probes, expected / np.linalg.norm(expected), rim
