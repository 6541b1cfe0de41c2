"""Whether a segmentation can be a person's head, and how well its skull is known."""

import numpy as np

from headfem.segmentation.register import Warp
from headfem.segmentation.tissues import Tissues

# What the heads of people from two years on stay within, with a wide margin.
_RANGES = {
    "the brain's volume in cm³": (600, 2000),
    "the share of white matter in the brain": (0.22, 0.58),
    "the share of CSF within the skull": (0.04, 0.42),
    "the skull's median thickness in mm": (2.3, 11),
    "the scalp's median thickness in mm": (2, 16),
    "the ratio of the greatest to the least stretch onto the template": (1, 1.45),
    # Real scans give 0.8 to 0.85, and one that lies upside down about 0.5.
    "the correlation with the template": (0.65, 1),
    # Real scans give 1.4 to 1.8. One Gaussian cut in two gives about 0.8.
    "the contrast of grey and white matter over their spread": (1, np.inf),
    "the share of the brain that lies beyond the scan": (0, 0.05),
    "the share of the upper skull that lies beyond the scan": (0, 0.05),
    "the share of the upper scalp that lies beyond the scan": (0, 0.3),
}
_COARSE = 0.002  # in m
_UNCLEAR = 0.0015  # in m: about half the depth of CSF, over which an unseen inner skull may lie
_CLEAR = 0.0005  # in m: how well a border that shows is placed, on voxels of 1 mm


def faults_of(tissues: Tissues, warp: Warp) -> tuple[str, ...]:
    """Each measure that no head has, in words."""
    counts = np.bincount(tissues.labels.ravel(), minlength=7)
    csf, grey, white = 1e6 * counts[3:6] * tissues.scan.grid.spacing.prod()
    skull, stretches = tissues.skull, np.linalg.svd(warp.to_mni[:3, :3], compute_uv=False)
    scalp = tissues.scalp[skull.vault]
    measures = (
        grey + white,
        white / (grey + white),
        csf / (csf + grey + white),
        1e3 * np.median((skull.outer - skull.inner)[skull.vault]),
        1e3 * np.median(scalp[np.isfinite(scalp)]) if np.isfinite(scalp).any() else 0,
        stretches[0] / stretches[-1],
        warp.likeness,
        tissues.contrast,
        max(tissues.unseen, 0),
        skull.unseen[skull.vault].mean(),
        np.isnan(scalp).mean(),
    )
    return tuple(
        f"{what} is {value:.3g}, " + (f"over {high:g}" if value > high else f"under {low:g}")
        for (what, (low, high)), value in zip(_RANGES.items(), measures, strict=True)
        if not low <= value <= high
    )


def thickness_error(tissues: Tissues, voxel: float) -> float:
    """The factor by which the skull's thickness may be off, on voxels of this size in m."""
    skull = tissues.skull
    edge = _CLEAR * max(voxel / 0.001, 1)
    inner = np.where(skull.unclear, max(_UNCLEAR, edge), edge)[skull.vault].mean()
    thickness = np.median((skull.outer - skull.inner)[skull.vault])
    return float(1 + 2 * np.hypot(inner, edge) / thickness)


def remarks(name: str, tissues: Tissues, voxel: float) -> list[str]:
    """What a user should know of a result, even one that passes its checks."""
    skull = tissues.skull
    said = [
        f"In {name}, bone cannot be told from CSF over {skull.unclear[skull.vault].mean():.0%} of "
        "the upper skull, where usual thicknesses decide. The skull's thickness is known within a "
        f"factor of {thickness_error(tissues, voxel):.2f}."
    ]
    if voxel > 1.01 * _COARSE:
        said.append(
            f"{name} has voxels of {1e3 * voxel:.1f} mm, too coarse to show the folds well."
        )
    if (cut := np.isnan(tissues.scalp[skull.vault]).mean()) > 0.005:
        said.append(f"{name} ends at or within {cut:.0%} of the upper scalp, which is filled in.")
    if tissues.unseen > 0.005:
        said.append(f"{name} misses {tissues.unseen:.0%} of the brain.")
    return said
