"""From a registered scan to a tissue for each voxel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from headfem.core.arrays import Bools, Floats
from headfem.core.log import step
from headfem.geometry.images import Image, coordinates, part_of
from headfem.geometry.levels import Grid
from headfem.geometry.masks import bounding_box, solid
from headfem.geometry.transforms import moved
from headfem.head.anatomy import numbered_tissues
from headfem.segmentation import scalp
from headfem.segmentation.atlas import Atlas, above_the_base
from headfem.segmentation.brain import Priors, brain_mixture, brain_tissues, noise_of, pure_csf
from headfem.segmentation.rays import Rays
from headfem.segmentation.register import Warp
from headfem.segmentation.skull import Skull, find_skull

NAMES = numbered_tissues("mcx")  # 1 scalp, 2 skull, 3 csf, 4 grey, 5 white, 6 air
_ROOM = 0.016  # in m round the scan, for a skull and a scalp that its edge has cut
_NOISE = 0.035  # against white matter's brightness: more is smoothed away


@dataclass(frozen=True, eq=False)
class Tissues:
    """Labels on the working grid, and what was measured on the way."""

    scan: Image  # without its bias field, and with white matter at 1
    labels: NDArray[np.uint8]
    cortex: Bools  # where grey matter is cerebral cortex
    skull: Skull
    scalp: Floats  # its thickness on each ray in m, or NaN where the scan ends first
    contrast: float  # between grey and white matter, over the sum of their deviations
    unseen: float  # the share of the atlas's brain that lies beyond the scan


def find_tissues(scan: Image, warp: Warp, atlas: Atlas) -> Tissues:
    """Segment on voxels of 1 mm, or on larger ones where the scan's are much larger."""
    voxel = float(scan.grid.spacing.prod() ** (1 / 3))
    side = float(np.clip(voxel / 1.6, 0.001, 0.002))
    scan, seen = _with_room(scan.resampled(side))
    grid = scan.grid
    with step("Finding grey and white matter"):
        # The shift by 1 m makes all that lies beyond the atlas far from the brain.
        height = Image(atlas.grid, atlas.height - 1).on(grid, warp.to_mni, order=0).values + 1
        box = bounding_box(height < 0.012)
        priors = Priors.on(part_of(grid, box), warp, atlas)
        mixture = brain_mixture(scan.part(box), priors)
        scan = Image(grid, scan.values / mixture.bias(grid))
        noise = noise_of(scan.part(box), priors.white > 0.9)
        smooth = scan.blurred(side * np.clip(0.35 * noise / _NOISE, 0.3, 1))
        noise = noise_of(smooth.part(box), priors.white > 0.9)
        csf = pure_csf(smooth.part(box), priors)
        grey, white, cortex = np.zeros((3, *grid.shape), bool)
        levels = np.array([csf, *mixture.means[1:]])
        grey[box], white[box] = brain_tissues(smooth.part(box), priors, levels)
        cortex[box] = priors.cortex
    with step("Finding the skull and the scalp"):
        _, y, z = coordinates(grid, warp.to_mni)
        air = seen & (height > 0.028) & (above_the_base(y, z) > 0.02)
        soft = scalp.soft_tissue(smooth, air, voxel)
        head = Image(grid, scalp.outline(grid, soft, grey | white))
        rays = Rays.round(Image(grid, grey | white))
        skin, cut = scalp.skin_heights(rays, head, Image(grid, seen))
        profiles = rays.profiles(Image(grid, np.where(seen, smooth.values, np.nan)), np.nan)
        mni = moved(warp.to_mni, rays.hull.points)
        skull = find_skull(rays, profiles, np.where(cut, 1, skin), mni, csf, noise)
        head = Image(grid, scalp.covered(rays, skull, skin, cut, head, seen))
        dark = seen & (smooth.values < max((csf + skull.level) / 2, skull.level + 2 * noise))
        labels = _layers(rays, skull, head, grey | white, dark, warp.to_mni)
    labels[grey], labels[white] = 4, 5
    return Tissues(
        scan=scan,
        labels=labels,
        cortex=cortex,
        skull=skull,
        scalp=np.where(cut, np.nan, skin - skull.outer),
        contrast=float(np.diff(mixture.means)[1] / mixture.deviations[1:].sum()),
        unseen=float(1 - priors.brain[seen[box]].sum() / priors.brain.sum()),
    )


def _layers(
    rays: Rays, skull: Skull, head: Image, brain: Bools, dark: Bools, to_mni: Floats
) -> NDArray[np.uint8]:
    """The labels of scalp, skull and air, with CSF all through the skull's cavity."""
    grid, whole = head.grid, head.values
    inner = solid(rays.within(skull.inner, grid) | brain)
    outer = rays.within(skull.outer, grid) | grid.grown(inner, max(0.0015, grid.spacing.max()))
    air = scalp.sinuses(head, dark & ~grid.grown(inner, 0.003), to_mni)
    bone = scalp.skull_base(grid, outer, dark & ~air & ~grid.grown(~whole, 0.004), to_mni)
    whole = solid(whole | grid.grown(air, 0.003) | grid.grown(bone, grid.spacing.max()))
    return np.select([inner, air, bone, whole], np.array([3, 6, 2, 1], np.uint8))


def _with_room(scan: Image) -> tuple[Image, Bools]:
    """The scan without its empty margins and with room round it, and where it has data."""
    scan = scan.part(bounding_box(scan.values > 0, 3))
    room = int(_ROOM / scan.grid.spacing.min())
    values = np.pad(np.maximum(scan.values, 0), room)
    grid = Grid(scan.grid.origin - room * scan.grid.axes.sum(axis=1), scan.grid.axes, values.shape)
    return Image(grid, values), np.pad(np.ones(scan.grid.shape, bool), room)
