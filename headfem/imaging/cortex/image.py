"""Images of the cortex and of the sources under it, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.errors import check_choice
from headfem.core.parallel import on_root
from headfem.drawing.save import PICTURES, is_picture, save_picture
from headfem.files.atomic import PathLike, staged_file
from headfem.files.paraview import Scene
from headfem.geometry.surface import Surface
from headfem.head.head import HeadMesh
from headfem.imaging.store import read_image, write_image
from headfem.recordings.times import sample_at
from headfem.sensors.electrodes import Electrodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CorticalMap:
    """The potential on the cortex, and how far to trust it. Lengths are in m, in the head's frame.

    Attributes:
        points, triangles: the cortex, (points, 3) and (triangles, 3).
        potential: (points,) or (points, times) in V, against the average of the electrodes.
        times: (times,) in s, where the data had them.
        electrodes: those that were used, on the scalp.
        data: (electrodes,) or (electrodes, times) in V, as measured, with the average reference.
        scalp: the outer surface, where the head has one.
        method: the name of the method.
        parameter: the regularisation parameter that was used.
        settings: how the image was made, as plain values.
        std: (points,) in V, the standard deviation of the potential at the strongest sample.
        resolution: (points,) in m, the full width at half maximum of a point's image.
        covered: (points,), true under the cap. Elsewhere the image is an extrapolation.
        left_out_error: (electrodes,) in V, the root mean square error of each electrode when it
            is predicted from the others.
        suspects: the electrodes that the others predict far worse than they should.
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
    _head: HeadMesh | None = None  # for the report's checks; it is not stored

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self.points, self.triangles)


class CorticalImage(CorticalMap):
    """The potential on the cortex, and how far to trust it. Lengths are in m, in the head's frame.

    Attributes:
        points, triangles: the cortex, (points, 3) and (triangles, 3).
        potential: (points,) or (points, times) in V, against the average of the electrodes.
        times: (times,) in s, or None if the data had none.
        std: (points,) in V, the expected error of the potential at the strongest sample.
        resolution: (points,) in m, the full width at half maximum of a point's image.
        covered: (points,), true under the cap. Elsewhere the image is an extrapolation.
        electrodes, data: those that were used, and their values in V with the average reference.
        left_out_error: (electrodes,) in V, each one's error when the others predict it.
        suspects: names of the electrodes that the others predict far worse than they should.
        scalp: the outer surface, where the head has one.
        method, parameter, settings: how the image was made.
    """

    def __repr__(self) -> str:
        samples = f", {self.data.shape[1]:,} samples" if self.data.ndim == 2 else ""
        return (
            f"<CorticalImage: {len(self.points):,} points{samples}, from {len(self.electrodes)} "
            f"electrodes by {self.method}, parameter {self.parameter:.3g}>"
        )

    def plot(self, time: float | None = None) -> "Figure":
        """Draw scalp and cortex at a time in s, or at the greatest global field power."""
        from headfem.imaging.cortex.plot import plot_image

        return plot_image(self, time)

    def save(self, path: PathLike) -> None:
        """Write what the suffix says.

        .npz holds everything, for ``load`` and ``numpy.load``. For ParaView, .vtu holds the
        strongest sample and .xdmf all samples. .html is a report; .png, .pdf and .svg are pictures.
        """
        suffix = Path(path).suffix.lower()
        choices = (".npz", ".vtu", ".xdmf", ".html", *PICTURES)
        check_choice(f"The suffix of {path}", suffix, choices)
        if is_picture(path):
            return save_picture(self.plot, path)
        on_root(lambda: self._write(path, suffix))

    def _write(self, path: PathLike, suffix: str) -> None:
        if suffix == ".npz":
            return write_image(path, "image", self)
        with staged_file(path) as temporary:
            if suffix in (".vtu", ".xdmf"):
                from headfem.files.paraview import write_scene

                write_scene(temporary, cortex_scene(self))
            else:
                from headfem.imaging.cortex.report.page import write_report

                write_report(temporary, self, head=self._head)

    @classmethod
    def _load(cls, path: PathLike) -> Self:
        return read_image(path, "image", cls)


def cortex_scene(image: CorticalMap) -> Scene:
    """A cortical image, with its maps of trust."""
    maps = {"std": image.std, "resolution": image.resolution, "covered": 1.0 * image.covered}
    known = {name: values for name, values in maps.items() if values is not None}
    samples, peak = (
        image.potential.reshape(len(image.points), -1),
        sample_at(image.data, image.times, None),
    )
    return Scene(image.points, image.triangles, samples, image.times, peak, known, {})
