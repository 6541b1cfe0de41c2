"""Scans with a known answer, simulated from BrainWeb's anatomical models (Aubert-Broche 2006).

Each tissue gets a brightness and a texture. The head is then tilted and scaled, averaged over the
scan's voxels, multiplied by a bias field and given Rician noise. Lengths are in mm.
"""

import zlib
from dataclasses import dataclass, field

import nibabel
import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from headfem.geometry.images import Image, grid_of
from headfem.geometry.masks import largest_part, solid
from headfem.segmentation.rays import START, STEP

TUNED_ON = ("06", "41", "43", "46", "49", "52")
HELD_OUT = ("18", "42", "45", "47", "50", "53")

AIR, CSF, GREY, WHITE, FAT, MUSCLE, SKIN, BONE, VESSEL, ROUND_FAT, DURA, MARROW = range(12)
# From those classes to 1 scalp, 2 skull, 3 CSF, 4 grey and 5 white.
TISSUES = np.uint8([0, 3, 4, 5, 1, 1, 1, 2, 3, 1, 3, 2])
# Each class's brightness, in the order above.
WEIGHTINGS = {
    "T1": (0, 0.2, 0.64, 1, 1.6, 0.55, 0.6, 0.05, 0.45, 1.0, 0.42, 0.75),
    "T2": (0, 3.2, 1.4, 1, 2.0, 0.6, 0.9, 0.08, 0.4, 1.4, 0.7, 1.2),
    "FLAIR": (0, 0.2, 1.3, 1, 1.6, 0.6, 0.8, 0.08, 0.4, 1.2, 0.8, 1.0),
    "PD": (0, 1.25, 1.2, 1, 1.3, 0.85, 0.9, 0.08, 0.5, 1.1, 0.9, 0.9),
}
TEXTURE = np.array([0, 0.1, 0.04, 0.02, 0.15, 0.12, 0.12, 0.2, 0.2, 0.15, 0.2, 0.3])


@dataclass(frozen=True)
class Kind:
    """How a person is altered, and how they are scanned."""

    levels: dict = field(default_factory=dict)  # brightnesses that differ from the weighting's
    voxel: float = 1.0
    noise: float = 0.03  # against white matter's brightness
    bias: float = 0.1  # the standard deviation of the field's logarithm over the box
    scale: float = 1.0
    atrophy: float = 0.0  # by which the brain's crown sinks
    thinning: float = 0.0  # the share of its thickness that the skull loses
    width: float = np.inf  # of the field of view, from left to right
    layered_fat: bool = False  # one sheet between galea and skin, where the models have patches
    fat_shift: float = 0.0  # chemical shift, upwards
    noisy_air: bool = False


KINDS = {
    "plain": Kind(),
    "bright fat": Kind({FAT: 2.4, ROUND_FAT: 1.6, MARROW: 1.4}, layered_fat=True, fat_shift=1),
    "dim fat": Kind({FAT: 0.7, ROUND_FAT: 0.6, MARROW: 0.35, CSF: 0.25}, voxel=1.2),
    "no fat": Kind({FAT: 0.2, ROUND_FAT: 0.3, MARROW: 0.15, CSF: 0.12}, layered_fat=True),
    "atrophy": Kind(atrophy=6, layered_fat=True),
    "child": Kind({MARROW: 0.45, GREY: 0.72}, scale=0.85, thinning=0.25, layered_fat=True),
    "bias": Kind(bias=0.35, noise=0.05),
    "2 mm": Kind(voxel=2, noise=0.02, layered_fat=True),
    "clipped": Kind(width=154, voxel=1.5),
    "MP2RAGE": Kind({CSF: 0.1, GREY: 0.55, FAT: 1.2}, bias=0, noisy_air=True),
}


@dataclass(frozen=True)
class Person:
    """Classes on voxels of 1 mm, with the transforms (4, 4) to MNI space and to the scanner."""

    classes: np.ndarray
    to_mni: np.ndarray
    affine: np.ndarray


def generator(*words):
    return np.random.default_rng(zlib.crc32(" ".join(words).encode()))


def person_of(data, number, name):
    """One of the twelve, with the anatomy that a kind of scan asks for, lying a little askew."""
    kind = KINDS[name]
    image = nibabel.load(data / f"people/person{number}_classes.nii.gz")
    classes = np.asarray(image.dataobj)
    if kind.atrophy:
        classes = with_atrophy(classes, kind.atrophy)
    if kind.thinning:
        classes = with_thin_skull(classes, kind.thinning)
    if kind.layered_fat:
        classes = with_layered_fat(classes)
    degrees = generator(number, name).normal(0, [8, 3, 3])
    turn = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    return Person(classes, image.affine, from_matvec(kind.scale * turn) @ image.affine)


def cavity_of(tissues):
    """The inside of the skull. Vessels in the scalp are no part of it."""
    return solid(largest_part(ndimage.binary_opening(tissues >= 3)))


