"""Currents in the brain. Each kind comes down to weighted points, which is all the solver sees."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import roots_jacobi

from headfem.core.arrays import Floats, Ints, as_floats, as_points
from headfem.core.errors import HeadFemError, check_choice, listing
from headfem.geometry.locate import shape_functions
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.mesh import mesh_of

_VALUES_AT_ONCE = 2**22  # 32 MB; the results do not depend on it


class Piece(NamedTuple):
    """Some points of a source."""

    positions: Floats  # (n, 3) in m
    strengths: Floats  # (n, 3, samples) in A·m, or (n, 1, samples) in A
    in_volume: bool = False  # whether they are the quadrature points of whole cells

    @property
    def dipolar(self) -> bool:
        return bool(self.strengths.shape[1] == 3)


class Source:
    """What all sources share: an axis of time, and weighted points to iterate over."""

    def __init__(self, samples: tuple[int, ...]) -> None:
        self._samples = samples  # () if constant, else (times,)

    def __iter__(self) -> Iterator[Piece]:
        raise NotImplementedError

    def __repr__(self) -> str:
        samples = self._samples
        return f"<{type(self).__name__}: {f'{samples[0]} samples' if samples else 'constant'}>"


def _in_time(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Finite values of this shape, with or without a last axis of time."""
    values = as_floats(name, value)
    if values.shape == shape[1:]:  # one value for all
        values = np.broadcast_to(values, shape)
    if values.shape[: len(shape)] != shape or values.ndim > len(shape) + 1 or not values.size:
        raise HeadFemError(
            f"{name} has shape {values.shape}. Give {shape}, or add a last axis for time."
        )
    if not np.isfinite(values).all():
        raise HeadFemError(f"{name} holds values that are not finite. Correct them.")
    return values


class Dipoles(Source):
    """Point dipoles.

    Parameters
    ----------
    positions
        (n, 3) in m.
    moments
        (n, 3) or (n, 3, times) in A·m.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.Dipoles([0, 0, 0.06], [0, 0, 1e-8])
    <Dipoles: constant>
    """

    def __init__(self, positions: ArrayLike, moments: ArrayLike) -> None:
        self.positions = as_points("positions", positions)
        self.moments = _in_time("moments", moments, self.positions.shape)
        super().__init__(self.moments.shape[2:])

    def __iter__(self) -> Iterator[Piece]:
        yield Piece(self.positions, self.moments.reshape(len(self.positions), 3, -1))


class Monopoles(Source):
    """Point currents. If they do not sum to zero, the rest leaves evenly through the scalp.

    Parameters
    ----------
    positions
        (n, 3) in m.
    currents
        (n,) or (n, times) in A.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.Monopoles([[0, 0, 0.06], [0, 0, 0.05]], [1e-6, -1e-6])
    <Monopoles: constant>
    """

    def __init__(self, positions: ArrayLike, currents: ArrayLike) -> None:
        self.positions = as_points("positions", positions)
        self.currents = _in_time("currents", currents, self.positions.shape[:1])
        super().__init__(self.currents.shape[1:])

    def __iter__(self) -> Iterator[Piece]:
        yield Piece(self.positions, self.currents.reshape(len(self.positions), 1, -1))


class Patch(Source):
    """A sheet of dipoles along the normals of a surface.

    Parameters
    ----------
    surface
        It may be open. Where the density is zero, it may leave the brain.
    density
        The moment per area in A/m: one number, (points,) or (points, times). It is linear on
        each triangle.

    Examples
    --------
    >>> import headfem as hf
    >>> triangle = hf.Surface([[0, 0, 0.06], [0.01, 0, 0.06], [0, 0.01, 0.06]], [[0, 1, 2]])
    >>> patch = hf.Patch(triangle, 1e-3)
    """

    def __init__(self, surface: Surface, density: ArrayLike) -> None:
        self.surface = surface
        self.density = _in_time("density", density, surface.points.shape[:1])
        super().__init__(self.density.shape[1:])

    def __iter__(self) -> Iterator[Piece]:
        triangles = self.surface.triangles
        density = self.density.reshape(len(self.density), -1)
        active = np.flatnonzero(density.any(axis=1)[triangles].any(axis=1))
        rule = (1 + 3 * np.eye(3)) / 6  # three points, exact to degree two
        for which in _shares(active, 9 * density.shape[1]):
            values = rule @ density[triangles[which]] / 3
            moments = self.surface.area_vectors[which, None, :, None] * values[:, :, None]
            positions = rule @ self.surface.points[triangles[which]]
            yield Piece(positions.reshape(-1, 3), moments.reshape(-1, 3, density.shape[1]))


