"""The head that users hold, and its files."""

from headfem.io.files import PathLike
from headfem.io.heads import read_stored_head, write_head
from headfem.model.head import HeadMesh
from headfem.model.ranks import on_root


class Head(HeadMesh):
    """A head of tetrahedra, in metres."""

    def save(self, path: PathLike) -> None:
        """Store the head as a .head file."""
        on_root(lambda: write_head(path, self))


def read_head(path: PathLike) -> Head:
    """Read a .head file."""
    return read_stored_head(Head, path)
