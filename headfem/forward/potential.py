"""The potential of given sources throughout the head."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_points
from headfem.core.errors import check_choice
from headfem.core.log import step
from headfem.core.parallel import on_root
from headfem.drawing.save import PICTURES, is_picture, save_picture
from headfem.files.atomic import PathLike, staged_file
from headfem.forward.fields import check_solve
from headfem.head.head import HeadMesh
from headfem.sources.kinds import Source, VolumeCurrent, gathered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from headfem.fem.potential import Potential


class PotentialField:
    """A potential in V, with zero mean over the scalp. Values gain a last axis if sources vary."""

    def __init__(self, field: "Potential", samples: tuple[int, ...], times: Floats | None) -> None:
        self._field, self._samples, self._times = field, samples, times

    def __repr__(self) -> str:
        when = f"{self._samples[0]} samples" if self._samples else "constant"
        return f"<PotentialField: {when}, on {self._field.head!r}>"

    @property
    def cortex(self) -> Floats:
        """The potential at the points of ``head.cortex``."""
        return self._field.at_nodes(self._field.head._cortex.nodes).reshape(-1, *self._samples)

    @property
    def scalp(self) -> Floats:
        """The potential at the points of ``head.scalp``."""
        return self._field.at_nodes(self._field.head._scalp.nodes).reshape(-1, *self._samples)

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
        from headfem.files.paraview import write_scene
        from headfem.head.export import volume_scene

        check_choice("The suffix", Path(path).suffix.lower(), (".vtu", ".xdmf", *PICTURES))
        if is_picture(path):
            return save_picture(self.plot, path)
        head = self._field.head

        def write() -> None:
            potential = self._field.at_nodes(np.arange(len(head._quadratic[0])))
            with staged_file(path) as temporary:
                write_scene(temporary, volume_scene(head, potential, self._times))

        on_root(write)


def potential_field(
    head: HeadMesh,
    sources: Source | Sequence[Source],
    *,
    order: int = 2,
    source_model: str = "harmonic",
) -> PotentialField:
    """Solve for the potential of Dipoles, Monopoles, a Patch, a VolumeCurrent, or a list of them.

    For the electrodes alone, ``ElectrodeFields.potential`` serves any number of sources with one
    solve. ``order`` and ``source_model`` are as in ``electrode_fields``.
    """
    check_solve(head, order, source_model)
    listed, samples = gathered(sources)
    stated = (s.times for s in listed if isinstance(s, VolumeCurrent) and s.times is not None)
    with step("Solving for the potential in the head"):
        from headfem.fem.potential import source_potential

        field = source_potential(head, listed, max(samples, default=1), int(order), source_model)
    return PotentialField(field, samples, next(stated, None))
