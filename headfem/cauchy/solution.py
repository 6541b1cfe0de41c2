"""The potential throughout skull and scalp, from the Cauchy problem of Koshev et al. (2020)."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import splu

from headfem.alignment.seat import seated
from headfem.cauchy.continuation import Continuation, check_criterion, under_cap
from headfem.core.arrays import Bools, Floats, as_floats, as_points
from headfem.core.errors import HeadFemError, check_positive, listing
from headfem.core.limits import check_memory
from headfem.core.log import step
from headfem.drawing.save import save_as
from headfem.files.atomic import PathLike
from headfem.files.paraview import write_scene
from headfem.forward.conductor import check_elements
from headfem.geometry.locate import Locator, shape_functions
from headfem.geometry.tetrahedra import EDGES, linear_on_faces
from headfem.head.export import volume_scene
from headfem.head.head import Head, check_head
from headfem.head.mesh import mesh_of
from headfem.recordings.samples import channel_samples
from headfem.recordings.times import sample_at
from headfem.sensors.electrodes import Electrodes, check_electrodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CauchySolution:
    """The potential between scalp and cortex, in V, against the mean of the data.

    Values have a last axis of time if the data had one.

    Attributes
    ----------
    epsilon, delta
        The parameters that were used.
    noise_std
        The noise of one value in V, as given or estimated. None without smoothing.
    times
        (times,) in s, where the data had them.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    >>> solution = hf.solve_cauchy(head, None, 1e-4 * head.scalp.points[:, 2])
    >>> solution.at([0, 0, 0.09]).shape
    (1,)
    """

    epsilon: float
    delta: float
    noise_std: float | None
    times: Floats | None
    _steps: Continuation
    # A long recording is kept as a few fields and their weights (fields[, times]).
    _potentials: Floats  # (nodes of the layers, fields)
    _currents: Floats  # (cortex points with an unknown, fields) in A
    _weights: Floats

    def __repr__(self) -> str:
        when = f"{self._weights.shape[1]} samples" if self._weights.ndim == 2 else "one map"
        return f"<CauchySolution: {when}, ε = {self.epsilon:.2g}, δ = {self.delta:.2g}>"

    @property
    def cortex(self) -> Floats:
        """The potential at the points of ``head.cortex``."""
        return self._cortex_fields @ self._weights

    @property
    def covered(self) -> Bools:
        """Which points of ``head.cortex`` lie under the data. The rest are extrapolated."""
        return self._steps.covered

    @property
    def current(self) -> Floats:
        """The current density that leaves the brain at the points of ``head.cortex``, in A/m²."""
        from headfem.fem.sensors import boundary_mass

        # The current's density is taken as linear on each face: in P2 it would ripple.
        steps, cortex = self._steps, mesh_of(self._steps.head).cortex
        currents = np.zeros((len(cortex.nodes), len(self._weights)))
        currents[steps.cortex] = self._currents
        corners, spread = linear_on_faces(cortex)
        mass = boundary_mass(cortex, 1)[corners][:, corners]
        return np.asarray(spread @ splu(mass.tocsc()).solve(spread.T @ currents) @ self._weights)

    def at(self, points: ArrayLike) -> Floats:
        """The potential at points (n, 3) in m, from the cortex out to the scalp."""
        head, order = self._steps.head, self._steps.order
        cells, local = self._locate(as_points("points", points))
        if (cells < 0).any():
            raise HeadFemError(
                f"The points {listing(np.flatnonzero(cells < 0))} lie inside the cortex or outside "
                "the head. Give points between the two, in metres."
            )
        values = shape_functions(local, order)[0]
        rows = np.searchsorted(self._steps.nodes, mesh_of(head).cells[cells, : values.shape[1]])
        return np.asarray(np.einsum("pn,pnf->pf", values, self._potentials[rows]) @ self._weights)

    def plot(self, time: float | None = None) -> "Figure":
        """Draw scalp, cortex and current at a time in s, by default where the scalp's peaks."""
        from headfem.cauchy.plot import plot_continuation

        steps, head, weights = self._steps, self._steps.head, self._weights_at(time)
        one = replace(self, times=None, _weights=weights)
        scalp = self._at_all_nodes(weights)[mesh_of(head).scalp.nodes, 0]
        return plot_continuation(head, scalp, steps.measured, one.cortex, one.current, self.covered)

    def save(self, path: PathLike) -> None:
        """Write the picture (.png, .pdf, .svg), or the field for ParaView, with NaN in the brain.

        .vtu holds the strongest sample, and .xdmf all samples.
        """
        save_as(path, self, dict.fromkeys((".vtu", ".xdmf"), self._write_scene))

    def _write_scene(self, path: Path, _: Self) -> None:
        one = path.suffix.lower() == ".vtu"
        weights, times = (self._weights_at(None), None) if one else (self._weights, self.times)
        write_scene(path, volume_scene(self._steps.head, self._at_all_nodes(weights), times))

    def _weights_at(self, time: float | None) -> Floats:
        if self._weights.ndim == 1:
            return self._weights
        steps = self._steps
        gamma = mesh_of(steps.head).scalp.nodes[steps.gamma]
        given = self._potentials[np.searchsorted(steps.nodes, gamma)]
        compact = np.linalg.qr(given, mode="r") @ self._weights  # with the same norms
        return self._weights[:, sample_at(compact, self.times, time)]

    @property
    def _cortex_fields(self) -> Floats:
        steps = self._steps
        rows = np.searchsorted(steps.nodes, mesh_of(steps.head).cortex.nodes[steps.cortex])
        return steps.whole_cortex(self._potentials[rows])

    @cached_property
    def _locate(self) -> Locator:
        head = self._steps.head
        return Locator(*mesh_of(head).quadratic, np.flatnonzero(~head.enclosed), head.curved)

    def _at_all_nodes(self, weights: Floats) -> Floats:
        points, cells = mesh_of(self._steps.head).quadratic
        weights = weights.reshape(len(weights), -1)
        needed = 16 * len(points) * weights.shape[1]
        check_memory("The potential at every node", needed, "Solve for fewer samples.")
        values = np.full((len(points), weights.shape[1]), np.nan)
        values[self._steps.nodes] = self._potentials @ weights
        if self._steps.order == 1:
            cells = cells[~self._steps.head.enclosed]
            middles, first = np.unique(cells[:, 4:], return_index=True)
            values[middles] = values[cells[:, EDGES].reshape(-1, 2)[first]].mean(axis=1)
        return values


