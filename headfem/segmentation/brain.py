"""Grey and white matter in a scan whose bias field is gone."""

from dataclasses import dataclass

import numpy as np

from headfem.core.arrays import Bools, Floats
from headfem.geometry.images import Image, box_round, centres_of, part_of
from headfem.geometry.levels import Grid, Values
from headfem.geometry.masks import bounding_box, largest_part, parts_larger_than, solid
from headfem.geometry.transforms import moved
from headfem.geometry.warp import Warp
from headfem.segmentation.atlas import Atlas
from headfem.segmentation.mixture import Mixture, fit_mixture

_ROOM = 0.016  # in m round the scan, for a skull and a scalp that its edge has cut
_NOISE = 0.035  # against white matter's brightness: more is smoothed away
_SAMPLES = 60_000
_NO_CONTRAST = 0.5  # between grey and white matter, over the sum of their deviations
_FLOOR = 0.05  # of each prior: a person's gyri are not the average's
_THINNEST, _THICKEST = 0.0015, 0.005  # in m, of the cortex
_DURA = 0.0018  # in m: sheets of twice this thickness come off the brain


@dataclass(frozen=True, eq=False)
class Priors:
    """The atlas, bent onto a grid in the scan."""

    grid: Grid
    grey: Values
    white: Values
    brain: Values
    cortex: Bools

    @classmethod
    def on(cls, grid: Grid, warp: Warp, atlas: Atlas) -> "Priors":
        """Bend the atlas on voxels as coarse as its own, and interpolate from there."""
        coarse = Image(grid, np.zeros(grid.shape, np.float32)).resampled(0.002).grid
        places = warp.places(coarse)
        grey, white, brain, cortex = (
            Image(coarse, Image(atlas.grid, values).at(places)).on(grid).values
            for values in (atlas.shares["grey"], atlas.shares["white"], atlas.brain, atlas.cortex)
        )
        return cls(grid, grey, white, brain, cortex > 0.5)


@dataclass(frozen=True, eq=False)
class Brain:
    """Grey and white matter on the working grid, and what they tell of the scan."""

    scan: Image  # without its bias field, and with white matter at 1
    seen: Bools  # where the scan has data
    voxel: float  # the side in m of a cube as large as the scan's own voxels
    grey: Bools
    white: Bools
    cortex: Bools  # where grey matter is cerebral cortex
    levels: Floats  # the brightness of pure CSF, grey and white matter
    noise: float  # its standard deviation in white matter
    contrast: float  # between grey and white matter, over the sum of their deviations
    likeness: float  # the correlation of the brain with the atlas's, once that is bent onto it
    unseen: float  # the share of the atlas's brain that lies beyond the scan

    @property
    def smooth(self) -> Image:
        """The scan with as much blur as its noise calls for."""
        return _denoised(self.scan, self.noise)


def find_brain(scan: Image, warp: Warp, atlas: Atlas) -> Brain:
    """Segment on voxels of 1 mm, or on larger ones where the scan's are much larger."""
    voxel = float(scan.grid.spacing.prod() ** (1 / 3))
    side = float(np.clip(voxel / 1.6, 0.001, 0.002))
    scan, seen = _with_room(scan.resampled(side))
    grid = scan.grid
    near = centres_of(atlas.grid, np.argwhere(atlas.near_brain))
    box = box_round(grid, moved(np.linalg.inv(warp.to_mni), near))
    priors = Priors.on(part_of(grid, box), warp, atlas)
    mixture = brain_mixture(scan.part(box), priors)
    scan = Image(grid, scan.values / mixture.bias.on(grid))
    noise = noise_of(scan.part(box), priors.white > 0.9)
    smooth = _denoised(scan.part(box), noise)
    levels = np.array([pure_csf(smooth, priors), *mixture.means[1:]])
    grey, white, cortex = np.zeros((3, *grid.shape), bool)
    contrast = float(np.diff(mixture.means)[1] / mixture.deviations[1:].sum())
    if contrast > _NO_CONTRAST and levels[0] < levels[1]:
        grey[box], white[box] = brain_tissues(smooth, priors, levels)
    else:  # the checks will refuse this, and the picture then shows where the atlas was put
        white[box] = priors.white > 0.5
        grey[box] = (priors.grey + priors.white > 0.5) & ~white[box]
        contrast = min(contrast, _NO_CONTRAST)
    cortex[box] = priors.cortex
    return Brain(
        scan=scan,
        seen=seen,
        voxel=voxel,
        grey=grey,
        white=white,
        cortex=cortex,
        levels=levels,
        noise=noise,
        contrast=contrast,
        likeness=_likeness(smooth, priors, seen[box]),
        unseen=float(1 - priors.brain[seen[box]].sum() / priors.brain.sum()),
    )


