"""The unit of a head's coordinates, judged by the head's size."""

from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.core.log import note

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_WIDTHS = 0.06, 0.55  # in m: from a newborn's brain to a head with its shoulders


def head_sized(width: float) -> bool:
    """Whether a human head can be this many metres across."""
    return _WIDTHS[0] <= width < _WIDTHS[1]


def likely_unit(width: float) -> str | None:
    """The unit in which a head can be this wide."""
    return next((unit for unit, metres in METRES.items() if head_sized(width * metres)), None)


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
    return 1.0 if head_sized(width) else width / 0.184
