"""Read a cap, and put it on a head."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headfem.alignment.routes import METHODS, Templates, by_method, by_trans
from headfem.alignment.seat import check_contacts, check_distinct, spread
from headfem.alignment.trans import read_landmarks, read_trans
from headfem.core.errors import Floats, HeadFemError, check_choice, listing
from headfem.core.log import note
from headfem.core.parallel import on_root
from headfem.drawing.save import PICTURES, is_picture, save_picture
from headfem.files.atomic import PathLike, existing
from headfem.files.mne_files import is_fif, through_mne
from headfem.files.recordings.open import is_recording, open_recording
from headfem.head.head import HeadMesh
from headfem.sensors import montages
from headfem.sensors.cap_tables import METRES
from headfem.sensors.electrodes import KINDS, Electrodes
from headfem.sensors.listing import read_cap, write_cap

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


def read_electrodes(source: Any, *, unit: str | None = None, kind: str = "scalp") -> Electrodes:
    """Read names and positions (in m), with the nasion and the ears apart as landmarks.

    Args:
        source: an electrode file or table; a recording, as a file or from MNE; an MNE montage,
            or the name of one, such as "colin27_1020" or "biosemi64".
        unit: "m", "cm" or "mm", for a file or montage. By default, the unit that the file states
            or that fits a head. A unit sphere gets a radius of 95 mm.
        kind: "scalp", "ecog" or "seeg". A recording's channels keep their own kinds.
    """
    if unit is not None:
        check_choice("unit", unit, METRES)
    check_choice("kind", kind, KINDS)
    if isinstance(source, Electrodes):
        return source
    if hasattr(source, "get_positions"):
        return montages.montage_electrodes(source, unit=unit, kind=kind)
    if hasattr(info := getattr(source, "info", source), "get_channel_types"):
        return montages.info_electrodes(info)
    if not isinstance(source, str | os.PathLike):
        raise HeadFemError(
            f"Cannot read electrodes from a {type(source).__name__}. Give a file, a montage or "
            "its name, or build Electrodes(names, positions)."
        )
    if not Path(source).expanduser().is_file():
        if (cap := montages.named_montage(str(source))) is not None:
            return cap
        if not Path(source).suffix and not Path(source).exists():
            raise HeadFemError(
                f"{source} is neither a file nor a montage. Check the path, or use one of: "
                f"{listing(montages.montage_names(), 50)}."
            )
    return _read_file(existing(source), unit, kind)


def _read_file(path: Path, unit: str | None, kind: str) -> Electrodes:
    if is_recording(path):
        return montages.info_electrodes(open_recording(path)[0].info, str(path))
    if not is_fif(path):
        return read_cap(path, unit, kind)
    with through_mne(f"read electrodes from {path}", "Give a recording or a montage.") as mne:
        try:
            return montages.info_electrodes(mne.io.read_info(path), str(path))
        except ValueError:  # no recording: digitised points alone
            montage = mne.channels.read_dig_fif(path)
    return montages.montage_electrodes(montage, str(path), unit, kind)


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
