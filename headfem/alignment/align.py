"""Read a cap, and put it on a head."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headfem.alignment.routes import METHODS, Templates, by_method, by_trans
from headfem.alignment.seat import check_contacts, spread
from headfem.alignment.trans import read_landmarks, read_trans
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice, listing
from headfem.core.log import note
from headfem.core.parallel import on_root
from headfem.drawing.save import PICTURES, is_picture, save_picture
from headfem.files.atomic import PathLike
from headfem.head.head import HeadMesh
from headfem.sensors import montages
from headfem.sensors.electrodes import Electrodes, check_distinct
from headfem.sensors.listing import write_cap
from headfem.sensors.read import read_electrodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = (".tsv", ".csv", ".txt")
_TEMPLATE_CAPS = (
    *("colin27_1005", "fsaverage_1005", "mgh60", "mgh70"),
    *(f"GSN-HydroCel-{size}" for size in ("32", "65_1.0", "129", "257")),
)


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """A cap on a head.

    Attributes:
        electrodes: on the scalp (ECoG on the cortex), in m in the head's frame.
        distances: (electrodes,) in m, from where the transform put each to where it now is.
        method: how the transform was found, in words.
        transform: (4, 4), from the cap's frame to the head's, in m.
        head: the head.
    """

    electrodes: Electrodes
    distances: Floats
    method: str
    transform: Floats
    head: HeadMesh

    def __repr__(self) -> str:
        gaps = spread(self.electrodes, self.distances)
        return f"<Alignment: {len(self.electrodes)} electrodes, {self.method}; projected by {gaps}>"

    def plot(self) -> "Figure":
        """Draw the cap on the scalp, coloured by distance."""
        from headfem.head.plot import plot_cap

        return plot_cap(self.head, self.electrodes, self.distances)

    def save(self, path: PathLike) -> None:
        """Write a .tsv, .csv or .txt for ``read_electrodes``, or draw a .png, .pdf or .svg."""
        if is_picture(path):
            save_picture(self.plot, path)
        elif Path(path).suffix.lower() in _TABLES:
            on_root(lambda: write_cap(path, self.electrodes, self.distances))
        else:
            raise HeadFemError(
                f"Cannot save an alignment as {path}. End it in {listing(_TABLES + PICTURES)}."
            )


def align_electrodes(
    head: HeadMesh,
    electrodes: Any,
    *,
    trans: Any = None,
    method: str = "auto",
    landmarks: PathLike | Mapping[str, Any] | None = None,
) -> Alignment:
    """Move a cap into a head's frame and onto its scalp, or refuse it with the distances.

    Args:
        head: the head.
        electrodes: Electrodes, or anything that ``read_electrodes`` reads.
        trans: from the cap's frame to the head's: MNE's -trans.fif, a 4 x 4 matrix as an array or
            a text file, an MNE Transform, or "fsaverage".
        method: without a trans. "given" only projects. "landmarks" rigidly moves the cap's
            nasion and ears onto the head's, and refines that on the scalp. "fit" needs no
            landmarks, and stretches the cap if it must. "auto" keeps a cap that sits well, fits a
            standard cap or any cap on the template or on spheres, and else uses landmarks.
        landmarks: the head's "nasion", "lpa" and "rpa" in m, or a file of them.
    """
    check_choice("method", method, METHODS)
    if not isinstance(head, HeadMesh):
        raise HeadFemError(f"head is a {type(head).__name__}. Give a Head, as from read_head.")
    if trans is not None and method != "auto":
        raise HeadFemError(f"There is both a trans and the method {method!r}. Give one of them.")
    cap = read_electrodes(electrodes)
    check_distinct(cap)
    marked = head if landmarks is None else replace(head, landmarks=read_landmarks(landmarks))
    if trans is not None:
        route = by_trans(marked, cap, read_trans(trans))
    else:
        route = by_method(marked, cap, method, Templates(montages.read_atlas, _template_caps))
    placed, distances, _, doubt = route.seating
    check_contacts(head, placed)
    if doubt:
        note(f"The electrodes {doubt}. Check the picture of the cap.")
    if distances.max() > 1e-4:
        note(f"The electrodes were projected onto the head by {spread(placed, distances)}.")
    return Alignment(placed, distances, route.method, route.transform, head)


def _template_caps() -> list[Electrodes]:
    return [read_electrodes(name) for name in _TEMPLATE_CAPS]
