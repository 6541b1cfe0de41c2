"""Grey and white matter in a scan whose bias field is gone."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from headfem.core.arrays import Bools, Floats
from headfem.geometry.images import Image
from headfem.geometry.levels import Grid, Values
from headfem.geometry.masks import largest_part, solid
from headfem.segmentation.atlas import Atlas
from headfem.segmentation.mixture import Mixture, fit_mixture
from headfem.segmentation.register import Warp

_SAMPLES = 60_000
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
    core &= grid.grown(largest_part(ndimage.binary_erosion(core)), 0.004) | (priors.white > 0.1)
    parts = ndimage.label(core)[0]
    core &= (np.bincount(parts.ravel()) * grid.spacing.prod() > 3e-8)[parts]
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