def _denoised(scan: Image, noise: float) -> Image:
    return scan.blurred(scan.grid.spacing.min() * np.clip(0.35 * noise / _NOISE, 0.3, 1))


def _likeness(scan: Image, priors: Priors, seen: Bools) -> float:
    inside = seen & (priors.brain > 0.9)
    expected = priors.white + 0.6 * priors.grey  # as bright as in any T1, over CSF
    found = Image(scan.grid, np.minimum(scan.values, 1)).blurred(0.002)  # fat is no brighter brain
    return float(np.corrcoef(found.values[inside], expected[inside])[0, 1])


def _with_room(scan: Image) -> tuple[Image, Bools]:
    """The scan without its empty margins and with room round it, and where it has data."""
    scan = scan.part(bounding_box(scan.values > 0, 3))
    room = int(_ROOM / scan.grid.spacing.min())
    values = np.pad(np.maximum(scan.values, 0), room)
    grid = Grid(scan.grid.origin - room * scan.grid.axes.sum(axis=1), scan.grid.axes, values.shape)
    return Image(grid, values), np.pad(np.ones(scan.grid.shape, bool), room)


def brain_mixture(scan: Image, priors: Priors) -> Mixture:
    """The mixture of a sample of the brain's voxels."""
    inside = np.flatnonzero((priors.brain > 0.9) & (scan.values > 0))
    chosen = np.random.default_rng(0).choice(inside, min(_SAMPLES, len(inside)), replace=False)
    places = scan.grid.origin + np.column_stack(np.unravel_index(chosen, scan.grid.shape)) @ (
        scan.grid.axes.T
    )
    grey, white = priors.grey.flat[chosen], priors.white.flat[chosen]
    shares = np.column_stack([np.maximum(1 - grey - white, 0), grey, white]) + _FLOOR
    shares = shares / shares.sum(axis=1, keepdims=True)
    return fit_mixture(places, scan.values.flat[chosen].astype(float), shares.astype(float))


def noise_of(scan: Image, white: Bools) -> float:
    """The standard deviation of the noise, from the steps between neighbours in white matter."""
    apart = max(round(0.002 / scan.grid.spacing[0]), 1)  # farther than interpolation reaches
    steps = (scan.values[apart:] - scan.values[:-apart])[white[apart:] & white[:-apart]]
    return float(np.median(np.abs(steps)) / 0.6745 / np.sqrt(2))


def pure_csf(scan: Image, priors: Priors) -> float:
    """The brightness of CSF alone. The mixture's class is mostly voxels that share it with grey."""
    likely = (priors.brain > 0.99) & (priors.grey + priors.white < 0.3)
    return float(np.percentile(scan.values[likely], 25))


def brain_tissues(scan: Image, priors: Priors, levels: Floats) -> tuple[Bools, Bools]:
    """Grey and white matter, given the brightness of pure CSF, grey and white matter.

    A voxel on a border belongs to the tissue that fills most of it, so the thresholds lie half
    way between the levels. The atlas moves them a little, which keeps the deep nuclei grey.
    """
    grid, (csf, grey, white) = scan.grid, levels
    odds = (priors.white - priors.grey) / (priors.white + priors.grey + _FLOOR)
    bright = scan.values > (grey + white) / 2 - 0.2 * (white - grey) * odds
    tissue = (scan.values > (csf + grey) / 2) & (scan.values < 1.25 * white)
    sure = priors.brain > 0.5
    core = bright & tissue & sure
    # Marrow and fat are bright too, but do not join the white matter by more than a thread.
    eroded = ~grid.grown(~core, grid.spacing.max())
    core &= grid.grown(largest_part(eroded), 0.004) | (priors.white > 0.1)
    core = parts_larger_than(core, 3e-8 / grid.spacing.prod())
    deep = ~grid.grown(~sure, _THICKEST)  # where no dura or sinus can be taken for cortex
    nuclei = ~priors.cortex & (priors.grey > 0.3)
    tissue &= grid.grown(sure, 0.003) & (grid.grown(core, _THICKEST) | deep | nuclei)
    body = largest_part(~grid.grown(~tissue, _DURA))
    tissue &= grid.grown(body, _DURA + grid.spacing.max()) | grid.grown(core, 0.002)
    tissue = largest_part(tissue)
    # What was too bright or too far from white matter is brain if the brain closes round it.
    tissue |= solid(tissue) & (scan.values > (csf + grey) / 2)
    # The cortex round the central sulcus is nearly as bright as white matter, but never missing.
    core &= ~(grid.grown(~solid(tissue), _THINNEST) & priors.cortex & (priors.grey > 0.1))
    return tissue & ~core, tissue & core
