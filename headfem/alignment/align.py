"""Read a cap, and put it on a head."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from headfem.alignment.ears import check_head_landmarks, with_sound_landmarks
from headfem.alignment.origin import frame_by_skin, note_shift
from headfem.alignment.routes import METHODS, by_method, by_trans
from headfem.alignment.seat import check_contacts, gaps_in_words, half_width
from headfem.alignment.standard_caps import cap_of_channels, slip_on, unplaced_channels
from headfem.alignment.trans import parse_trans, read_landmarks
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.log import note
from headfem.drawing.save import save_as
from headfem.files.atomic import PathLike
from headfem.files.foreign import is_fif
from headfem.geometry.transforms import moved
from headfem.head.head import Head, check_head, on_same_mesh
from headfem.sensors.electrodes import Electrodes, altered, check_distinct
from headfem.sensors.listing import write_cap
from headfem.sensors.read import read_electrodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = (".tsv", ".csv", ".txt")
_OFF_SKIN = 0.6  # of the half width, about 5 cm: defacing and cropping take away less


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """A cap on a head.

    Attributes
    ----------
    electrodes
        On the scalp (ECoG on the cortex), in m in the head's frame.
    distances
        (electrodes,) in m, from where the transform put each to where it now is.
    method
        How the transform was found, in words.
    transform
        (4, 4), from the cap's frame to the head's, in m.
    head
        The head.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.align_electrodes(hf.template_head("coarse"), "biosemi32").distances.shape
    (32,)
    """

    electrodes: Electrodes
    distances: Floats
    method: str
    transform: Floats
    head: Head

    def __repr__(self) -> str:
        gaps = gaps_in_words(self.electrodes, self.distances)
        return f"<Alignment: {len(self.electrodes)} electrodes, {self.method}; projected by {gaps}>"

    def plot(self) -> "Figure":
        """Draw the cap on the scalp, coloured by distance."""
        from headfem.head.plot import plot_cap

        return plot_cap(self.head, self.electrodes, self.distances)

    def save(self, path: PathLike) -> None:
        """Write a .tsv, .csv or .txt for ``read_electrodes``, or draw a .png, .pdf or .svg."""
        save_as(path, self, dict.fromkeys(_TABLES, _write_table))


def _write_table(path: Path, alignment: Alignment) -> None:
    write_cap(path, alignment.electrodes, alignment.distances)


def align_electrodes(
    head: Head,
    electrodes: Any,
    *,
    trans: Any = None,
    method: str = "auto",
    landmarks: PathLike | Mapping[str, Any] | None = None,
) -> Alignment:
    """Move a cap into a head's frame and onto its scalp, or refuse it with the distances.

    Parameters
    ----------
    head
        The head.
    electrodes
        Electrodes, or anything that ``read_electrodes`` reads. A recording without positions takes
        the sites of the 10-05 system by its channels' names.
    trans
        From the cap's frame to the head's: MNE's -trans.fif, a 4 x 4 matrix as an array or a
        text file, an MNE Transform, or "fsaverage". It may lead to surface RAS, as MNE's do, even
        if the head is in scanner RAS.
    method
        Without a trans. "given" only projects. "landmarks" rigidly moves the cap's nasion and
        ears onto the head's, and refines that on the scalp. "fit" needs no landmarks, and
        stretches the cap if it must. "auto" keeps a cap that sits well, fits a standard cap or
        any cap on the template or on spheres, and else uses landmarks.
    landmarks
        The head's "nasion", "lpa" and "rpa" in m, or a file of them.

    Returns
    -------
    Alignment
        The electrodes on the scalp, with the transform and the distances.

    Notes
    -----
    A cap is refused if its median distance from the scalp exceeds 12.5 %, or any distance 20 %, of
    the head's half width: about 11 and 17 mm in an adult. After a fit, single electrodes may be 50
    % off, as those on the cheeks of a spherical cap are. A fit is held in place by the cap's 10-05
    names, else by its landmarks, else by taking its axes as RAS. Swapped landmarks are put right
    where such names show the order, and are refused otherwise.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.template_head("coarse")
    >>> len(hf.align_electrodes(head, "biosemi32").electrodes)
    32
    """
    check_choice("method", method, METHODS)
    check_head(head)
    if trans is not None and method != "auto":
        raise HeadFemError(f"There is both a trans and the method {method!r}. Give one of them.")
    if channels := unplaced_channels(electrodes):
        cap = cap_of_channels(channels, None)[0]
        if trans is not None:
            note("The trans is not used: standard sites are fitted to the head itself.")
            trans = None
    else:
        cap = read_electrodes(electrodes)
    check_distinct(cap)
    cap = with_sound_landmarks(cap)
    marked = head if landmarks is None else _with_landmarks(head, landmarks)
    if trans is not None:
        route = by_trans(marked, cap, parse_trans(trans))
    else:
        check_head_landmarks(head, marked.landmarks)
        route = by_method(marked, cap, method)
    placed, distances, _, doubt = route.seating
    placed = altered(placed, slip=slip_on(head, cap))
    check_contacts(head, placed)
    if doubt:
        note(f"The electrodes {doubt}. Check the picture of the cap.")
    if distances.max() > 1e-4:
        note(f"The electrodes were projected onto the head by {gaps_in_words(placed, distances)}.")
    return Alignment(placed, distances, route.method, route.transform, head)


def _with_landmarks(head: Head, source: PathLike | Mapping[str, Any]) -> Head:
    """The head with the user's landmarks. Those in MNE's file are in surface RAS."""
    marks = read_landmarks(source)
    of_mne = not isinstance(source, Mapping) and is_fif(Path(source))
    points = np.array(list(marks.values()))
    shift = frame_by_skin(head, points, of_mne=of_mne)
    note_shift(head, "The head's landmarks were taken to be", shift)
    points = moved(shift, points)
    if (gap := head.scalp.project(points).distances.max()) > _OFF_SKIN * half_width(head):
        raise HeadFemError(
            f"The head's landmarks lie up to {1e3 * gap:,.0f} mm from its skin. Give them in "
            f"metres, in {head.frame or 'the frame of the head'}."
        )
    return on_same_mesh(head, landmarks=dict(zip(marks, points, strict=True)))
