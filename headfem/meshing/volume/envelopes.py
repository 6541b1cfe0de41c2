"""The smooth nested boundaries in a label volume: cortex, inner skull, outer skull and scalp."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from headfem.core.arrays import Bools
from headfem.core.errors import HeadFemError
from headfem.core.parallel import in_threads
from headfem.geometry.levels import Grid, LevelSet, Values
from headfem.geometry.masks import bounding_box, largest_part, solid
from headfem.head.anatomy import CONTENTS
from headfem.meshing.volume.segmentation import Segmentation, beside

# Lengths in m.
_ROOM = 0.01  # round the head, for the layers that are added where the box cuts it off
_REACH = 0.007  # of the signed distances: the least layers, and the blur's tail
_BLUR = 0.0015  # a voxel and a half, which takes out the staircase
_LEAST = {"fluid": 0.001, "bone": 0.0015, "soft": 0.0015}  # each layer's thickness
# Gaps and spurs thinner than twice these radii are left to the cells' own labels.
_ROUNDING = {
    "brain": (0.008, 0.003),
    "fluid": (0.003, 0.003),
    "bone": (0.003, 0.003),
    "soft": (0.003, 0.002),
}


def cropped(
    volume: Segmentation, names: Mapping[int, str]
) -> tuple[Segmentation, Bools, list[str]]:
    """The head alone with room round it, the voxels within its skin, and what was wrong."""
    air = volume.mask(names, "air")
    tissue = (volume.labels > 0) & ~air
    if not volume.mask(names, *CONTENTS).any():
        raise HeadFemError(f"{volume.name} has no brain. Name a label brain, grey or white.")
    if air[:: air.shape[0] - 1, :: air.shape[1] - 1, :: air.shape[2] - 1].sum() < 3:
        tissue |= air  # it is no background, as SPM's is, but the sinuses
    head, repairs = solid(largest_part(tissue)), []
    if stray := np.count_nonzero(tissue & ~head):
        count = ndimage.label(tissue & ~head)[1]
        repairs.append(
            f"{count:,} islands ({stray:,} voxels) lie outside the head, and are dropped"
        )
    sides = [np.take(head, end, axis) for axis in range(3) for end in (0, -1)]
    if cut := sum(map(np.count_nonzero, sides)):
        repairs.append(f"the box cuts the head off at {cut:,} voxels, where it is closed")
    box = bounding_box(head)
    room = np.ceil(_ROOM / np.linalg.norm(volume.affine[:3, :3], axis=0)).astype(int) + 2
    affine = volume.affine.copy()
    affine[:, 3] = affine @ [*(np.array([side.start for side in box]) - room), 1]
    labels = np.pad(volume.labels[box] * head[box], np.c_[room, room])
    return (
        replace(volume, labels=labels, affine=affine),
        np.pad(head[box], np.c_[room, room]),
        repairs,
    )


def envelopes(volume: Segmentation, names: Mapping[int, str], head: Bools) -> dict[str, LevelSet]:
    """The outside of each layer by its role, from the inside out, with the least thickness kept.

    The inner skull stays where the labels have it. The cortex gives way inwards, and the outer
    skull and the scalp outwards.
    """
    grid = Grid(volume.affine[:3, 3], volume.affine[:3, :3], volume.labels.shape)
    own = {kind: volume.mask(names, kind) for kind in _ROUNDING}
    contents = own["brain"] | own["fluid"]
    within = {
        "brain": own["brain"],
        "fluid": contents,
        "bone": contents | own["bone"],
        "soft": head,
    }

    def distance(kind: str) -> Values:
        plain = kind == "brain" and not own["fluid"].any()
        body = _rounded(grid, within[kind], *_ROUNDING["fluid" if plain else kind])
        if not body.any():
            raise HeadFemError(
                f"The {kind} labels of {volume.name} make no solid body. Check the tissues."
            )
        return grid.signed_distance(body, _REACH)

    kinds = [kind for kind in within if own[kind].any()]
    distances = dict(zip(kinds, in_threads(distance, kinds), strict=True))
    if "brain" in distances and "fluid" in distances:
        distances["brain"] = np.maximum(distances["brain"], distances["fluid"] + _LEAST["fluid"])
    inner = distances.get("fluid", distances.get("brain"))
    for kind in ("bone", "soft"):
        if kind in distances and inner is not None:
            inner = distances[kind] = np.minimum(distances[kind], inner - _LEAST[kind])
    blur = np.maximum(_BLUR, 0.7 * grid.spacing)
    shapes = in_threads(lambda kind: LevelSet.smoothed(grid, distances[kind], blur), kinds)
    return dict(zip(kinds, shapes, strict=True))


def _rounded(grid: Grid, mask: Bools, closing: float, opening: float) -> Bools:
    box, body = bounding_box(mask), np.zeros_like(mask)
    body[box] = grid.rounded(mask[box], closing, opening)
    return body


def label_faults(volume: Segmentation, names: Mapping[int, str], head: Bools) -> list[str]:
    """Where the labels leave the skull or the scalp open. Labels in a wrong order are refused."""
    own = {kind: volume.mask(names, kind) for kind in ("bone", "soft")}
    name, contents = volume.name, volume.mask(names, *CONTENTS)
    skin, faults = head & beside(~head), []
    if own["soft"].any():
        if np.count_nonzero(skin & (contents | own["bone"])) > 0.6 * np.count_nonzero(skin):
            raise HeadFemError(
                f"Most of the outside of {name} is brain, CSF or bone, so the tissues do not match "
                "its labels, or it was resampled linearly. Check which label is which."
            )
        if bare := np.count_nonzero(own["bone"] & skin):
            faults.append(f"{bare:,} voxels of bone touch the air outside, and are covered")
    if own["bone"].any():
        leaks = np.count_nonzero(contents & beside(own["soft"] | ~head))
        if leaks > 0.7 * np.count_nonzero(contents & beside(~contents)):
            raise HeadFemError(
                f"The skull of {name} does not lie round its brain, so the tissues do not match "
                "its labels. Check which label is which."
            )
        if leaks:
            faults.append(f"{leaks:,} voxels of CSF or brain touch scalp, and get bone between")
    return faults
