"""What a result's ``save`` does when the suffix asks for the picture of its ``plot``."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from headfem.core.parallel import on_root
from headfem.files.atomic import PathLike, staged_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg")


def is_picture(path: PathLike) -> bool:
    """Whether the suffix is that of a picture."""
    return Path(path).suffix.lower() in PICTURES


def save_picture(plot: Callable[[], "Figure"], path: PathLike) -> None:
    """Draw on rank 0, and write the whole file or none."""

    def write() -> None:
        from headfem.drawing.figures import write_figure

        with staged_file(path) as temporary:
            write_figure(plot(), temporary)

    on_root(write)
