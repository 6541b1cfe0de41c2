"""The unit of the coordinates of a head or a montage, judged by their size."""

from collections.abc import Mapping

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.core.log import note

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
NOMINAL_RADIUS = 0.095  # in m, for montages on a unit sphere, as in MNE
_WORDS = {"m": "in metres", "cm": "in centimetres", "mm": "in millimetres"}
_WORDS["sphere"] = f"on a unit sphere, and given a radius of {1e3 * NOMINAL_RADIUS:.0f} mm"
_CAP_WIDTHS = 0.09, 0.3  # in m: from a newborn's cap to one with electrodes on the face and neck
_WIDTHS = 0.06, 0.55  # in m: from a newborn's brain to a head with its shoulders


def likely_unit(
    width: float, units: Mapping[str, float] = METRES, widths: tuple[float, float] = _WIDTHS
) -> str | None:
    """The first of the units in which this width is among those of a head, in m."""
    return next((u for u, metres in units.items() if widths[0] <= width * metres < widths[1]), None)


def head_scale(
    source: str, width: float, unit: str | float | None, stated: str | None = None
) -> tuple[float, list[str]]:
    """Metres in one unit of a file whose head is ``width`` across, and a note if it is a guess.

    ``unit`` is the user's word, which is never overruled. ``stated`` is the file's own.
    """
    likely = likely_unit(width)
    if isinstance(unit, str):
        check_choice("unit", unit, METRES)
        if likely not in (None, unit):
            raise HeadFemError(
                f"{source} would be {width * METRES[unit]:.3g} m across in {unit}. Its likely unit "
                f"is {likely}: give that, or insist with the number {METRES[unit]} as the unit."
            )
        return METRES[unit], []
    if unit is not None:
        return check_positive("unit", unit), []
    if stated is not None and likely in (None, stated):
        return METRES[stated], []
    if likely is None:
        kind = "like a unit sphere" if 1.5 < width < 2.5 else "which fits no head in m, cm or mm"
        raise HeadFemError(
            f"{source} is {width:.3g} units across, {kind}. Give the unit: m, cm, mm, or the "
            "metres in one unit (0.092 makes a unit sphere a head)."
        )
    against = f", not in the stated {stated}" if stated else ""
    text = f"{source} is {width:.3g} units across, so it was read in {likely}{against}."
    return METRES[likely], [note(text)]


def size_factor(width: float) -> float:
    """What default lengths are multiplied by: 1 for a human head, else in step with the width."""
    return 1.0 if likely_unit(width) == "m" else width / 0.184


def montage_scale(source: str, positions: Floats, stated: str | None, kind: str) -> float:
    """Metres in one unit of a montage: the stated unit if a head can be that size, else a guess."""
    span, reach = np.ptp(positions, axis=0).max(), np.linalg.norm(positions, axis=1).max()
    scales, size = {**METRES, "sphere": NOMINAL_RADIUS}, max(span, reach)
    least = 0.045 if kind == "scalp" else 0.005
    if stated == "sphere" or (
        stated and least < scales[stated] * size < 10 and scales[stated] * span < 0.45
    ):
        return scales[stated]
    # A whole cap is as wide as a head. A patch tells its unit by its distance from the origin.
    unit = likely_unit(span, {u: s for u, s in scales.items() if s * reach < 1.5}, _CAP_WIDTHS)
    nearest = min(scales, key=lambda u: abs(np.log(scales[u] * size / 0.12)))
    if (unit := unit or likely_unit(size, {nearest: scales[nearest]}, (0.03, 0.48))) is None:
        raise HeadFemError(
            f"The positions in {source} span {span:.3g} and reach {reach:.3g}, which fits no head "
            "in m, cm or mm. Correct them, or state the unit."
        )
    if stated or unit != "m":
        said = f"{stated}, which fits no head" if stated else "no unit"
        note(f"{source} states {said}. It was read as {_WORDS[unit]}.")
    return scales[unit]