def true_heights(tissues, affine, rays):
    """Where rays leave the inner skull, the outer skull and the scalp of labels, (3, rays) in m."""
    grid = grid_of(np.diag([1e-3, 1e-3, 1e-3, 1]) @ affine, tissues.shape)
    cavity = cavity_of(tissues)
    heights = []
    for mask in (cavity, cavity | (tissues == 2), tissues > 0):
        share = rays.profiles(Image(grid, solid(mask)).blurred(0.7 * grid.spacing))
        inside = np.clip(4 * share - 1.5, 0, 1)  # a border is where the share is a half
        heights.append(START + STEP * inside.sum(axis=1))
    return np.array(heights)


def with_atrophy(classes, sinking):
    """The brain shrinks towards its base, by that much at the crown and half of it at the sides."""
    brain = np.isin(classes, (GREY, WHITE))
    base = np.array([90, 108, 50])
    growth = 1 + sinking / np.array([140, 140, 100])
    small = ndimage.affine_transform(classes * brain, growth, base * (1 - growth), order=0)
    emptied = np.where(brain, CSF, classes).astype(np.uint8)
    return np.where((small > 0) & (emptied == CSF), small, emptied)


def with_thin_skull(classes, thinning):
    """The skull and the scalp are pressed towards the cavity, over the vault alone."""
    height, nearest = ndimage.distance_transform_edt(
        ~cavity_of(TISSUES[classes]), return_indices=True
    )
    places = np.indices(classes.shape, np.float32)
    vault = np.clip((places[2] - 30) / 30, 0, 1)
    deeper = np.minimum(height, 6) * thinning / (1 - thinning) * vault
    places += (places - nearest) * (deeper / np.maximum(height, 1))
    places[2] = np.maximum(places[2], 0)
    return ndimage.map_coordinates(classes, places, order=0)


def with_layered_fat(classes):
    """Skin, then fat, then galea or muscle down to the bone, as real scans show them."""
    scalp = TISSUES[classes] == 1
    depth = ndimage.distance_transform_edt(classes != AIR)
    height = ndimage.distance_transform_edt(TISSUES[classes] < 2)
    layers = np.select([depth <= 2, (depth <= 6) & (height > 2)], [SKIN, FAT], MUSCLE)
    return np.where(scalp & (depth + height < 25), layers, classes).astype(np.uint8)


def smooth_noise(random, shape, width):
    """A random field of unit variance, with features of about that many voxels."""
    values = random.normal(size=[max(n // width, 1) + 1 for n in shape]).astype(np.float32)
    for axis, count in enumerate(shape):
        knots = np.linspace(0, count, values.shape[axis])
        weights = np.exp(-(((np.arange(count)[:, None] - knots) / (0.7 * knots[1])) ** 2) / 2)
        values = np.moveaxis(np.tensordot(np.float32(weights), values, (1, axis)), 0, axis)
    return (values - values.mean()) / values.std()


def scan_of(person, name, weighting="T1"):
    """The NIfTI image that a scanner would give."""
    kind = KINDS[name]
    random = generator(name, weighting, str(person.classes.sum()))
    levels = np.float32(WEIGHTINGS[weighting])
    if weighting == "T1":
        levels[list(kind.levels)] = list(kind.levels.values())
    classes = person.classes
    texture = np.float32(TEXTURE)[classes] * smooth_noise(random, classes.shape, 10)
    values = levels[classes] * np.exp(texture)
    if kind.fat_shift:
        fat = values * np.isin(classes, (FAT, ROUND_FAT, MARROW))
        values += ndimage.shift(fat, (0, 0, kind.fat_shift), order=1) - fat

    sides = np.minimum(kind.scale * np.array([200, 240, 220]), [kind.width, np.inf, np.inf])
    shape = tuple(np.rint(sides / kind.voxel).astype(int))
    affine = from_matvec(kind.voxel * np.eye(3), kind.scale * np.array([0, -18, 15]) - sides / 2)
    indices = np.linalg.solve(person.affine, affine)
    values = ndimage.gaussian_filter(values, 0.35 * kind.voxel / kind.scale)
    values = ndimage.affine_transform(values, indices, output_shape=shape, order=1)

    signal = values * np.exp(kind.bias * smooth_noise(random, shape, int(110 / kind.voxel)))
    real, imaginary = kind.noise * random.standard_normal((2, *shape), np.float32)
    scan = np.hypot(signal + real, imaginary)
    if kind.noisy_air and weighting == "T1":  # a ratio of two images is noise where both are dark
        air = ndimage.affine_transform(np.uint8(classes > 0), indices, output_shape=shape, order=0)
        scan = np.where(air == 0, random.uniform(0, 1.25, shape), np.minimum(scan, 1.25))
    return nibabel.Nifti1Image(np.int16(1000 * scan), affine)
