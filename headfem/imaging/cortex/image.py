"""Images of the cortex and of the sources under it, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headfem.core.arrays import Bools, Floats, Ints
from headfem.drawing.save import save_as
from headfem.files.atomic import PathLike
from headfem.files.paraview import Scene, write_scene
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.imaging.store import write_image
from headfem.recordings.times import sample_at
from headfem.sensors.electrodes import Electrodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CorticalImage:
    """The potential on the cortex, with its uncertainty. Lengths are in m, in the head's frame.

    Attributes
    ----------
    points, triangles
        The cortex, (points, 3) and (triangles, 3).
    potential
        (points,) or (points, times) in V, against the average of the electrodes.
    times
        (times,) in s, where the data had them.
    electrodes
        Those that were used, on the scalp.
    data
        (electrodes,) or (electrodes, times) in V, as measured, with the average reference.
    scalp
        The outer surface, where the head has one.
    method
        The name of the method.
    parameter
        The regularisation parameter that was used.
    settings
        How the image was made, as plain values.
    std
        (points,) in V, the standard deviation of the potential at the strongest sample.
    resolution
        (points,) in m, the full width at half maximum of a point's image.
    covered
        (points,), true under the cap. Elsewhere the image is an extrapolation.
    left_out_error
        (electrodes,) in V, the root mean square error of each electrode when it is predicted
        from the others.
    suspects
        The electrodes that the others predict far worse than they should.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> eeg = hf.lead_field(model, cap, [0, 0, 0.06]).apply([0, 0, 1e-8])
    >>> image = hf.cortical_imager(model, cap).apply(eeg)
    >>> low, high = image.potential - 1.96 * image.std, image.potential + 1.96 * image.std
    """

    points: Floats
    triangles: Ints
    potential: Floats
    times: Floats | None
    electrodes: Electrodes
    data: Floats
    scalp: Surface | None
    method: str
    parameter: float
    settings: Mapping[str, Any]
    std: Floats | None
    resolution: Floats | None
    covered: Bools
    left_out_error: Floats | None
    suspects: tuple[str, ...]
    _head: Head | None = None  # for the folds and the report's checks; it is not stored

    def __repr__(self) -> str:
        samples = f", {self.data.shape[1]:,} samples" if self.data.ndim == 2 else ""
        return (
            f"<CorticalImage: {len(self.points):,} points{samples}, from {len(self.electrodes)} "
            f"electrodes by {self.method}, parameter {self.parameter:.3g}>"
        )

    def plot(self, time: float | None = None) -> "Figure":
        """Draw scalp and cortex at a time in s, or at the greatest global field power."""
        from headfem.imaging.cortex.plot import plot_image

        return plot_image(self, time, self._head)

    def save(self, path: PathLike) -> None:
        """Write what the suffix says.

        .npz holds everything, for ``load`` and ``numpy.load``. For ParaView, .vtu holds the
        strongest sample and .xdmf all samples. .html is a report; .png, .pdf and .svg are pictures.
        """
        writers = dict.fromkeys((".vtu", ".xdmf"), _write_scene) | {".npz": write_image}
        save_as(path, self, writers | {".html": lambda to, _: _write_report(to, self, self._head)})


def _write_scene(path: Path, image: CorticalImage) -> None:
    maps = {"std": image.std, "resolution": image.resolution, "covered": 1.0 * image.covered}
    known = {name: values for name, values in maps.items() if values is not None}
    samples = image.potential.reshape(len(image.points), -1)
    peak = sample_at(image.data, image.times, None)
    write_scene(path, Scene(image.points, image.triangles, samples, image.times, peak, known, {}))


def _write_report(path: Path, image: CorticalImage, head: Head | None) -> None:
    from headfem.imaging.cortex.report.page import write_report

    write_report(path, image, head=head)
