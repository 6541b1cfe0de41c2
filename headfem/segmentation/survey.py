"""A first look at a scan, with no atlas: where the head is, and what kind of image this is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError
from headfem.geometry.images import Image, centres_of
from headfem.geometry.masks import bounding_box

BRIGHTEST = 1.3  # against the local mean: fat is cut off there, or it would draw a fit to itself
# Lengths in m.
CROWN = 0.085  # the top of an adult's scalp, above the brain's centre
THINNEST_COVER = 0.006  # no brain lies nearer to the skin
_VOXEL = 0.002
_SMALLEST = 2e-4  # of a head, in m³
_DEPTHS = np.arange(0, 0.046, 0.001)  # under the skin, at which a probe reads the scan
_DEEPEST_SCALP, _DEEPEST_SKULL = 0.018, 0.028
_RADIUS = 0.07  # of a braincase, a child's or an adult's
_PROBES, _PATCH = 4000, 12  # probes of one patch are averaged, which keeps a skull but no sulcus
# Bounds on an ``Appearance``. ``python benchmarks/mri.py kinds`` prints what scans have.
_SHELL = 0.22
_T1_RANK = 0.5
_LEAST_RANGE = 0.1
_BRIGHT_FLUID, _DARK_FLUID = 1.7, 0.7
_SIGNS = {
    "T1": "looks like a T1: its white matter is brighter than its grey matter",
    "T2": "looks like a T2: its CSF is bright, and its white matter darker than its grey matter",
    "FLAIR": "looks like a T2-FLAIR, or an infant's scan: its white matter is darker than its grey",
    "PD": "looks like a PD (proton density) scan: its white matter is the brain's darkest tissue",
    "CT": "looks like a CT: its brain has one brightness throughout",
    "stripped": "is skull-stripped: no dark band of bone lies under its surface",
}


@dataclass(frozen=True, eq=False)
class Survey:
    """A scan on coarse voxels."""

    even: Image  # over its local mean, which divides out most of the bias field
    head: Bools  # solid, on the same grid

    @cached_property
    def depth(self) -> Image:
        """How far each voxel lies under the skin, in m. The scan's edge is no skin."""
        return Image(self.even.grid, -self.even.grid.signed_distance(self.head, 0.05))

    @property
    def centre(self) -> Floats:
        """Where an adult's brain would be centred under the crown, (3,) in m."""
        places = centres_of(self.even.grid, np.argwhere(self.head))
        crown = np.percentile(places[:, 2], 99.95)
        x, y, _ = places[places[:, 2] > crown - 0.1].mean(axis=0)
        return np.array([x, y, crown - CROWN])

    @property
    def peeled(self) -> Image:
        """The scan without the outer scalp, whose fat would pass for a child's cortex."""
        kept = np.clip((self.depth.values - THINNEST_COVER) / _VOXEL + 0.5, 0, 1)
        return Image(self.even.grid, kept * np.minimum(self.even.values, BRIGHTEST))


@dataclass(frozen=True)
class Appearance:
    """What tells one kind of scan from another."""

    shell: float  # the relative depth of the dark valley under the surface, where it is deep
    white_rank: float  # the share of the brain round white matter that is darker than it
    darkest: float  # the brain's first centile, against its white matter
    brightest: float  # its 99th


def survey_of(name: str, scan: Image) -> Survey:
    """Find the head by its brightness alone."""
    coarse = scan.resampled(_VOXEL)
    values = np.maximum(coarse.values, 0)
    bright = values > 0.2 * np.median(values[values >= values.mean()])
    # Specks of noise must go before the closing joins them.
    body = ndimage.binary_opening(bright, np.ones((2, 2, 2), bool)) | _skin(bright)
    head = coarse.grid.rounded(body, 0.012, 0.006)
    if np.count_nonzero(head) * coarse.grid.spacing.prod() < _SMALLEST:
        raise HeadFemError(f"{name} shows nothing of a head's size. Give a scan of the whole head.")
    box = bounding_box(head, 8)
    inside = bright & ~coarse.grid.grown(~head, 0.008)  # the scalp's fat is no guide
    tissue = Image(coarse.grid, inside).part(box)
    total = Image(tissue.grid, values[box] * tissue.values).blurred(0.03).values
    count = tissue.blurred(0.03).values
    mean = (total + 1e-4 * values[head].mean()) / (count + 1e-4)
    return Survey(Image(tissue.grid, (values[box] / mean).astype(np.float32)), head[box])


def _skin(bright: Bools) -> Bools:
    """Bright voxels with enough bright neighbours to be part of a sheet."""
    return bright & (ndimage.uniform_filter(bright.astype(np.float32), 3) > 0.3)


