"""The potential of given sources throughout the head."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_points
from headfem.core.log import step
from headfem.drawing.save import save_as
from headfem.files.atomic import PathLike
from headfem.files.paraview import write_scene
from headfem.forward.conductor import check_elements
from headfem.head.export import volume_scene
from headfem.head.head import Head, check_head
from headfem.head.mesh import mesh_of
from headfem.sources.kinds import Source, VolumeCurrent, gathered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from headfem.fem.potential import Potential


class PotentialField:
    """A potential in V, with zero mean over the scalp. Values gain a last axis if sources vary.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    >>> hf.potential_field(head, hf.Dipoles([0, 0, 0], [0, 0, 1e-8])).at([0, 0, 0.09]).shape
    (1,)
    """

    def __init__(self, field: "Potential", samples: tuple[int, ...], times: Floats | None) -> None:
        self._field, self._samples, self._times = field, samples, times

    def __repr__(self) -> str:
        when = f"{self._samples[0]} samples" if self._samples else "constant"
        return f"<PotentialField: {when}, on {self._field.head!r}>"

    @property
    def cortex(self) -> Floats:
        """The potential at the points of ``head.cortex``."""
        return self._field.at_nodes(mesh_of(self._field.head).cortex.nodes).reshape(
            -1, *self._samples
        )

    @property
    def scalp(self) -> Floats:
        """The potential at the points of ``head.scalp``."""
        return self._field.at_nodes(mesh_of(self._field.head).scalp.nodes).reshape(
            -1, *self._samples
        )

    def at(self, points: ArrayLike) -> Floats:
        """The potential at points (n, 3) in m, anywhere in the head."""
        return self._field.at(as_points("points", points)).reshape(-1, *self._samples)

    def plot(self) -> "Figure":
        """Draw scalp and cortex side by side, at the sample where the scalp's is strongest."""
        from headfem.forward.plot import plot_potential

        head = self._field.head
        scalp, cortex = (u.reshape(len(u), -1) for u in (self.scalp, self.cortex))
        peak = scalp.std(axis=0).argmax()
        return plot_potential(head.scalp, scalp[:, peak], head.cortex, cortex[:, peak])

    def save(self, path: PathLike) -> None:
        """Write the picture (.png, .pdf, .svg), or the field for ParaView.

        .vtu holds the strongest sample, and .xdmf all samples.
        """
        save_as(path, self, dict.fromkeys((".vtu", ".xdmf"), self._write_scene))

    def _write_scene(self, path: Path, _: Self) -> None:
        head = self._field.head
        potential = self._field.at_nodes(np.arange(len(mesh_of(head).points)))
        write_scene(path, volume_scene(head, potential, self._times))


def potential_field(
    head: Head,
    sources: Source | Sequence[Source],
    *,
    order: int = 2,
    source_model: str = "harmonic",
) -> PotentialField:
    """Solve for the potential of some sources throughout the head.

    For the electrodes alone, ``ElectrodeFields.potential`` serves any sources with one solve.
    Use that behind a skull of less than 1e-4 S/m: here the error on the scalp does not fall with
    the skull's conductivity, as the potential does.

    Parameters
    ----------
    head, order, source_model
        As in ``electrode_fields``.
    sources
        Dipoles, Monopoles, a Patch, a VolumeCurrent, or a list of them.

    Returns
    -------
    PotentialField

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_spheres(hf.SphereModel((0.083, 0.095), (0.33, 0.01)), 0.025)
    >>> ecog = hf.potential_field(head, hf.Dipoles([0, 0, 0.04], [0, 0, 1e-8])).cortex
    """
    check_head(head)
    check_elements(order, source_model)
    listed, samples = gathered(sources)
    stated = (s.times for s in listed if isinstance(s, VolumeCurrent) and s.times is not None)
    with step("Solving for the potential in the head"):
        from headfem.fem.potential import source_potential

        field = source_potential(head, listed, max(samples, default=1), int(order), source_model)
    return PotentialField(field, samples, next(stated, None))
