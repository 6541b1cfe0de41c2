"""Whether positions from outside are in surface RAS or in scanner RAS.

MNE's trans, sources and fiducials are in surface RAS, and a head from a scan is in scanner RAS. But
people also keep their own transforms and sources in MNE's objects. So the form of an input only
says which frame is usual, and the positions themselves may show that it is the other.
"""

from collections.abc import Callable

import numpy as np

from headfem.alignment.fit import missed_shift
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.geometry.transforms import fit_sphere, moved
from headfem.head.frames import SCANNER, SURFACE
from headfem.head.head import Head
from headfem.head.inspect import in_mm

# The unusual frame is taken if the usual one misses by this factor and this much more.
_CLEARLY = 1.5
_SKIN_MARGIN = 0.002  # in m: digitised points stand about this far off the skin
_OUTSIDE_MARGIN = 0.02  # of the sources: a mesh clips a few of those that fit it
_SLOPPY = 0.01  # in m: a shift that no coregistration leaves


def frame_by_skin(head: Head, points: Floats, *, of_mne: bool) -> Floats:
    """The transform (4, 4) to the head's frame from that of points (n, 3) that lie on the skin."""

    def distance(transform: Floats) -> float:
        gaps = head.scalp.project(moved(transform, points)).distances
        return float(np.quantile(gaps, 0.75))  # a few may lie on a nose that the head lacks

    return _likelier(head, distance, _SKIN_MARGIN, of_mne)


def frame_by_brain(head: Head, points: Floats, *, of_mne: bool) -> Floats:
    """The transform (4, 4) to the head's frame from that of points (n, 3) that lie in the brain."""
    some = points[:: len(points) // 2000 + 1]

    def outside(transform: Floats) -> float:
        return 1 - float(head.contains(moved(transform, some)).mean())

    return _likelier(head, outside, _OUTSIDE_MARGIN, of_mne)


def _likelier(head: Head, misfit: Callable[[Floats], float], margin: float, of_mne: bool) -> Floats:
    if head.surface_to_scanner is None or not is_shift(head.surface_to_scanner):
        return np.eye(4)
    if head.frame == SURFACE:
        usual, other = np.eye(4), np.linalg.inv(head.surface_to_scanner)
    elif of_mne:
        usual, other = head.surface_to_scanner, np.eye(4)
    else:
        usual, other = np.eye(4), head.surface_to_scanner
    return other if misfit(usual) > _CLEARLY * misfit(other) + margin else usual


def is_shift(transform: Floats) -> bool:
    """Whether a transform moves anything, beyond the rounding of a scan's header."""
    return not np.allclose(transform, np.eye(4), atol=1e-6)


def note_shift(head: Head, what: str, transform: Floats) -> None:
    """Say so if something was carried over from the frame that the head is not in."""
    if is_shift(transform):
        other = SCANNER if head.frame == SURFACE else SURFACE
        note(
            f"{what} in {other}. A shift of {in_mm(transform[:3, 3])} leads from there to the "
            f"head's {head.frame}."
        )


def check_origin(head: Head, points: Floats, *, of_mne: bool) -> None:
    """Refuse points (n, 3) on the skin that a trans has left beside a head from a scan."""
    segmented = head.thickness_error > 1  # so in scanner RAS, even if it was stored without a frame
    if not (segmented or (of_mne and head.frame != SURFACE)) or len(points) < 3:
        return
    if fit_sphere(head.scalp.points).exact:  # nobody's head fits it
        return
    shift = missed_shift(points, head.scalp)
    if shift is None or (not segmented and np.linalg.norm(shift) < _SLOPPY):
        return
    fault = (
        f"After the trans, the digitised points would fit better {in_mm(shift)} away. MNE's trans "
        "files lead to FreeSurfer's surface RAS"
    )
    if head.surface_to_scanner is not None:
        raise HeadFemError(
            f"{fault}, which for this head's scan does not explain that. Make the head of the "
            "scan that FreeSurfer was given, or leave out the trans."
        )
    if segmented:
        raise HeadFemError(
            f"{fault}, and this head was stored without the shift to it. Make the head again, or "
            "leave out the trans: the head has its own landmarks."
        )
    note(f"{fault}. Check that the head is in that frame too.")
