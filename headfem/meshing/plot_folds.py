"""The folds that pictures show under a head's cortex."""

from headfem.core.memo import kept_with
from headfem.drawing.folds import Folds, folds_under
from headfem.head.head import Head
from headfem.meshing.folded import sheet_to_draw


def folds_of(head: Head | None) -> Folds | None:
    """The head's own or the template's, or None for a head that has no place in MNI space."""

    def make() -> Folds | None:
        assert head is not None
        sheet = sheet_to_draw(head)
        return None if sheet is None else folds_under(head.cortex, sheet)

    return None if head is None else kept_with(head, "folds", None, make)
