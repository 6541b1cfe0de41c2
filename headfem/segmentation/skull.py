"""The two sides of the skull, from the brightness along rays out of the brain.

A ray crosses CSF, the inner table, perhaps marrow, the outer table, and scalp. Compact bone is
the darkest of these in a T1. Each pair of heights for the inner and the outer skull has a cost:
how ill the samples suit their layers, and how unusual the thicknesses are. Neighbouring rays pool
their costs, and the heights are the means under exp(-cost).
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from headfem.core.arrays import Bools, Floats
from headfem.segmentation.atlas import above_the_base
from headfem.segmentation.rays import HEIGHTS, STEP, Rays

# Lengths in m. The usual thicknesses are round figures for adults, and only weak priors.
_MOST_CSF, _MOST_SKULL = 0.012, 0.024  # the heights of the inner and the outer skull
_USUAL_CSF, _USUAL_SCALP = 0.002, 0.005
_THINNEST, _LEAST_SCALP = 0.002, 0.0025
_TABLE = 2  # samples, at least, on each side of the marrow
_FAINTEST = 0.04  # the least step in brightness that shows the inner skull
_SOFT = 0.4  # the brightness of muscle and skin at their darkest, against white matter's


@dataclass(frozen=True, eq=False)
class Skull:
    """Heights in m above the brain's hull, for each ray."""

    inner: Floats
    outer: Floats
    level: float  # the brightness of compact bone, against white matter's
    vault: Bools  # the rays that leave through the top of the head
    unclear: Bools  # those on which the scan does not show where CSF ends and bone begins
    unseen: Bools  # those that leave the scan before they reach the skull


def find_skull(
    rays: Rays, profiles: Floats, skin: Floats, mni: Floats, csf: float, noise: float
) -> Skull:
    """Fit the layers to profiles (rays, heights), which are NaN where the scan has no data.

    ``skin`` is the scalp's height on each ray, and ``mni`` each ray's foot in MNI space. ``csf``
    and ``noise`` are brightnesses, against white matter's.
    """
    x, y, z = mni.T
    vault = above_the_base(y, z) > 0.01
    darkest = np.nan_to_num(profiles[:, HEIGHTS < 0.01], nan=1).min(axis=1)
    bone = min(float(np.median(darkest[vault])) + noise, 0.75 * csf)
    # Under the temporal and the neck's muscles the bone is thin, and has next to no marrow.
    temple = _ramp(np.abs(x), 0.04, 0.055) * _ramp(z, 0.045, 0.025) * _ramp(y, -0.07, -0.05)
    thin = np.maximum(temple, _ramp(above_the_base(y, z), 0, -0.015))
    fluid, table, scalp = _misfits(profiles, csf, bone, noise)
    beyond = (skin - _LEAST_SCALP)[:, None] < HEIGHTS
    scalp[beyond], table[beyond] = 0, 3
    # Below the vault a dark ray may run on through an eye or a sinus.
    scalp[np.ix_(~vault, HEIGHTS > 0.009)] = 0
    # Marrow shares its voxels with bone, so it is seldom as bright as the scalp over it.
    brightest = np.fmax.reduce(profiles, axis=1, initial=_SOFT, keepdims=True)
    glow = _ramp(np.nan_to_num(profiles) / brightest, 0.6, 0.9)
    marrow = np.where(beyond, 3, 0.04 + 0.36 * glow + 0.9 * thin[:, None])
    marrow = np.where(np.isnan(profiles), table, marrow)
    costs = _costs(fluid, table, marrow, scalp)
    inner, outer = (STEP * index for index in np.indices(costs.shape[1:]))
    usual = (0.0065 - 0.0025 * thin)[:, None, None]
    thickness = np.maximum(outer - inner, STEP)
    costs += np.log(thickness / usual) ** 2 / (2 * 0.5**2)
    costs += np.log((inner + 0.001) / (_USUAL_CSF + 0.001)) ** 2 / (2 * 0.6**2)
    costs += (np.maximum(outer + _USUAL_SCALP - skin[:, None, None], 0) / 0.0015) ** 2 / 2
    costs = np.minimum(costs - costs.min(axis=(1, 2), keepdims=True), 8)  # no ray outvotes many
    costs = rays.mean @ costs.reshape(len(costs), -1).astype(np.float32)
    odds = np.exp(-2 * (costs - costs.min(axis=1, keepdims=True)))
    odds *= (thickness >= _THINNEST).ravel()
    odds /= odds.sum(axis=1, keepdims=True)
    heights, spreads = [], []
    for side in (inner.ravel(), outer.ravel()):
        mean = odds @ side
        spreads.append(np.sqrt(np.maximum(odds @ side**2 - mean**2, 0)))
        heights.append(rays.smoothed(mean, 1 / (spreads[-1] + 0.001) ** 2, 2))
    edge = np.rint(heights[0] / STEP).astype(int)[:, None] + [-2, 1]
    before, after = np.take_along_axis(np.nan_to_num(profiles), np.maximum(edge, 0), axis=1).T
    unclear = (spreads[0] > 0.001) | (rays.mean @ (before - after) < max(noise, _FAINTEST))
    unseen = np.isnan(np.take_along_axis(profiles, edge[:, 1:], axis=1)[:, 0])
    outside = np.maximum(heights[1], heights[0] + _THINNEST)
    return Skull(heights[0], outside, bone, vault, unclear | unseen, unseen)


