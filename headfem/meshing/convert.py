"""The head that users hold, and its files."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from headfem.core.errors import Floats, HeadFemError
from headfem.core.parallel import on_root
from headfem.drawing.save import is_picture, save_picture
from headfem.files.archive import archive_kind
from headfem.files.atomic import PathLike, existing
from headfem.head import anatomy
from headfem.head.anatomy import Conductivities, Numbering
from headfem.head.head import HeadMesh
from headfem.head.source_space import source_space
from headfem.head.store import read_stored_head, write_head
from headfem.meshing.foreign_mesh import adopted, layer_conductivities
from headfem.meshing.formats.meshes import check_head_suffix, export_head
from headfem.meshing.formats.surface_sets import holds_surfaces
from headfem.meshing.volume.read import holds_labels
from headfem.sensors.electrodes import Electrodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Head(HeadMesh):
    """A head of tetrahedra, in metres, in the frame of the anatomy that made it."""

    def save(self, path: PathLike) -> None:
        """Store a .head file, export .msh, .vtu or .xdmf in metres, or draw .png, .pdf or .svg."""
        if is_picture(path):
            save_picture(self.plot, path)
            return
        check_head_suffix(path)
        write = write_head if Path(path).suffix.lower() == ".head" else export_head
        on_root(lambda: write(path, self))

    def plot(self, electrodes: Electrodes | None = None) -> "Figure":
        """Three slices through the tissues, and any electrodes on the scalp."""
        from headfem.head.plot import plot_head

        return plot_head(self, electrodes)

    def source_space(
        self, kind: str = "volume", *, spacing: float | None = None, depth: float | None = None
    ) -> Floats:
        """Positions (n, 3) in m for sources, all in the brain.

        Args:
            kind: "volume" for a regular grid. "cortex" for points in the grey matter, or in a
                sheet under the cortex if the head has none.
            spacing: between neighbours, in m. The default is 7 mm.
            depth: the least distance under the cortex, in m. The default is 3 mm.
        """
        return source_space(self, kind, spacing, depth)

    @classmethod
    def _load(cls, path: PathLike) -> Self:
        return read_stored_head(cls, path)

    @classmethod
    def _made(cls, make: Callable[[], HeadMesh]) -> Self:
        """The head that rank 0 makes."""

        def parts() -> list[Any]:
            mesh = make()
            return [getattr(mesh, field.name) for field in fields(mesh)]

        return cls(*on_root(parts))


def read_head(
    path: PathLike,
    tissues: Numbering | None = None,
    conductivities: Conductivities | PathLike | None = None,
    *,
    unit: str | float | None = None,
) -> Head:
    """Read a .head file, or tetrahedra from Gmsh, SimNIBS, DUNEuro, MATLAB or meshio's formats.

    Args:
        path: the file.
        tissues: the tissue of each tag, or a preset such as "simnibs" or "duneuro". The default
            is the names in the file.
        conductivities: in S/m by name, or a .cond file of them. The rest take their defaults.
        unit: "m", "cm", "mm" or the metres in one unit. The default goes by the head's size.
    """
    file = existing(path)
    if (surfaces := holds_surfaces(file)) or holds_labels(file):
        how = "surfaces" if surfaces else "labels"
        raise HeadFemError(f"{path} is no mesh. Make a head of it with headfem mesh {how}.")
    if file.suffix.lower() != ".head" and archive_kind(file) is None:
        return Head._made(lambda: adopted(file, tissues, conductivities, unit))
    if tissues is not None or unit not in (None, "m"):
        raise HeadFemError(f"{path} has its own tissues and unit. Leave those options out.")
    head = Head._load(file)
    if conductivities is None:
        return head
    given = layer_conductivities(conductivities)
    if isinstance(given, Mapping):
        return head.with_conductivities(anatomy.by_name(given, {}))
    listed = anatomy.make_tissues([tissue.name for tissue in head.tissues], given)
    return replace(head, tissues=listed, cell_conductivity=None)
