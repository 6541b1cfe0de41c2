"""How wrong the head model may be, and what misplaced electrodes do to a map."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError, check_positive
from headfem.geometry.transforms import fit_sphere
from headfem.inverse.scan import whitening

Z95 = 1.96  # standard deviations that hold 95 % of a normal distribution


@dataclass(frozen=True)
class ModelError:
    """How wrong the head model may be. Bands, intervals and ellipsoids widen to allow for it.

    Parameters
    ----------
    skull
        95 % of skulls conduct within this factor of the head's value. 1 means that it is known.
        Any larger factor is widened by the ``thickness_error`` of a head from an MRI.
    placement
        In m: each electrode is off by this root-mean-square distance along the scalp. The cap as
        a whole is also taken to have slipped by half as much, and by the ``slip`` that it states
        if its sites are standard ones. 0 means that they are known.
    anatomy
        In m: the root-mean-square distance by which the person's brain may differ from the head's.
        "auto" takes what the head states of itself: 9 mm for the template, 3 mm for a head from a
        T1, and none for spheres, surfaces or given labels. 0 switches it off.

    Examples
    --------
    >>> import headfem as hf
    >>> print(hf.ModelError(skull=2.0, placement=0.003))
    a skull that conducts up to 2 times better or worse, and electrodes that are 3 mm off
    """

    skull: float = 2.0
    placement: float = 0.003
    anatomy: float | str = "auto"

    def __post_init__(self) -> None:
        if not 1 <= check_positive("The factor of the skull", self.skull) <= 10:
            raise HeadFemError(f"skull is {self.skull}. Give a factor from 1 to 10, such as 2.")
        if self.placement != 0 and check_positive("placement", self.placement) > 0.05:
            raise HeadFemError(f"placement is {self.placement} m. Give metres, such as 0.003.")
        if self.anatomy not in ("auto", 0) and (
            isinstance(self.anatomy, str) or check_positive("anatomy", self.anatomy) > 0.05
        ):
            raise HeadFemError(
                f'anatomy is {self.anatomy!r}. Give "auto", or metres such as 0.008.'
            )

    def __str__(self) -> str:
        return in_words(self)


EXACT = ModelError(1.0, 0.0, 0.0)


def in_words(error: ModelError, slip: float = 0.0) -> str:
    """What an error bar allows for. ``slip`` is that of a cap of standard sites, in m."""
    parts = []
    if error.skull > 1:
        parts.append(f"a skull that conducts up to {error.skull:g} times better or worse")
    if error.placement > 0:
        parts.append(f"electrodes that are {1e3 * error.placement:g} mm off")
    if slip > 0:
        parts.append(f"a cap that sits {1e3 * slip:g} mm from its standard sites")
    if not isinstance(error.anatomy, str) and error.anatomy > 0:
        parts.append(f"a brain that differs from the head's by {1e3 * error.anatomy:g} mm")
    if len(parts) > 1:
        parts[-1] = f"and {parts[-1]}"
    return ", ".join(parts) or "no error of the head model"


class Misplacement:
    """The first-order change of a map when the scalp electrodes move along the scalp.

    Each electrode gains the map's gradient times its shift. ``distance`` is the shift's root mean
    square in m, and ``basis`` (components, sensors) takes the sensors' values to the components.
    The whole cap also turns, by half that distance and by any ``slip``.
    """

    def __init__(
        self, positions: Floats, on_scalp: Bools, distance: float, basis: Floats, slip: float = 0.0
    ) -> None:
        count = len(positions)
        gradient = np.zeros((3, count, count))
        self._rotations = np.zeros((3, 3, count))  # each electrode's shift as the cap turns
        if distance > 0 and on_scalp.sum() > 4:
            sphere = fit_sphere(positions[on_scalp])
            arms = (positions[on_scalp] - sphere.centre) / sphere.radius
            # The error has two directions along the scalp, which share its mean square.
            shift = distance / np.sqrt(2) / sphere.radius
            gradient[np.ix_(range(3), on_scalp, on_scalp)] = shift * _surface_gradient(arms)
            turn = np.hypot(distance / 2, slip) / distance
            self._rotations[:, :, on_scalp] = (
                np.cross(np.eye(3)[:, None], arms).swapaxes(1, 2) * turn
            )
        self._gradient = gradient @ basis.T  # (3, sensors, components)
        self._basis = basis

    def effects(self, components: Floats) -> Floats:
        """What independent errors of unit variance add to a map: (components, 3 · sensors + 3).

        They are each electrode's shift along x, y and z, and the cap's rotation about those axes.
        """
        slopes = self._gradient @ components
        shifts = [self._basis * along_axis for along_axis in slopes]
        slips = self._basis @ np.einsum("axe,xe->ea", self._rotations, slopes)
        return np.hstack([*shifts, slips])

    def covariance(self, second_moment: Floats) -> Floats:
        """The covariance of that change, for maps with this mean of y yᵀ."""
        weighted = self._gradient @ second_moment
        products = np.einsum("xef,ygf->xyeg", weighted, self._gradient, optimize=True)
        shifts = np.diag(np.einsum("xxee->e", products))
        rotations = self._rotations
        slips = np.einsum("axe,ayg,xyeg->eg", rotations, rotations, products, optimize=True)
        return np.asarray(self._basis @ (shifts + slips) @ self._basis.T)

    def whitener(self, whitener: Floats, second_moment: Floats, variance: float) -> Floats:
        """The whitener of noise with this variance, changed to take that error for noise too."""
        if not (self._gradient.any() and variance > 0):
            return whitener
        error = whitener @ self.covariance(second_moment) @ whitener.T
        return np.asarray(whitening(np.eye(len(error)) + error / variance) @ whitener)


def _surface_gradient(points: Floats) -> Floats:
    """(3, points, points): the gradient along a near-unit sphere of the cubic spline r³."""
    distances = cdist(points, points)
    linear = np.column_stack([np.ones(len(points)), points])
    system = np.block([[distances**3, linear], [linear.T, np.zeros((4, 4))]])
    weights = np.linalg.pinv(system, rtol=1e-9, hermitian=True)[:, : len(points)]
    kernel = 3 * distances * np.moveaxis(points[:, None] - points, 2, 0)
    gradient = kernel @ weights[:-4] + weights[-3:, None]
    normals = (points / np.linalg.norm(points, axis=1, keepdims=True)).T[:, :, None]
    return np.asarray(gradient - normals * np.sum(normals * gradient, axis=0))