def _ramp(values: Floats, start: float, end: float) -> Floats:
    return np.clip((values - start) / (end - start), 0, 1)


def _misfits(profiles: Floats, csf: float, bone: float, noise: float) -> list[Floats]:
    """The cost of each sample as CSF, as compact bone and as scalp."""
    known = np.isfinite(profiles)
    values = np.nan_to_num(profiles)
    # A table as thin as a voxel, between marrow and fat, is a valley that is not quite dark.
    rim = ndimage.grey_closing(values, (1, 9))
    valley = _ramp(values / np.maximum(rim, _SOFT), 0.85, 0.45)
    dark = np.maximum(_ramp(values, _SOFT + 0.05, _SOFT - 0.2), valley)
    # So is suppressed fat, between the galea and the skin, but far less so than the bone under it.
    above_bone = values - np.minimum.accumulate(values, axis=1)
    dark *= 1 - _ramp(rim, 0.5, 0.7) * _ramp(above_bone, 0.12, 0.28)
    as_bone = _ramp(values, (csf + bone) / 2 + noise + 0.02, (csf + bone) / 2 - noise - 0.02)
    # The dura and veins, brighter than CSF, lie inside the skull. Fat does not.
    fluid = 0.6 * as_bone + _ramp(values, 0.55, 0.9) * _ramp(HEIGHTS, 0.001, 0.003)
    fluid += 0.6 * _ramp(values / np.maximum(rim, 0.01), 0.95, 0.7) * (values < csf)
    table = 0.15 * (1 - as_bone) + 1.7 * (1 - dark)
    return [np.where(known, cost, 0.2) for cost in (fluid, table, 2 * dark)]


def _costs(fluid: Floats, table: Floats, marrow: Floats, scalp: Floats) -> Floats:
    """The least cost (rays, inner, outer) of the samples, wherever the marrow lies between."""
    first, last = round(_MOST_CSF / STEP), round(_MOST_SKULL / STEP)
    fluid, table, saving, scalp = (
        np.pad(np.cumsum(cost[:, : last - 1], axis=1), ((0, 0), (1, 0)))
        for cost in (fluid, table, marrow - table, scalp)
    )
    costs = (fluid - table)[:, :first, None] + (table - scalp)[:, None]
    for inner in range(first):
        run = saving[:, inner + _TABLE : -_TABLE]
        best = np.minimum.accumulate(run - np.maximum.accumulate(run, axis=1), axis=1)
        costs[:, inner, inner + 2 * _TABLE :] += best
        costs[:, inner, : inner + 1] = 1e3
    return costs
