"""Finding the head in a scan, whatever its contrast, and refusing a contrast that is not T1's."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.geometry.images import Image, coordinates
from headfem.geometry.masks import largest_part, solid
from headfem.geometry.transforms import affine, moved
from headfem.segmentation.atlas import CENTRE, Atlas, above_the_base

_PROBES = 3000
_CROWN = 0.085  # in m: the top of an adult's scalp, above the brain's centre
_TILTS = np.radians([-25, 0, 25])
_NODS = np.radians([-45, -22, 0, 22, 45])  # people lie with their chins up or down as well
_SCALES = (0.75, 0.85, 0.95)  # of a brain against ICBM152's, from a toddler's to an adult's
_STARTS = 4


@dataclass(frozen=True, eq=False)
class Pose:
    """Where the head roughly lies."""

    from_mni: Floats  # (4, 4), in m
    even: Image  # the scan on coarse voxels, with most of its bias field divided out


def find_pose(name: str, scan: Image, atlas: Atlas) -> Pose:
    """Search tilts, sizes and heights for the place where the atlas's tissues explain the scan.

    Each tissue may have any brightness, so that a T2 or a bare brain is found too, and can be
    refused by name. Registration needs this start, as it only finds the nearest optimum.
    """
    even, centre = _evened(name, scan.resampled(0.003))
    probes, shares = _probes(atlas)
    basis = np.linalg.qr(shares - shares.mean(axis=0))[0]
    smooth = even.blurred(0.002)

    def transform(p: Floats) -> Floats:
        """From three angles, three shifts in units of 0.1 m, and three logarithms of scales."""
        linear = Rotation.from_rotvec(p[:3]).as_matrix() * np.exp(p[6:])
        return affine(linear, CENTRE, centre + 0.1 * p[3:6])

    def unexplained(p: Floats) -> float:
        values = smooth.at(moved(transform(p), probes))
        values = values - values.mean()
        misfit = 1 - np.sum((values @ basis) ** 2) / (values @ values + 1e-12)
        return float(misfit + 0.5 * np.var(p[6:]))

    starts = [
        np.array([pitch, roll, yaw, 0, ahead, up + 10 * _CROWN * (1 - scale), *np.log([scale] * 3)])
        for pitch, roll, yaw, scale, ahead, up in product(
            _NODS, _TILTS, _TILTS, _SCALES, (-0.1, 0, 0.1), (0, 0.1)
        )
    ]
    limits = [(-1, 1)] * 3 + [(-0.6, 0.6)] * 3 + [(np.log(0.55), np.log(1.25))] * 3
    options = {"eps": 1e-3, "maxiter": 30, "ftol": 1e-5}
    fits = [
        optimize.minimize(unexplained, start, method="L-BFGS-B", bounds=limits, options=options)
        for start in sorted(starts, key=unexplained)[:_STARTS]
    ]
    return Pose(transform(min(fits, key=lambda fit: fit.fun).x), even)


def _evened(name: str, scan: Image) -> tuple[Image, Floats]:
    """The scan over its local mean, and where an adult's brain would be centred under its crown."""
    values = np.maximum(scan.values, 0)
    bright = values > 0.25 * values[values > values.mean()].mean()
    head = ndimage.binary_opening(solid(ndimage.binary_closing(np.pad(bright, 3))), iterations=2)
    if np.count_nonzero(head) * scan.grid.spacing.prod() < 2e-4:
        raise HeadFemError(f"{name} shows nothing of a head's size. Give a T1 of the whole head.")
    head = largest_part(head)[3:-3, 3:-3, 3:-3]
    total, count = (Image(scan.grid, v * (head & bright)).blurred(0.03) for v in (values, 1))
    mean = (total.values + 1e-4 * values[head & bright].mean()) / (count.values + 1e-4)
    places = np.column_stack([axis[head] for axis in coordinates(scan.grid, np.eye(4))])
    crown = np.percentile(places[:, 2], 99.95)
    x, y, _ = places[places[:, 2] > crown - 0.1].mean(axis=0)
    # Fat can be several times as bright as brain, and would draw the fit to itself.
    even = np.minimum(values / mean, 1.6).astype(np.float32)
    return Image(scan.grid, even), np.array([x, y, crown - _CROWN], float)


def _probes(atlas: Atlas) -> tuple[Floats, Floats]:
    """Places (n, 3) where all heads are alike, and each tissue's share there (n, tissues)."""
    x, y, z = coordinates(atlas.grid, np.eye(4))
    alike = atlas.height < np.where(above_the_base(y, z) > 0, 0.026, 0.005)
    chosen = np.random.default_rng(0).choice(np.flatnonzero(alike), _PROBES, replace=False)
    shares = [Image(atlas.grid, share).blurred(0.002).values for share in atlas.shares.values()]
    places, shares_there = (
        np.column_stack([v.flat[chosen] for v in s]) for s in ((x, y, z), shares)
    )
    return places.astype(float), shares_there.astype(float)


def check_contrast(name: str, scan: Image, from_mni: Floats, atlas: Atlas) -> None:
    """Refuse a scan whose tissues, where the atlas has them, are not as bright as in a T1."""
    x, y, z = coordinates(atlas.grid, np.eye(4))
    vault = above_the_base(y, z) > 0

    def values(where: np.ndarray) -> Floats:
        places = np.column_stack([x[where], y[where], z[where]])[::3]
        found = scan.at(moved(from_mni, places), outside=np.nan)
        return found[np.isfinite(found)] if np.isfinite(found).any() else np.zeros(1)

    def between(low: float, high: float) -> Floats:
        return values(vault & (atlas.height > low) & (atlas.height < high))

    white, grey = (np.median(values(atlas.shares[kind] > 0.8)) for kind in ("white", "grey"))
    ventricles = np.median(values((atlas.shares["csf"] > 0.8) & (atlas.height < -0.02)))
    give = "Give a T1-weighted scan of the whole head"
    if np.percentile(between(0.007, 0.016), 70) < 0.1 * white:
        raise HeadFemError(
            f"{name} is skull-stripped: there is nothing round the brain. {give}, such as "
            "FreeSurfer's T1.mgz. If it does show a scalp, its header has up or forward wrong."
        )
    if abs(ventricles / max(white, 1e-9) - 1) < 0.1 and np.median(between(0, 0.007)) > 1.1 * white:
        raise HeadFemError(f"{name} looks like a CT: bone is bright, and the brain even. {give}.")
    if grey > white:
        kind = "a T2" if ventricles > white else "a T2-FLAIR, or an infant's scan"
        raise HeadFemError(
            f"{name} looks like {kind}: its white matter is darker than its grey matter. {give}. "
            "If it is one, check that its header says which way is up."
        )
    if np.median(between(0.024, 0.03)) > 0.4 * white:
        raise HeadFemError(
            f"No head was found in {name} with dark air round it. If it is an MP2RAGE, remove the "
            "background noise. Otherwise check that its header says which way is up."
        )
