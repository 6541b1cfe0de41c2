"""How far to trust a cortical image: its error, its resolution, its cover and its electrodes."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from headfem.core.errors import Bools, Floats, Ints
from headfem.geometry.surface import Surface
from headfem.inverse.parameter import fit_prior
from headfem.inverse.priors import factor
from headfem.inverse.spectrum import Spectrum

_PROBES = 300  # points whose spread is measured, about 15 mm apart on an adult's cortex


def unseen_variance(spectrum: Spectrum, transfer: Floats, draws: Floats) -> Floats:
    """The prior's variance (points,) that even exact data leave, from draws (points, n) of it."""
    data = transfer @ draws
    missed = draws - data.mean(axis=0) - spectrum.kernel(spectrum.tikhonov(0)) @ data
    return np.asarray(np.mean(missed**2, axis=1) / spectrum.scale)


def standard_deviation(
    spectrum: Spectrum, unseen: Floats, power: Floats, variance: float | None, kernel: Floats
) -> Floats:
    """The expected error (points,) of any linear image, under the prior that the data favour.

    It is the posterior variance, plus the kernel's expected distance from the posterior mean.
    """
    s = spectrum.values
    weight, scale = fit_prior(s, power, variance)
    patterns = spectrum.patterns
    total = unseen + np.einsum("pc,pc,c->p", patterns, patterns, weight / (s * (s + weight)))
    apart = kernel @ spectrum.columns - patterns / (s + weight)
    total += apart**2 @ (s + weight)
    return np.asarray(np.sqrt(scale * total))


def left_out_error(precision: Floats, scatter: Floats) -> Floats:
    """Each electrode's root mean square error when the others predict it, given mean y yᵀ."""
    squares = np.maximum(np.sum(precision @ scatter * precision, axis=1), 0)
    return np.asarray(np.sqrt(squares) / np.diag(precision))


def suspects(precision: Floats, scatter: Floats) -> list[int]:
    """The electrodes whose left-out error is large, for their place and for the data, and alone.

    A faulty electrode spoils its neighbours' predictions, and they recover once it is removed.
    Over a sharp source they do not.
    """
    count, power = len(scatter), np.trace(scatter)
    if count < 8 or power == 0:
        return []
    maps = power**2 / np.sum(scatter**2)  # how many independent ones the data hold
    limit = 3.5 + 3.5 / maps**2  # one sample's errors scatter more than a mean square does
    found: list[int] = []
    tried, scores = np.zeros(count, bool), _scores(precision, scatter)
    for _ in range(count // 5):
        worst = int(np.nanargmax(np.where(tried, 0, scores)))
        tried[worst], column = True, precision[:, worst]
        error = scores[worst] / np.sqrt(column[worst])
        if scores[worst] < limit * np.nanmedian(scores) or error < 0.5 * np.sqrt(power / count):
            break
        without = precision - np.outer(column, column) / column[worst]
        gone = np.diag(without) < 1e-9 * np.diag(precision)
        without[gone], without[:, gone] = 0, 0
        after, neighbours = _scores(without, scatter), np.argsort(column)[:4]
        if np.median(np.nan_to_num(after[neighbours])) < scores[worst] / 3:
            found.append(worst)
            precision, scores = without, after
    return found


def _scores(precision: Floats, scatter: Floats) -> Floats:
    """Left-out errors over their expected sizes, up to a factor. Removed electrodes get NaN."""
    with np.errstate(invalid="ignore"):
        return np.asarray(left_out_error(precision, scatter) * np.sqrt(np.diag(precision)))


def covered(cortex: Surface, positions: Floats) -> Bools:
    """The cortex under a cap: between the electrodes, and half their spacing past the rim."""
    feet = KDTree(cortex.project(positions).points)
    radius = np.sqrt(cortex.areas.sum() / (4 * np.pi))
    third = feet.query(feet.data, k=[min(4, len(positions))])[0]
    spacing = min(float(np.quantile(third, 0.75)), 0.8 * radius)
    near = feet.query(cortex.points)[0] < spacing
    if near.all():
        return np.asarray(near)
    edge = np.unique(cortex.triangles[near[cortex.triangles].any(axis=1)])
    outside = KDTree(cortex.points[edge[~near[edge]]])
    inside = near & (outside.query(cortex.points)[0] > spacing / 2)
    blur = (
        sparse.diags_array(cortex.areas) + (spacing / 4) ** 2 * cortex.stiffness
    )  # rounds the rim
    return np.asarray(factor(blur).solve(cortex.areas * inside) > 0.5)


class PointSpread:
    """The width of the image of a point, measured at evenly spread probes and interpolated."""

    def __init__(self, cortex: Surface) -> None:
        self._areas = cortex.areas.astype(np.float32)
        self._probes = farthest_points(cortex.points, min(_PROBES, len(cortex.points)))
        distances, near = KDTree(cortex.points[self._probes]).query(cortex.points, k=[1, 2, 3, 4])
        weights = np.maximum(1 - distances / distances[:, -1:], 1e-9) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        self._between = sparse.csr_array(
            (weights.ravel(), near.ravel(), 4 * np.arange(len(near) + 1)),
            shape=(len(near), len(self._probes)),
        )

    def width(self, kernel: Floats, transfer: Floats) -> Floats:
        """The diameter (points,) of a disc as large as the area where a point's image is at
        least half as high as at the point itself."""
        images = transfer[:, self._probes].T.astype(np.float32) @ kernel.T.astype(np.float32)
        own = images[np.arange(len(images)), self._probes]
        floor = np.median(images[:, self._probes], axis=1)
        area = (images >= ((own + floor) / 2)[:, None]) @ self._areas
        return np.asarray(self._between @ (2 * np.sqrt(area.astype(float) / np.pi)))


def farthest_points(points: Floats, count: int) -> Ints:
    """Evenly spread points: from the first on, each is the farthest from those before it."""
    chosen, distances = np.zeros(count, np.int64), np.full(len(points), np.inf)
    for i in range(1, count):
        offsets = points - points[chosen[i - 1]]
        distances = np.minimum(distances, np.einsum("ij,ij->i", offsets, offsets))
        chosen[i] = distances.argmax()
    return chosen
