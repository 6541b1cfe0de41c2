"""From the brain outwards to a tissue for each voxel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from headfem.core.arrays import Bools, Floats
from headfem.geometry.images import Image, centres_of, coordinates
from headfem.geometry.masks import solid
from headfem.geometry.transforms import moved
from headfem.geometry.warp import Warp
from headfem.meshing.labels import FORAMEN_RADIUS
from headfem.segmentation import scalp
from headfem.segmentation.atlas import Atlas, above_the_base, in_vault
from headfem.segmentation.brain import Brain
from headfem.segmentation.brightness import Channel
from headfem.segmentation.clipping import with_caps
from headfem.segmentation.labels import AIR, CSF, GREY, SCALP, SKULL, WHITE
from headfem.segmentation.rays import HEIGHTS, Rays
from headfem.segmentation.skull import Skull, find_skull
from headfem.segmentation.t2 import SecondScan

# Lengths in m.
_THINNEST_SKULL, _THINNEST_SCALP = 0.0015, 0.003
_FACE = 0.03  # under the vault, a ray whose skin is farther goes into the face or the neck
_BASE = 0.014  # and is followed this far
_STEM = np.array([0, -0.042, 0])  # in MNI space, over where the brainstem leaves the skull
_STUMP = 0.008  # the brainstem's lowest part, whose middle marks the foramen
_TENTORIUM = -0.04  # the MNI z under which the back of the skull holds only the cerebellum
_UNDER_THE_SKULL = 0.014  # how far below that a scan must reach to show the foramen


@dataclass(frozen=True, eq=False)
class Tissues:
    """Labels on the working grid, and what was measured on the way."""

    labels: NDArray[np.uint8]
    brain: Brain
    warp: Warp
    rays: Rays
    skull: Skull
    scalp: Floats  # its thickness on each ray in m, or NaN where the scan ends first
    foramen: Floats | None  # (3,) in m: the foramen magnum's centre, if the scan shows it

    @property
    def scan(self) -> Image:
        """The T1 without its bias field, and with white matter at 1."""
        return self.brain.scan


def find_tissues(brain: Brain, t2: SecondScan | None, warp: Warp, atlas: Atlas) -> Tissues:
    """Put CSF, skull, air and scalp round a brain."""
    grid, to_mni = brain.scan.grid, warp.to_mni
    smooth = brain.smooth
    matter = brain.grey | brain.white
    _, y, z = coordinates(grid, to_mni)
    soft = scalp.soft_tissue(smooth, _air(smooth, brain.seen, to_mni, atlas), brain.voxel)
    head = scalp.outline(grid, soft, matter)

    rays = Rays.round(Image(grid, matter))
    feet = moved(to_mni, rays.hull.points)
    skin, cut = scalp.skin_heights(rays, Image(grid, head), Image(grid, brain.seen))
    skull = find_skull(rays, channels_of(brain, t2, rays, feet, skin), feet)

    head = with_caps(grid, head, brain.seen, to_mni[2, :3] / np.linalg.norm(to_mni[2, :3]))
    head = solid(head | rays.within(skull.outer + _THINNEST_SCALP, grid))
    bone = skull.levels["bone"]
    dark = brain.seen & (smooth.values < max((brain.levels[0] + bone) / 2, bone + brain.noise))
    # Under the vault the brain has lobes and a stem that the smooth skull does not follow.
    kept = matter & (above_the_base(y, z) < 0)
    labels = _layers(rays, skull, Image(grid, head), kept, dark, to_mni)
    within = labels == CSF
    # The atlas often ends short of the cerebellum's underside, which the skull now bounds.
    underside = (z < _TENTORIUM) & (y < _STEM[1]) & grid.grown(matter, _STUMP)
    underside &= smooth.values > (brain.levels[0] + 2 * brain.levels[1]) / 3
    labels[(brain.grey | underside) & within] = GREY
    labels[brain.white & within] = WHITE
    foramen = _foramen(brain, to_mni)
    if foramen is not None:
        _open(Image(grid, labels), foramen, to_mni)
    thickness = np.where(cut, np.nan, skin - skull.outer)
    return Tissues(labels, brain, warp, rays, skull, thickness, foramen)


def _air(scan: Image, seen: Bools, to_mni: Floats, atlas: Atlas) -> Floats:
    """A sample of the scan's brightness far above the brain."""
    some = (slice(None, None, 2),) * 3
    sample = scan.part(some)
    _, y, z = coordinates(sample.grid, to_mni)
    far = (atlas.height_on(sample.grid, to_mni) > 0.03) & (above_the_base(y, z) > 0.02)
    return sample.values[far & seen[some]]