class VolumeCurrent(Source):
    """A primary current that fills the inside of a head's cortex.

    Parameters
    ----------
    head
        Whose cells are sampled, each at the cube of ``sampling`` points.
    density
        ``density(points, t)`` gives J (n, 3) in A/m² at points (n, 3) in m and one time in s.
    times
        In s. Without them, the density is taken at t = 0.

    Examples
    --------
    >>> import headfem as hf
    >>> current = hf.VolumeCurrent(hf.template_head("coarse"), lambda points, t: 1e-3 * points)
    """

    def __init__(
        self,
        head: Head,
        density: Callable[[Floats, float], ArrayLike],
        times: ArrayLike | None = None,
        *,
        sampling: int = 2,
    ) -> None:
        check_choice("sampling", sampling, range(1, 9))
        self._head, self._density, self._sampling = head, density, int(sampling)
        self.times = None if times is None else as_floats("times", times).ravel()
        super().__init__(() if self.times is None else self.times.shape)
        self._at(head.points[head.cells[head.enclosed][0]])  # a bad function fails before any solve

    def _at(self, points: Floats) -> Floats:
        times = [0.0] if self.times is None else self.times.tolist()
        values = [as_floats("The current density", self._density(points, t)) for t in times]
        if not values or any(v.shape != points.shape or not np.isfinite(v).all() for v in values):
            raise HeadFemError(
                "density(points, t) must give a finite row of three values for each point, "
                "at one time or more."
            )
        return np.stack(values, axis=2)

    def __iter__(self) -> Iterator[Piece]:
        points, cells = mesh_of(self._head).quadratic
        local, weights = _cell_rule(self._sampling)
        values, slopes = shape_functions(local, 2)
        each = 3 * len(weights) * max(self._samples, default=1)
        for which in _shares(np.flatnonzero(self._head.enclosed), each):
            nodes = points[cells[which]]
            volumes = weights * np.linalg.det(slopes.swapaxes(1, 2) @ nodes[:, None])
            positions = (values @ nodes).reshape(-1, 3)
            moments = self._at(positions) * volumes.reshape(-1, 1, 1)
            if (active := moments.any(axis=(1, 2))).any():
                yield Piece(positions[active], moments[active], in_volume=True)


def _shares(items: Ints, values_each: int) -> Iterator[Ints]:
    step = max(1, _VALUES_AT_ONCE // values_each)
    return (items[i : i + step] for i in range(0, len(items), step))


def _cell_rule(count: int) -> tuple[Floats, Floats]:
    """Stroud's product rule on the reference tetrahedron, exact to degree 2 · count - 1."""
    rules = [roots_jacobi(count, power, 0) for power in (2, 1, 0)]
    a, b, c = (x.ravel() for x in np.meshgrid(*[(x + 1) / 2 for x, _ in rules], indexing="ij"))
    weights = np.einsum("i,j,k->ijk", *(w for _, w in rules)).ravel() / 64
    return np.column_stack([a, b * (1 - a), c * (1 - a) * (1 - b)]), weights


def gathered(sources: Source | Sequence[Source]) -> tuple[list[Source], tuple[int, ...]]:
    """Sources as a list, and the shape of their common axis of time."""
    listed = list(sources) if isinstance(sources, Sequence) else [sources]
    if not listed or not all(isinstance(source, Source) for source in listed):
        raise HeadFemError("Give Dipoles, Monopoles, a Patch, a VolumeCurrent, or a list of them.")
    lengths = {source._samples for source in listed} - {()}  # noqa: SLF001
    if len(lengths) > 1:
        counts = " and ".join(str(length[0]) for length in sorted(lengths))
        raise HeadFemError(f"The sources have {counts} samples. Give them the same times.")
    return listed, next(iter(lengths), ())


def locate_sources(head: Head, positions: Floats) -> tuple[Ints, Floats]:
    """Each source's cell and its place in it. Sources outside the cortex are refused."""
    cells, local = mesh_of(head).locate_enclosed(positions)
    outside = np.flatnonzero(cells < 0)
    if len(outside):
        far = head.cortex.project(positions[outside[:1000]]).distances.max()
        advice = (
            "Give them in metres, in the head's frame."
            if len(outside) > len(positions) / 2
            else "Keep those for which head.contains(positions) is true."
        )
        raise HeadFemError(
            f"{len(outside)} of {len(positions)} sources lie outside the brain, by up to "
            f"{1e3 * far:.2f} mm: numbers {listing(outside)}. {advice}"
        )
    return cells, local
