"""The steps from values on the scalp to a Cauchy solution: smooth, choose α = ε δ, solve."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from headfem.alignment.coverage import covered
from headfem.cauchy import parameter as choice
from headfem.cauchy.smoothing import ScalpSpline, Smoothing, white_noise
from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.core.log import step
from headfem.geometry.tetrahedra import linear_on_faces
from headfem.head.head import Head
from headfem.head.mesh import mesh_of
from headfem.head.template_cache import cached_on
from headfem.sensors.electrodes import Electrodes

if TYPE_CHECKING:
    from headfem.fem.cauchy import CauchyProblem, CauchySolver

FEWEST_VALUES = 8  # fewer leave the spline no way to tell signal from noise
_PROBES = 4  # maps that judge α: each costs a solve in every Lanczos step
_SOLVES_A_FACTOR = 400  # right-hand sides that take as long as factoring does, on the template


def check_criterion(name: str, value: float | str) -> None:
    """Refuse what is neither a criterion's name nor a positive number."""
    if isinstance(value, str):
        check_choice(name, value, choice.PARAMETER_CRITERIA)
    else:
        check_positive(name, value)


class Continuation:
    """The Cauchy problem of a head, with data on the ``measured`` points of its scalp (Γ).

    The values come at the positions of ``electrodes``, or else at the points of Γ themselves.
    """

    def __init__(
        self, head: Head, order: int, measured: Bools, electrodes: Floats | None = None
    ) -> None:
        if head.enclosed.all():
            raise HeadFemError("This head has no layer outside its cortex. Add skull and scalp.")
        self.head, self.order, self.measured, self._electrodes = head, order, measured, electrodes
        self._keeper: ExitStack | None = None
        self._near: CauchySolver | None = None
        self.nodes: Ints = np.unique(mesh_of(head).cells[~head.enclosed, : 10 if order == 2 else 4])
        self.gamma: Bools = measured & np.isin(mesh_of(head).scalp.nodes, self.nodes)
        self.cortex: Bools = np.isin(
            mesh_of(head).cortex.nodes, self.nodes
        )  # points with an unknown
        above = head.scalp.triangles[head.scalp.project(head.cortex.points).triangles]
        self.covered: Bools = measured[above].all(axis=1)
        if self.gamma.sum() < FEWEST_VALUES or not self.covered[self.cortex].any():
            raise HeadFemError(
                f"The data cover {self.gamma.sum()} nodes of the scalp, and hardly any cortex. "
                "Give data over more of the brain, or use a finer head."
            )

    @cached_property
    def problem(self) -> "CauchyProblem":
        from headfem.fem.cauchy import CauchyProblem

        head = self.head
        measured = mesh_of(head).scalp.nodes[self.gamma]
        return CauchyProblem(head, self.order, ~head.enclosed, measured, mesh_of(head).cortex.nodes)

    def _cached(self, kind: str, solve: Callable[[], Any], *more: float) -> Floats:
        """What depends on the head, the cap and these numbers, but not on the data."""
        inputs = self.order, self.measured, self._electrodes, more
        return cached_on(self.head, kind, inputs, lambda: {kind: np.asarray(solve())})[kind]

    @contextmanager
    def keeping_the_factor(self) -> Iterator[None]:
        """Meanwhile, the factor that chose α stays, and serves the α that it chose."""
        with ExitStack() as self._keeper:
            try:
                yield
            finally:
                self._keeper = self._near = None

    @cached_property
    def _coordinates(self) -> Floats:
        """For each point of the scalp, the potentials that x, y and z on the cortex give there.

        A spline in these coordinates follows the scalp's bumps as a real potential does. One in
        plain x, y and z does not, and the Cauchy problem would print the difference on the cortex.
        """
        scalp, cortex = mesh_of(self.head).scalp, self.head.cortex.points
        found = self._cached(
            "coordinates", lambda: self.problem.conducted(cortex - cortex.mean(axis=0), scalp.nodes)
        )
        if self.order == 2:
            return found
        corners, spread = linear_on_faces(scalp)
        return np.asarray(spread @ found[corners])

    @cached_property
    def spline(self) -> ScalpSpline:
        with step("Preparing the smoothing of the scalp potential"):
            if self._electrodes is None:
                return ScalpSpline(self.head.scalp.points[self.gamma])
            return ScalpSpline(self.head.scalp.sampler(self._electrodes) @ self._coordinates)

    def on_gamma(self, coefficients: Floats) -> Floats:
        """The spline with these coefficients (modes, k) at the nodes of Γ."""
        if self._electrodes is None:
            return self.spline.modes @ coefficients
        return self.spline.at(self._coordinates[self.gamma], coefficients)

    def whole_cortex(self, values: Floats) -> Floats:
        """Values (cortex points with an unknown, k) at all points of the cortex."""
        points = self.head.cortex.points
        # Where a head is cut off through its brain, the cortex has no layer over it.
        filled = np.asarray(values[KDTree(points[self.cortex]).query(points)[1]])
        if self.order == 2:
            return filled
        corners, spread = linear_on_faces(mesh_of(self.head).cortex)
        return np.asarray(spread @ filled[corners])

    def smoothed(self, values: Floats, smoothing: Smoothing | None) -> Floats:
        """Values (n, k) at the nodes of Γ, without their mean."""
        centred = values - values.mean(axis=0)
        if smoothing is None:
            return centred
        return self.on_gamma(smoothing.kept[:, None] * (self.spline.modes.T @ centred))

    def fewest_fields(self, values: Floats, smoothing: Smoothing | None) -> tuple[Floats, Floats]:
        """The same as a product of fields on Γ and weights: one field per sample or per mode."""
        if smoothing is None or values.shape[1] <= len(smoothing.kept):
            return self.smoothed(values, smoothing), np.eye(values.shape[1])
        return self.on_gamma(np.diag(smoothing.kept)), self.spline.modes.T @ values

    def choose_alpha(
        self, criterion: float | str, values: Floats, smoothing: Smoothing | None
    ) -> float:
        """α for values (n, k), by a criterion or as given."""
        if not isinstance(criterion, str):
            return float(criterion)
        with step("Choosing ε for the Cauchy problem"):
            return self._alpha_by(criterion, values, smoothing)

    def _alpha_by(self, criterion: str, values: Floats, smoothing: Smoothing | None) -> float:
        if criterion == "auto" and self._electrodes is not None:
            return self._alpha_of_cap
        probes = self.smoothed(_main_maps(values), smoothing)
        if criterion == "auto":
            (found,) = self._ladders(probes, choice.ALL_STEPS)
            return choice.quasi_optimal(found.reshape(len(found), -1))
        level = (smoothing or self.spline.fit(values)).noise
        places = self.head.scalp.points[self.gamma]
        draws = white_noise(places if self._electrodes is None else self._electrodes, 1)
        noise = self.smoothed(level * draws, smoothing)
        # Even exact data differ from the mesh's own fields, by about (edge / radius)^(order + 1).
        edge = np.sqrt(16 * np.pi / np.sqrt(3) / len(mesh_of(self.head).scalp.faces))
        size = np.linalg.norm(probes.std(axis=0))
        noise += edge ** (self.order + 1) * size * white_noise(places, 1)
        (found,) = self._ladders(np.hstack([noise, probes]), choice.ALL_STEPS)
        solutions = found[:, :, 1:].reshape(len(found), -1)
        return choice.balanced(solutions, np.linalg.norm(found[:, :, 0], axis=1))

    @cached_property
    def _alpha_of_cap(self) -> float:
        """The spline has dealt with the noise, so one α serves all data on this mesh and cap."""

        def choose() -> float:
            probes, rows = self.on_gamma(self.spline.typical(_PROBES)), (len(choice.LADDER), -1)
            with closing(self._ladders(probes, choice.FEW_STEPS, choice.ALL_STEPS)) as ladders:
                return choice.near_optimum(next(ladders).reshape(rows)) or choice.quasi_optimal(
                    next(ladders).reshape(rows), band_limited=True
                )

        return float(self._cached("alpha", choose))

    def images_of_modes(self, alpha: float) -> Floats:
        """The potential that each mode of the spline gives on the cortex, (points, modes)."""

        def solve() -> Floats:
            modes, near = self.on_gamma(np.eye(self.spline.modes.shape[1])), self._near
            nodes = mesh_of(self.head).cortex.nodes[self.cortex]
            if near and (steps := near.steps_to(alpha)) * modes.shape[1] <= _SOLVES_A_FACTOR:
                return next(near.paths(modes, nodes, np.array([alpha]), steps))[0]
            if self._keeper is not None:
                self._near = None
                self._keeper.close()  # two factors would double the memory
            with self.problem.factored(alpha, rough=alpha >= choice.MIDDLE / 10) as solver:
                return solver.solve(modes, ("potential", nodes))[0]

        with step("Solving the Cauchy problem"):
            return self.whole_cortex(self._cached("modes", solve, alpha))

    def _ladders(self, probes: Floats, *steps: int) -> Generator[Floats]:
        """The covered cortex, weighted by area, (ladder, points, k), after so many steps."""
        judged = self.cortex & self.covered
        nodes, areas = mesh_of(self.head).cortex.nodes[judged], self.head.cortex.areas[judged]
        with ExitStack() as own:
            factored = self.problem.factored(choice.MIDDLE, rough=True)
            near = (self._keeper or own).enter_context(factored)
            self._near = near if self._keeper else None
            for found in near.paths(probes, nodes, choice.LADDER, *steps):
                yield np.sqrt(areas)[:, None] * (found - (areas / areas.sum() @ found)[:, None])