def channels_of(
    brain: Brain, t2: SecondScan | None, rays: Rays, feet: Floats, skin: Floats
) -> list[Channel]:
    """The scans along the rays, as far as the skull's layers can explain them."""
    scan = Image(brain.scan.grid, np.where(brain.seen, brain.scan.values, np.nan))
    channels = [Channel("T1", rays.profiles(scan, np.nan), brain.levels, brain.noise, brain.voxel)]
    if t2 is not None:
        profiles = rays.profiles(t2.image, np.nan)
        channels.append(Channel("T2", profiles, t2.levels, t2.noise, t2.voxel))
    endless = skin > np.where(in_vault(feet), HEIGHTS[-8], _FACE)
    for channel in channels:
        channel.profiles[np.ix_(endless, HEIGHTS > _BASE)] = np.nan
    return channels


def _layers(
    rays: Rays, skull: Skull, head: Image, brain: Bools, dark: Bools, to_mni: Floats
) -> NDArray[np.uint8]:
    """The labels of scalp, skull and air, with CSF all through the skull's cavity."""
    grid, whole = head.grid, head.values
    inner = solid(rays.within(skull.inner, grid) | brain)
    least = max(_THINNEST_SKULL, grid.spacing.max())
    outer = rays.within(skull.outer, grid) | grid.grown(inner, least)
    air = scalp.sinuses(head, dark & ~grid.grown(inner, 0.003), to_mni)
    bone = scalp.skull_base(grid, outer, dark & ~air & ~grid.grown(~whole, 0.004), to_mni)
    whole = solid(whole | grid.grown(air, 0.003) | grid.grown(bone, grid.spacing.max()))
    return np.select([inner, air, bone, whole], np.array([CSF, AIR, SKULL, SCALP], np.uint8))


def _foramen(brain: Brain, to_mni: Floats) -> Floats | None:
    """The lower end of the brainstem, if the scan shows the cord going on under it."""
    places = centres_of(brain.scan.grid, np.argwhere(brain.grey | brain.white))
    offsets = moved(to_mni, places) - _STEM
    stem = np.hypot(offsets[:, 0], offsets[:, 1]) < FORAMEN_RADIUS
    if not stem.any():
        return None
    lowest = stem & (offsets[:, 2] < offsets[stem, 2].min() + _STUMP)
    end = places[lowest].mean(axis=0)
    down = np.linalg.solve(to_mni[:3, :3], [0, 0, -1])
    canal = end + _UNDER_THE_SKULL * down + np.random.default_rng(0).normal(0, 0.004, (200, 3))
    # The cord fills only part of the canal, and bends with the neck.
    return end if np.percentile(brain.scan.at(canal), 85) > brain.levels[:2].mean() else None


def _open(labels: Image, foramen: Floats, to_mni: Floats) -> None:
    """Make the bone under the brainstem soft tissue."""
    bone = np.flatnonzero(labels.values == SKULL)
    places = centres_of(labels.grid, np.transpose(np.unravel_index(bone, labels.grid.shape)))
    x, y, z = to_mni[:3, :3] @ (places - foramen).T
    labels.values.flat[bone[(x**2 + y**2 < FORAMEN_RADIUS**2) & (z < 0)]] = SCALP
