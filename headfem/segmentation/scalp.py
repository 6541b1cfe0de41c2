"""The outline of the head, and the air and bone that lie outside the braincase."""

import numpy as np
from scipy import ndimage

from headfem.core.arrays import Bools, Floats
from headfem.geometry.images import Image, coordinates, part_of
from headfem.geometry.levels import Grid
from headfem.geometry.masks import bounding_box, largest_part
from headfem.segmentation.rays import EDGES, HEIGHTS, Rays

_SKIN = 0.2  # of white matter's brightness: half that of skin
_THINNEST = 0.003  # in m
_EYES, _EYE = np.array([0.035, 0.06, -0.038]), 0.018  # the right one's centre in MNI, its radius


def soft_tissue(scan: Image, far: Bools, blur: float) -> Bools:
    """The voxels that are brighter than the air, of which ``far`` is a sample.

    Voxels of size ``blur`` smear bright skin outwards, and its edge is at half its height.
    """
    air = scan.values[far] if far.any() else np.zeros(1)
    middle = np.median(air)
    threshold = max(_SKIN, middle + 4 * (np.percentile(air, 84) - middle))
    window = 2 * np.maximum(np.rint(blur / scan.grid.spacing), 1).astype(int) + 1
    half = ndimage.maximum_filter(scan.values, window) / 2
    return scan.values > np.minimum(np.maximum(half, threshold), 2 * _SKIN)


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
    x, y, z = coordinates(head.grid, to_mni)
    face = (np.abs(x) < 0.045) & (y > np.where(z < -0.06, -0.02, -0.005)) & (z < 0.005)
    face &= z > -0.1  # lower down it is the mouth, or the hollow under the chin
    face &= (np.abs(x) - _EYES[0]) ** 2 + (y - _EYES[1]) ** 2 + (z - _EYES[2]) ** 2 > _EYE**2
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
    x, y, z = coordinates(grid, to_mni)
    eyes = (np.abs(x) - _EYES[0]) ** 2 + (y - _EYES[1]) ** 2 + (z - _EYES[2]) ** 2 < _EYE**2
    spaces = skull | (dark & ~eyes & (z < 0.01) & grid.grown(skull, 0.012))
    wide = grid.grown(~grid.grown(~spaces, 0.002), 0.002 + grid.spacing.max())
    return largest_part(skull | (spaces & wide))