def solve_cauchy(
    head: Head,
    electrodes: Electrodes | None,
    data: Any,
    *,
    measured: ArrayLike | None = None,
    epsilon: float | str = "auto",
    delta: float = 1e-3,
    noise_std: float | None = None,
    smooth: bool = True,
    order: int = 2,
) -> CauchySolution:
    """Continue a scalp potential through the source-free layers, down to the cortex.

    Parameters
    ----------
    head
        The volume conductor, with any conductivities outside its cortex.
    electrodes
        In the head's frame, or None if the data are a field on ``head.scalp``.
    data
        Volts, (electrodes,) or (electrodes, times), or an MNE Evoked, Epochs or Raw. A field is
        (scalp points,) or (scalp points, times).
    measured
        For a field, which points of ``head.scalp`` have data. By default all do.
    epsilon
        A number, "auto" (quasi-optimality) or "balancing" (the balancing principle).
    delta
        The second parameter. The potential depends on the product of the two alone.
    noise_std
        The noise of one value in V. By default it is estimated.
    smooth
        False takes a field as it stands, as the paper does.
    order
        1 or 2, the degree of the elements.

    Returns
    -------
    CauchySolution
        The potential from the scalp down to the cortex.

    Notes
    -----
    The data first pass through a smoothing spline, whose smoothness maximises the evidence. For
    electrodes, the automatic ε depends on the cap and the mesh alone, so it is chosen once for all
    recordings. "balancing" takes the largest ε whose result agrees with that of every smaller one,
    to within twice the noise. Shallow sources need small cells.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    >>> cortex = hf.solve_cauchy(head, None, 1e-4 * head.scalp.points[:, 2]).cortex
    """
    check_head(head)
    check_elements(order)
    check_criterion("epsilon", epsilon)
    delta = check_positive("delta", delta)
    if noise_std is not None and not np.array_equal(noise_std, 0):
        noise_std = check_positive("noise_std", noise_std)
    if electrodes is None:
        (steps, values), times = _from_field(head, data, measured, int(order)), None
    elif measured is not None or not smooth:
        raise HeadFemError("measured and smooth=False are for a field. Leave them out.")
    else:
        check_electrodes(electrodes)
        samples = channel_samples(data, electrodes)
        steps = under_cap(head, seated(head, electrodes.pick(samples.names)), int(order))
        values, times = samples.values, samples.times

    table = values.reshape(len(values), -1)
    smoothing = steps.spline.fit(table, noise_std) if smooth else None
    alpha = steps.choose_alpha(
        epsilon if isinstance(epsilon, str) else epsilon * delta, table, smoothing
    )
    fields, weights = steps.fewest_fields(table, smoothing)
    check_memory("This solution", 8 * len(steps.nodes) * len(weights), "Give fewer samples.")
    wanted = ("potential", steps.nodes), ("current", mesh_of(head).cortex.nodes[steps.cortex])
    with step("Solving the Cauchy problem"), steps.problem.factored(alpha) as solver:
        potentials, currents = solver.solve(fields, *wanted)
    noise = None if smoothing is None else smoothing.noise
    weights = weights.reshape(-1, *values.shape[1:])
    return CauchySolution(alpha / delta, delta, noise, times, steps, potentials, currents, weights)


def _from_field(
    head: Head, data: ArrayLike, measured: ArrayLike | None, order: int
) -> tuple[Continuation, Floats]:
    values, count = as_floats("data", data), len(head.scalp.points)
    where = np.ones(count, bool) if measured is None else np.asarray(measured)
    if values.ndim not in (1, 2) or len(values) != count or not values.size:
        raise HeadFemError(
            f"The data have shape {values.shape}, and head.scalp has {count} points. Give "
            f"({count},) or ({count}, times), or give the electrodes."
        )
    if where.shape != (count,) or where.dtype != bool:
        raise HeadFemError(f"measured must hold a truth value for each of {count} scalp points.")
    if not np.isfinite(values[where]).all():
        raise HeadFemError("The data are not all finite. Mark the points with data by `measured`.")
    steps = Continuation(head, order, where)
    return steps, values[steps.gamma]
