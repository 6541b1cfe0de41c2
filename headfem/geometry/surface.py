"""Triangle surfaces and their geometry."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, KDTree

from headfem.core.arrays import Floats, Ints
from headfem.core.memo import Owner
from headfem.core.parallel import in_threads, lots_of


class Projection(NamedTuple):
    """The nearest places on a surface to some points."""

    points: Floats  # (n, 3), on the surface
    distances: Floats  # (n,), never negative
    triangles: Ints  # (n,), the triangle that holds each place
    weights: Floats  # (n, 3), barycentric coordinates in that triangle


@dataclass(frozen=True, eq=False, repr=False)
class Surface(Owner):
    """A surface of triangles.

    Parameters
    ----------
    points
        (n, 3) in m.
    triangles
        (m, 3), anticlockwise as seen from outside.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.Surface([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[0, 1, 2]]).area_vectors.tolist()
    [[0.0, 0.0, 0.5]]
    """

    points: Floats
    triangles: Ints

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", np.asarray(self.points, dtype=float))
        object.__setattr__(self, "triangles", np.asarray(self.triangles, dtype=np.int64))

    def __repr__(self) -> str:
        return f"<Surface: {len(self.points)} points, {len(self.triangles)} triangles>"

    @cached_property
    def area_vectors(self) -> Floats:
        """Outward normal times area for each triangle, (triangles, 3) in m²."""
        a, b, c = self.points.take(self.triangles.T, axis=0)
        return np.cross(b - a, c - a) / 2

    @cached_property
    def areas(self) -> Floats:
        """The area that belongs to each point, a third of its triangles', (points,) in m²."""
        thirds = np.linalg.norm(self.area_vectors, axis=1) / 3
        summed = np.bincount(self.triangles.ravel(), np.repeat(thirds, 3), len(self.points))
        return summed.astype(float)

    @cached_property
    def normals(self) -> Floats:
        """Outward unit normals, (points, 3)."""
        corners, count = self.triangles.ravel(), len(self.points)
        summed = np.column_stack(
            [np.bincount(corners, np.repeat(part, 3), count) for part in self.area_vectors.T]
        )
        return summed / np.maximum(np.linalg.norm(summed, axis=1, keepdims=True), 1e-300)

    @property
    def volume(self) -> float:
        """The volume enclosed, in m³. It is negative if the triangles face inwards."""
        corner = self.points[self.triangles[:, 0]] - self.points.mean(axis=0)
        return float(np.sum(corner * self.area_vectors) / 3)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """K_ij = ∫ ∇φ_i · ∇φ_j for linear φ. The surface Laplacian of u is -K u / areas."""
        corners = self.points[self.triangles]
        opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        area = np.linalg.norm(self.area_vectors, axis=1)
        local = opposite @ opposite.swapaxes(1, 2) / (4 * area[:, None, None])
        rows, columns = np.repeat(self.triangles, 3, axis=1), np.tile(self.triangles, 3)
        shape = (len(self.points),) * 2
        return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.points[self.triangles].mean(axis=1), balanced_tree=False)

    def project(self, points: Floats) -> Projection:
        """Find the nearest place to each point, among the 24 triangles centred nearest to it."""
        work = partial(self._project, self._centres)
        pieces = in_threads(work, [points[lot] for lot in lots_of(len(points), 1024)])
        return Projection(*(np.concatenate(part) for part in zip(*pieces, strict=True)))

    def _project(self, centres: KDTree, points: Floats) -> Projection:
        near = centres.query(points, k=np.arange(min(24, len(self.triangles))) + 1)[1]
        corners = self.points.take(self.triangles.take(near, axis=0), axis=0)
        # No place is farther than the nearest corner, or nearer than its triangle's box.
        a, b, c = np.moveaxis(corners - points[:, None, None], 2, 0)
        gaps = np.maximum(np.minimum(np.minimum(a, b), c), -np.maximum(np.maximum(a, b), c)).clip(0)
        least, *tips = (np.einsum("pki,pki->pk", v, v) for v in (gaps, a, b, c))
        hopeful = ~(least > 1.001 * np.min(tips, axis=(0, 2))[:, None])
        own, weights = points[np.nonzero(hopeful)[0]], np.zeros((*near.shape, 3))
        weights[hopeful] = _nearest_in_triangles(own, corners[hopeful])
        places, distances = np.zeros_like(weights), np.full(near.shape, np.inf)
        places[hopeful] = np.einsum("pi,pij->pj", weights[hopeful], corners[hopeful])
        distances[hopeful] = np.linalg.norm(places[hopeful] - own, axis=1)
        best = np.arange(len(points)), distances.argmin(axis=1)
        return Projection(places[best], distances[best], near[best], weights[best])

    def sampler(self, points: Floats) -> sparse.csr_array:
        """The matrix that reads values on this surface at the places nearest to the points."""
        found = self.project(points)
        where = np.repeat(np.arange(len(points)), 3), self.triangles[found.triangles].ravel()
        shape = len(points), len(self.points)
        return sparse.csr_array((found.weights.ravel(), where), shape=shape)