def _main_maps(values: Floats) -> Floats:
    """A few maps (n, k) that hold most of the mean square of a recording (n, samples)."""
    centred = (values - values.mean(axis=0)) / np.sqrt(values.shape[1])
    if values.shape[1] <= _PROBES:
        return centred
    turn = np.random.default_rng(0).normal(size=(values.shape[1], _PROBES))
    for _ in range(3):  # subspace iteration
        turn = np.linalg.qr(centred.T @ (centred @ turn))[0]
    return centred @ turn


class CauchyFit(NamedTuple):
    """The linear map that the Cauchy problem gives for one recording."""

    kernel: Floats  # (cortex points, electrodes); each row sums to one
    parameter: float  # α = ε δ
    hat: Floats  # (electrodes, electrodes), from the data to their smoothed values
    noise_std: float  # in V
    settings: dict[str, Any]


class CauchyOperator:
    """From placed electrodes to the cortex. The map of each α is kept."""

    def __init__(self, head: Head, electrodes: Electrodes, order: int = 2) -> None:
        self._steps = under_cap(head, electrodes, order)
        self._images: dict[float, Floats] = {}

    def fit(
        self, values: Floats, parameter: float | str | None = None, noise_std: float | None = None
    ) -> CauchyFit:
        """The map for values (electrodes,) or (electrodes, times) in V."""
        criterion = "auto" if parameter is None else parameter
        check_criterion("parameter", criterion)
        steps, values = self._steps, values.reshape(len(values), -1)
        smoothing = steps.spline.fit(values, noise_std)
        with steps.keeping_the_factor():
            alpha, modes = steps.choose_alpha(criterion, values, smoothing), steps.spline.modes
            if alpha not in self._images:
                self._images[alpha] = steps.images_of_modes(alpha)
        analysis, mean = smoothing.kept[:, None] * modes.T, 1 / len(values)
        settings = {
            "rule": criterion if isinstance(criterion, str) else "given",
            "order": steps.order,
            "spline_freedom": float(smoothing.kept.sum()),
        }
        kernel = self._images[alpha] @ analysis + mean
        return CauchyFit(kernel, alpha, modes @ analysis + mean, smoothing.noise, settings)


def under_cap(head: Head, electrodes: Electrodes, order: int) -> Continuation:
    """The problem whose Γ is the scalp between these placed electrodes."""
    if set(electrodes.kinds) != {"scalp"}:
        raise HeadFemError("The Cauchy problem starts from scalp electrodes. Pick those alone.")
    if len(electrodes) < FEWEST_VALUES:
        raise HeadFemError(f"There are {len(electrodes)} electrodes. Give {FEWEST_VALUES} or more.")
    positions = electrodes.positions
    return Continuation(head, order, covered(head.scalp, positions), positions)
