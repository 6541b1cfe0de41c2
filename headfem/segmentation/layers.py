"""The layers between the brain and the air, and every constant of the skull's model.

``python benchmarks/mri_fit.py`` measures the layers in six of BrainWeb's anatomical models
(Aubert-Broche et al. 2006). On scans simulated from them it fits ``DOUBT``, and searches round
``TUNING``. ``LAYERS`` and ``BRIGHTNESS`` are round figures that each scan then corrects. They
depart from those models where real scans do: half of a model's skull lacks an outer table, and its
scalp has no layers.
"""

from typing import NamedTuple


class Layer(NamedTuple):
    """What is known of a layer before the scan is seen. Lengths are in mm."""

    tissue: str
    vault: float  # its usual thickness on top of the head
    covered: float  # and under the muscles of the temples and the neck
    scatter: float  # the standard deviation of its thickness's logarithm, from place to place
    between_people: float  # and that of a person's mean
    absent: float  # the chance that a ray misses it
    most: float


class Brightness(NamedTuple):
    """A tissue's usual brightness, as a sum of shares of this scan's CSF, grey and white matter."""

    csf: float
    grey: float
    white: float
    between_scans: float  # the standard deviation of its mean, against white matter
    within_scan: float  # that of its samples, to start from


class Tuning(NamedTuple):
    """How the evidence is weighed."""

    blur: float  # the standard deviation of the scan's blur, in voxels
    independent: float  # the distance between independent samples, in voxels
    edge: float  # in mm: how far a border strays from its sample's edge
    brightness_rays: float  # as how many rays a whole scan counts against ``BRIGHTNESS``
    thickness_rays: float  # and a whole scan or a neighbourhood against ``LAYERS``
    absence: float  # the share by which a layer's chance of absence follows the neighbours'
    local_scatter: float  # the share of ``scatter`` that is left once the neighbours are known
    roughness: float  # in mm: how far a surface departs from its mean over 4 mm
    waviness: float  # in mm: and from its mean over 12 mm
    tails: float  # the degrees of freedom of Student's t, in every prior
    least_variation: float  # within a tissue, as a share of ``within_scan``
    most_variation: float  # beyond that, as a share of its mean


class Doubt(NamedTuple):
    """The expected error of the skull's thickness on a ray is a weighted sum of two cues."""

    spread: float  # for each mm by which the draws of its two sides stray from the result
    missing_table: float  # in mm, for each table of compact bone that does not show
    coverage: float  # the error of a whole skull's thickness, at most, over the mean of that sum


LAYERS = (
    Layer("grey", 3.5, 3.5, 0.4, 0.3, 0.1, 7),
    Layer("csf", 2.0, 1.5, 0.65, 0.7, 0.03, 15),
    Layer("dura", 1.8, 0.8, 0.6, 0.4, 0.3, 7),  # with the veins in it
    Layer("bone", 1.8, 2.0, 0.45, 0.25, 0.1, 7),
    Layer("marrow", 3.0, 0.8, 0.6, 0.45, 0.08, 12),
    Layer("bone", 1.8, 1.8, 0.45, 0.25, 0.25, 7),
    Layer("muscle", 2.2, 6.0, 0.55, 0.25, 0.15, 20),  # the galea, on top of the head
    Layer("fat", 3.0, 3.0, 0.5, 0.35, 0.02, 13),
    Layer("skin", 2.3, 2.3, 0.55, 0.3, 0.01, 10),
    Layer("air", 3.0, 3.0, 0.02, 0.02, 0.0, 3),  # as far as the skin is blurred into it
)
DURA, INNER_TABLE, OUTER_TABLE, SKIN = 2, 3, 5, 8  # their places above

BRIGHTNESS = {
    "T1": {
        "grey": Brightness(0, 1, 0, 0.03, 0.12),
        "csf": Brightness(1, 0, 0, 0.02, 0.05),
        "dura": Brightness(0.4, 0.6, 0, 0.04, 0.12),
        "bone": Brightness(0.3, 0, 0, 0.02, 0.04),
        "marrow": Brightness(0, 0, 0.6, 0.4, 0.25),
        "muscle": Brightness(0, 0.8, 0, 0.1, 0.15),
        "fat": Brightness(0, 0, 1.3, 0.8, 0.4),
        "skin": Brightness(0, 0.8, 0, 0.2, 0.2),
        "air": Brightness(0, 0, 0.03, 0.05, 0.05),
    },
    "T2": {
        "grey": Brightness(0, 1, 0, 0.1, 0.3),
        "csf": Brightness(0.9, 0, 0, 0.2, 0.6),
        "dura": Brightness(0, 0, 0.7, 0.3, 0.4),
        "bone": Brightness(0, 0, 0.15, 0.05, 0.1),
        "marrow": Brightness(0, 0, 0.9, 0.6, 0.5),
        "muscle": Brightness(0, 0, 0.7, 0.3, 0.3),
        "fat": Brightness(0, 0, 1.6, 1.0, 0.6),
        "skin": Brightness(0, 0, 0.9, 0.4, 0.4),
        "air": Brightness(0, 0, 0.05, 0.1, 0.1),
    },
}
# Fat and marrow in a T1, as they are and suppressed. Each is a start, and the best fit is kept.
FAT_STARTS = (1.0, 0.2)
# No skull is thinner than this, in mm and as a share of its own median. It looks so where the
# chemical shift has moved fat onto it.
THINNEST, THINNEST_SHARE = 2.0, 0.5

TUNING = Tuning(
    blur=0.6,
    independent=0.7,
    edge=0.3,
    brightness_rays=5,
    thickness_rays=6,
    absence=0.6,
    local_scatter=0.8,
    roughness=0.5,
    waviness=0.9,
    tails=10,
    least_variation=0.5,
    most_variation=0.35,
)
# The simulated scans need a coverage of 1.2. Real ones are harder, and get a quarter more.
DOUBT = Doubt(spread=1.42, missing_table=0.11, coverage=1.5)