def _nearest_in_triangles(points: Floats, corners: Floats) -> Floats:
    """Barycentric coordinates (..., 3) of the nearest place in each triangle (..., 3, 3)."""
    start = corners - points[..., None, :]
    end = np.roll(start, -1, axis=-2)
    edge = end - start
    normal = np.cross(edge[..., 0, :], edge[..., 1, :])
    signed = np.roll(np.einsum("...ij,...j->...i", np.cross(start, end), normal), -1, axis=-1)
    total = signed.sum(axis=-1, keepdims=True)
    inside = (signed >= 0).all(axis=-1, keepdims=True) & (total > 0)

    along = np.clip(-(start * edge).sum(-1) / np.maximum((edge**2).sum(-1), 1e-300), 0, 1)
    nearest = ((start + along[..., None] * edge) ** 2).sum(-1).argmin(axis=-1)
    chosen = np.arange(3) == nearest[..., None]
    on_edge = chosen * (1 - along) + np.roll(chosen * along, 1, axis=-1)
    return np.where(inside, signed / np.where(inside, total, 1), on_edge)


def spiral_points(count: int, lowest: float = -1.0) -> Floats:
    """Evenly spread points on the unit sphere.

    Parameters
    ----------
    count
        How many.
    lowest
        The least z: 0 gives the upper half.

    Returns
    -------
    array (count, 3)

    Examples
    --------
    >>> import headfem as hf
    >>> hf.spiral_points(64, lowest=0).shape
    (64, 3)
    """
    index = np.arange(count)
    z = 1 - (1 - lowest) * (index + 0.5) / count
    angle = np.pi * (3 - np.sqrt(5)) * index
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )


def icosphere(radius: float, level: int) -> Surface:
    """A sphere around the origin with 10 · 4^level + 2 points, one of them on each half axis."""
    golden = (1 + np.sqrt(5)) / 2
    corners = [np.roll([0, a, b * golden], k) for a in (-1, 1) for b in (-1, 1) for k in range(3)]
    points = np.array(corners) / np.hypot(1, golden)
    triangles = sphere_triangles(points)
    for _ in range(level):
        sides = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        edges, index = np.unique(sides, axis=0, return_inverse=True)
        six = np.column_stack([triangles, len(points) + index.reshape(-1, 3)])
        triangles = six[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]].reshape(-1, 3)
        middles = points[edges].sum(axis=1)
        points = np.vstack([points, middles / np.linalg.norm(middles, axis=1, keepdims=True)])
    return Surface(radius * points, triangles)


def sphere_triangles(points: Floats) -> Ints:
    """The outward triangles between points on a sphere around the origin."""
    triangles = ConvexHull(points).simplices
    return np.where(np.linalg.det(points[triangles])[:, None] < 0, triangles[:, ::-1], triangles)
