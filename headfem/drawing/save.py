"""What a result's ``save`` does: write what the suffix asks for, whole or not at all."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError, listing
from headfem.core.parallel import on_root
from headfem.files.atomic import PathLike, staged_file

PICTURES = (".png", ".pdf", ".svg")
type Writer = Callable[[Path, Any], None]


def save_as(path: PathLike, result: Any, writers: Mapping[str, Writer]) -> None:
    """Write on rank 0, with the writer of the path's suffix. That of "" takes any other suffix.

    A picture's suffix draws ``result.plot()``.
    """
    writers = {**writers, **dict.fromkeys(PICTURES, _draw)}
    write = writers[check_suffix(path, list(writers))]

    def staged() -> None:
        with staged_file(path) as temporary:
            write(temporary, result)

    on_root(staged)


def check_suffix(path: PathLike, suffixes: list[str]) -> str:
    """The longest of the suffixes that the path ends in."""
    if not (found := [end for end in suffixes if str(path).lower().endswith(end)]):
        raise HeadFemError(
            f"Cannot save {path} with that suffix. End it in {listing(suffixes, 12)}."
        )
    return max(found, key=len)


def _draw(path: Path, result: Any) -> None:
    from headfem.drawing.figures import write_figure

    write_figure(result.plot(), path)
