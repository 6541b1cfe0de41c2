"""The pictures of the main job, which a spare core draws while the solver runs."""

import gc
from collections.abc import Callable

from matplotlib.figure import Figure

from headfem.core.arrays import Floats
from headfem.core.parallel import Aside
from headfem.drawing.figures import png
from headfem.forward.conductor import meshed_head
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.plot import scalp_spline
from headfem.imaging.cortex.report.page import HeadPanel, head_panel
from headfem.imaging.currents.image import CurrentImage
from headfem.meshing.plot_folds import folds_of
from headfem.pipelines.prepare import Prepared
from headfem.segmentation.result import MriSegmentation
from headfem.sensors.electrodes import Electrodes, index_of

_IN_THE_REPORT = 110  # dots to the inch
_ON_THEIR_OWN = 150


class Pictures:
    """Each is begun as soon as what it shows is known. Only the one thread may use matplotlib.

    Attributes
    ----------
    distances
        (electrodes,) in m, how far each of those that are used lay from the scalp, or None.
    head_panel
        Gives what the report shows of the head.
    """

    def __init__(self, aside: Aside, time: float | None) -> None:
        self._aside = aside
        self._time = time
        self._pending: dict[str, Callable[[], bytes]] = {}
        self.distances: Floats | None = None
        self.head_panel: Callable[[], HeadPanel | None] = lambda: None

    def __contains__(self, name: str) -> bool:
        return name in self._pending

    def start_tissues(self, scan: MriSegmentation) -> None:
        """Begin that of a T1's tissues."""
        self.draw("tissues", scan.plot, _ON_THEIR_OWN)

    def start_head(self, job: Prepared, used: Electrodes) -> None:
        """Begin that of the head and its cap, and what later pictures need of them."""
        aside = self._aside
        if (alignment := job.alignment) is not None and job.conductor.sensors.coils is None:
            self.distances = alignment.distances[index_of(alignment.electrodes, used.names)]
        head = meshed_head(job.conductor.head)
        aside(lambda: folds_of(head))  # the head keeps them
        self.head_panel = aside(lambda: head_panel(head, used, self.distances))
        if job.conductor.sensors.coils is None:
            aside(lambda: scalp_spline(head.scalp, used.positions, head))  # the scalp keeps it

    def draw(self, name: str, plot: Callable[[], Figure], dpi: int = _IN_THE_REPORT) -> None:
        """Begin a picture, unless it is begun."""
        if name not in self._pending:
            self._pending[name] = self._aside(lambda: _drawn(plot, dpi))

    def start(self, cortex: CorticalImage | None, sources: CurrentImage | None) -> None:
        """Begin those of the images."""
        if cortex is not None:
            self.draw("cortex", lambda: cortex.plot(self._time), _ON_THEIR_OWN)
        if sources is not None:
            self.draw("sources", lambda: sources.plot(self._time))

    def finished(self) -> dict[str, bytes]:
        """Every PNG, by its name."""
        return {name: picture() for name, picture in self._pending.items()}


def _drawn(plot: Callable[[], Figure], dpi: int) -> bytes:
    picture = png(plot(), dpi)
    gc.collect(1)  # a figure's parts refer to each other, and would keep its large arrays
    return picture