def appearance_of(survey: Survey) -> Appearance:
    """Read the scan along probes that go inwards from all over its surface."""
    places = _probes(survey)
    profiles = survey.even.at(places)
    patches = KDTree(places[:, 0]).query(places[:, 0], _PATCH)[1]
    shallow = profiles[:, _DEPTHS < _DEEPEST_SKULL][patches].mean(axis=1)
    outer_wall = np.maximum.accumulate(shallow, axis=1)
    inner_wall = np.maximum.accumulate(shallow[:, ::-1], axis=1)[:, ::-1]
    walls = np.minimum(outer_wall, inner_wall)
    valleys = ((walls - shallow) / np.maximum(walls, 0.25)).max(axis=1)
    shell = float(np.percentile(valleys, 70))

    # White matter is the head's one tissue that is even over several mm, whatever its brightness.
    smooth = survey.even.blurred(0.0012)
    deep = places[:, _DEPTHS > _DEEPEST_SCALP].reshape(-1, 3)
    centre = _centre_of_braincase(places, valleys)
    distances = np.linalg.norm(deep - centre, axis=1)
    deep = deep[distances < np.percentile(distances, 35)]
    deep = deep[smooth.at(deep) >= 0.5 * np.median(smooth.at(deep))]
    logs = Image(smooth.grid, np.log(smooth.values + 0.1))
    squares = Image(logs.grid, logs.values**2)
    variance = squares.blurred(0.0025).at(deep) - logs.blurred(0.0025).at(deep) ** 2
    white = deep[variance <= np.percentile(variance, 8)]
    level = smooth.at(white)
    offsets = np.random.default_rng(0).normal(0, 0.007, (40, *white.shape))
    ranks = np.mean(smooth.at(white + offsets) < level, axis=0)
    core = survey.even.at((white + centre) / 2 + offsets)  # has the ventricles
    darkest, brightest = np.percentile(core, [1, 99]) / np.median(level)
    return Appearance(shell, float(np.mean(ranks)), float(darkest), float(brightest))


def _centre_of_braincase(places: Floats, valleys: Floats) -> Floats:
    """Where the probes that cross a valley converge, by mean shift."""
    inward = (places[:, -1] - places[:, 0]) / _DEPTHS[-1]
    votes = places[:, 0] + _RADIUS * inward
    centre = np.median(votes, axis=0)
    for _ in range(10):
        nearness = np.exp(-np.sum((votes - centre) ** 2, axis=1) / (2 * 0.025**2))
        centre = np.average(votes, axis=0, weights=nearness * valleys + 1e-12)
    return centre


def kind_of(appearance: Appearance) -> str:
    """One of "T1", "T2", "FLAIR", "PD", "CT" and "stripped". A case in doubt counts as a T1."""
    if appearance.brightest - appearance.darkest < _LEAST_RANGE:
        return "CT"
    if appearance.shell < _SHELL:
        return "stripped"
    if appearance.white_rank >= _T1_RANK:
        return "T1"
    if appearance.brightest > _BRIGHT_FLUID:
        return "T2"
    return "FLAIR" if appearance.darkest < _DARK_FLUID else "PD"


def check_kind(name: str, survey: Survey, wanted: str) -> None:
    """Refuse what is plainly no "T1", or no "T2", of a whole head."""
    kind = kind_of(appearance_of(survey))
    if kind == wanted:
        return
    advice = f"Give a {wanted}-weighted scan of the whole head"
    if wanted == "T2":
        advice += " as the T2, or leave it out"
    elif kind == "T2":
        advice += ", and this one beside it with --t2"
    elif kind == "stripped":
        advice += ", such as FreeSurfer's T1.mgz"
    raise HeadFemError(f"{name} {_SIGNS[kind]}. {advice}.")


def _probes(survey: Survey) -> Floats:
    """Places (probes, depths, 3) along the inward normals of the head's surface."""
    grid = survey.even.grid
    surface = np.argwhere(survey.head & ~ndimage.binary_erosion(survey.head))
    chosen = np.random.default_rng(0).choice(surface, min(_PROBES, len(surface)), replace=False)
    smooth = ndimage.gaussian_filter(np.float32(survey.head), 4, mode="constant")
    slopes = np.column_stack([slope[*chosen.T] for slope in np.gradient(smooth)])
    inward = slopes @ np.linalg.inv(grid.axes)
    inward /= np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), 1e-9)
    return centres_of(grid, chosen)[:, None] + _DEPTHS[:, None] * inward[:, None]
