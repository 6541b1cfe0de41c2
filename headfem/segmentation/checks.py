"""Whether a segmentation can be a person's head, and where and how well its skull is known."""

import numpy as np

from headfem.core.arrays import Bools
from headfem.core.errors import listing
from headfem.geometry.transforms import moved
from headfem.segmentation.atlas import CENTRE
from headfem.segmentation.labels import CSF, GREY, WHITE
from headfem.segmentation.layers import DOUBT
from headfem.segmentation.skull import Skull
from headfem.segmentation.tissues import Tissues

_LEAST_LIKENESS = 0.6
# What the heads of people from two years on stay within, with a wide margin.
_RANGES = {
    "the brain's volume in cm³": (600, 2000),
    "the share of white matter in the brain": (0.22, 0.58),
    "the share of CSF within the skull": (0.02, 0.45),
    "the skull's median thickness in mm": (1.9, 12),
    "the scalp's median thickness in mm": (2, 16),
    "the ratio of the greatest to the least stretch onto the template": (1, 1.5),
    # Real scans give 0.71 to 0.83, and one that lies upside down under 0.4.
    "the correlation with the template": (_LEAST_LIKENESS, 1),
    # Real scans give 1.3 to 1.9. One Gaussian cut in two gives about 0.8.
    "the contrast of grey and white matter over their spread": (1, np.inf),
    "the share of the brain that lies beyond the scan": (0, 0.05),
    "the share of the upper skull that lies beyond the scan": (0, 0.15),
    "the share of the upper scalp that lies beyond the scan": (0, 0.4),
    "the share of the upper skull that is in doubt by 3 mm or more": (0, 0.5),
}
# Lengths in m.
_COARSE = 0.002
_DOUBTFUL, _UNKNOWN = 0.0015, 0.003  # expected errors of the skull's thickness
_DOUBTFUL_SHARE = 0.5  # of the thickness itself, which a thin skull reaches sooner
_THINNEST_SCALP = 0.002
# Parts of the vault, by the direction in MNI space from the brain's centre.
_REGIONS = {
    "the crown": (0, 0, 1),
    "the forehead": (0, 0.9, 0.45),
    "the back": (0, -0.95, 0.3),
    "the left side": (-0.9, 0, 0.45),
    "the right side": (0.9, 0, 0.45),
}
_NAMED = 0.15  # the share of a region that must be in doubt for a note to name it


def doubtful(tissues: Tissues) -> Bools:
    """The rays of the vault on which the skull may well be wrong."""
    skull = tissues.skull
    limit = np.minimum(_DOUBTFUL, _DOUBTFUL_SHARE * (skull.outer - skull.inner))
    bare = tissues.scalp < _THINNEST_SCALP  # the skull has taken in the scalp, or the skin is lost
    return skull.vault & ((skull.doubt > limit) | skull.unseen | bare)


def faults_of(tissues: Tissues) -> tuple[str, ...]:
    """Each measure that no head has, in words."""
    counts = np.bincount(tissues.labels.ravel(), minlength=WHITE + 1)
    csf, grey, white = 1e6 * counts[[CSF, GREY, WHITE]] * tissues.scan.grid.spacing.prod()
    stretches = np.linalg.svd(tissues.warp.to_mni[:3, :3], compute_uv=False)
    skull = tissues.skull
    scalp = tissues.scalp[skull.vault]
    measures = (
        grey + white,
        white / (grey + white),
        csf / (csf + grey + white),
        1e3 * skull.thickness,
        1e3 * np.nanmedian(scalp) if np.isfinite(scalp).any() else 0,
        stretches[0] / stretches[-1],
        tissues.brain.likeness,
        tissues.brain.contrast,
        max(tissues.brain.unseen, 0),
        skull.unseen[skull.vault].mean(),
        np.isnan(scalp).mean(),
        np.mean(skull.doubt[skull.vault] >= _UNKNOWN),
    )
    return tuple(
        f"{what} is {value:.3g}, " + (f"over {high:g}" if value > high else f"under {low:g}")
        for (what, (low, high)), value in zip(_RANGES.items(), measures, strict=True)
        if not low <= value <= high
    )


def is_unregistered(tissues: Tissues) -> bool:
    """Whether the template was not found in the scan, from which any other fault follows."""
    return not tissues.brain.likeness >= _LEAST_LIKENESS


def thickness_error(skull: Skull) -> float:
    """The factor by which the skull's median thickness may be off."""
    return float(1 + DOUBT.coverage * skull.doubt[skull.vault].mean() / skull.thickness)


def remarks(name: str, tissues: Tissues, voxel: float) -> list[str]:
    """What a user should know of a result, even one that passes its checks. ``voxel`` is in m."""
    skull = tissues.skull
    said = [
        f"In {name} the upper skull is a median {1e3 * skull.thickness:.1f} mm thick, within a "
        f"factor of {thickness_error(skull):.2f}."
    ]
    marked = doubtful(tissues)
    if regions := _regions_in_doubt(tissues, marked):
        said.append(
            f"In {name} the skull may be wrong over {marked[skull.vault].mean():.0%} of the vault, "
            f"above all at {listing(regions)}. The picture marks where."
        )
    if voxel > 1.01 * _COARSE:
        said.append(
            f"{name} has voxels of {1e3 * voxel:.1f} mm, too coarse to show the folds well."
        )
    if (cut := np.isnan(tissues.scalp[skull.vault]).mean()) > 0.005:
        said.append(f"{name} ends at or within {cut:.0%} of the upper scalp, which is filled in.")
    if tissues.brain.unseen > 0.005:
        said.append(f"{name} misses {tissues.brain.unseen:.0%} of the brain.")
    return said


def _regions_in_doubt(tissues: Tissues, marked: Bools) -> list[str]:
    """The names of the parts of the vault where many rays are marked, the worst first."""
    vault = tissues.skull.vault
    directions = moved(tissues.warp.to_mni, tissues.rays.hull.points[vault]) - CENTRE
    region = np.argmax(directions @ np.transpose(list(_REGIONS.values())), axis=1)
    shares = np.bincount(region, marked[vault]) / np.maximum(np.bincount(region), 1)
    return [list(_REGIONS)[k] for k in np.argsort(-shares) if shares[k] > _NAMED]
