"""The outline of the head, and the air and bone that lie outside the braincase."""

from itertools import product
from typing import Any

import numpy as np

from headfem.core.arrays import Bools, Floats, Ints
from headfem.geometry.images import Image, box_round, centres_of, coordinates, part_of
from headfem.geometry.levels import Grid, Values
from headfem.geometry.masks import bounding_box, largest_part
from headfem.geometry.transforms import moved
from headfem.segmentation.rays import EDGES, HEIGHTS, Rays

_SKIN = 0.2  # of white matter's brightness: half that of skin
_THINNEST = 0.003  # in m
_EYES, _EYE = np.array([0.035, 0.06, -0.038]), 0.018  # the right one's centre in MNI, its radius
# The ranges of MNI x, y and z with sinuses. Lower down lie the mouth and the chin's hollow.
_FACE = (-0.045, 0.045), (-0.02, 0.15), (-0.1, 0.005)


def soft_tissue(scan: Image, air: Floats, blur: float) -> Bools:
    """The voxels that are brighter than the air, given a sample of its brightness.

    Voxels of size ``blur`` smear bright skin outwards, and its edge is at half its height.
    """
    middle, upper = np.percentile(air, [50, 84]) if len(air) else (0, 0)
    threshold = max(_SKIN, middle + 4 * (upper - middle))
    soft = scan.values > 2 * _SKIN
    dim = np.flatnonzero((scan.values > threshold) & ~soft)
    reach = np.maximum(np.rint(blur / scan.grid.spacing), 1).astype(int)
    soft.flat[dim] = scan.values.take(dim) > _brightest_near(scan.values, dim, reach) / 2
    return soft


def _brightest_near(values: Values, places: Ints, reach: Ints) -> Values:
    """The greatest value within so many voxels (3,) along each axis of some flat indices."""
    offsets = np.array(list(product(*(range(-n, n + 1) for n in reach))))
    found = values.take(places)
    for shift in offsets @ [values.shape[1] * values.shape[2], values.shape[2], 1]:
        np.maximum(found, values.take(places + shift, mode="clip"), out=found)
    return found


def outline(grid: Grid, soft: Bools, brain: Bools) -> Bools:
    """One solid head. Where the scan's edge cuts it, the cut is its surface."""
    # Bone and air are dark, and the scan's edge or a defacing may have opened them.
    body = largest_part(soft | grid.grown(brain, 0.006))
    return grid.rounded(body, 0.003, 0.002)


def skin_heights(rays: Rays, head: Image, seen: Image) -> tuple[Floats, Bools]:
    """The scalp's height on each ray, and whether the scan's edge comes before it."""
    inside = rays.profiles(Image(head.grid, head.values.astype(np.float32))) > 0.5
    count = len(HEIGHTS) - np.argmax(inside[:, ::-1], axis=1)
    visible = rays.profiles(Image(seen.grid, seen.values.astype(np.float32))) > 0.99
    cut = ~visible[np.arange(len(count)), np.minimum(count + 2, len(HEIGHTS) - 1)]
    return EDGES[count], cut


def sinuses(head: Image, dark: Bools, to_mni: Floats) -> Bools:
    """The air behind the face: dark spaces there that are too wide for bone, and are no eyes."""
    corners = np.array(list(product(*_FACE)))
    box = box_round(head.grid, moved(np.linalg.inv(to_mni), corners))
    x, y, z = coordinates(part_of(head.grid, box), to_mni)
    within = [(low < at) & (at < high) for at, (low, high) in zip((x, y, z), _FACE, strict=True)]
    face = np.zeros(head.grid.shape, bool)
    face[box] = np.all(within, axis=0) & ((y > -0.005) | (z < -0.06)) & ~_in_eyes(x, y, z)
    air = np.zeros_like(face)
    if (face & head.values).any():
        box = bounding_box(face & head.values, 4)
        grid = part_of(head.grid, box)
        # The nose, or the scan's edge, lets the outline into the sinuses.
        closed = grid.rounded(head.values[box], 0.014, 0.002) | head.values[box]
        spaces = face[box] & dark[box] & ~grid.grown(~closed, _THINNEST)
        air[box] = spaces & grid.grown(~grid.grown(~spaces, 0.002), 0.002 + grid.spacing.max())
    return air


def skull_base(grid: Grid, skull: Bools, dark: Bools, to_mni: Floats) -> Bools:
    """The thick bone round the ears and behind the brows: wide dark spaces beside the skull."""
    near = np.flatnonzero(dark & ~skull & grid.grown(skull, 0.012))
    x, y, z = moved(to_mni, centres_of(grid, np.transpose(np.unravel_index(near, grid.shape)))).T
    spaces = skull.copy()
    spaces.flat[near] = (z < 0.01) & ~_in_eyes(x, y, z)
    wide = grid.grown(~grid.grown(~spaces, 0.002), 0.002 + grid.spacing.max())
    return largest_part(skull | (spaces & wide))


def _in_eyes(x: Any, y: Any, z: Any) -> Any:
    """Which of some places in MNI space lie in an eye."""
    return (np.abs(x) - _EYES[0]) ** 2 + (y - _EYES[1]) ** 2 + (z - _EYES[2]) ** 2 < _EYE**2
