"""The folds that pictures show under a head's cortex."""

from functools import partial

from headfem.core.memo import derived
from headfem.drawing.folds import Folds, brightness_under
from headfem.head.head import Head
from headfem.head.template_cache import derived_on
from headfem.meshing.folded import sheet_to_draw


def folds_of(head: Head | None) -> Folds | None:
    """The head's own or the template's, or None for a head that has no place in MNI space."""
    return None if head is None else derived(head, _folds)


def _folds(head: Head) -> Folds | None:
    sheet = sheet_to_draw(head)
    if sheet is None:
        return None
    shade = partial(brightness_under, head.cortex, sheet)
    return Folds(sheet, derived_on(head, "folds", sheet.points, shade))
