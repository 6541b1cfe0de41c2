"""The template head, from the inner skull and the scalp that MNE ships."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.log import note
from headfem.core.parallel import on_root
from headfem.geometry.levels import Grid, LevelSet
from headfem.geometry.surface import Surface
from headfem.head import anatomy
from headfem.head.anatomy import Conductivities
from headfem.head.fsaverage import read_fsaverage
from headfem.head.head import Head
from headfem.head.tissues import shell_names
from headfem.meshing.formats.conductivities import layer_conductivities
from headfem.meshing.openings import Opening
from headfem.meshing.options import FOR_SURFACES, checked_details, edge_size
from headfem.meshing.surfaces import check_layers, filled_layers
from headfem.meshing.triangles.shapes import nested_surfaces

_VOXEL = 0.002  # the same at every resolution, so that all meshes share one anatomy
_BLUR = 0.003  # irons out the crumpled base of fsaverage's inner skull
_THICKEST = 0.006  # m, a usual thickness of an adult's skull


def template_surfaces(inner_skull: Surface, scalp: Surface, size: float) -> list[Surface]:
    """The inner skull, an outer skull half way to the scalp but within 6 mm, and the scalp."""
    grid = Grid.around([scalp], _VOXEL)
    inner, skin = (grid.signed_distance(grid.inside(s), 0.025) for s in (inner_skull, scalp))
    outer = np.maximum((inner + skin) / 2, inner - _THICKEST)
    shapes = [LevelSet.smoothed(grid, values, _BLUR) for values in (inner, outer, skin)]
    return nested_surfaces(shapes, size, 0.001)


def template_head(
    resolution: str | float = "medium",
    *,
    conductivities: Conductivities | ArrayLike | None = None,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """Mesh FreeSurfer's average subject from the files inside MNE, in its MRI frame.

    MNE has no outer skull for it, so one is constructed.

    Parameters
    ----------
    conductivities
        Of brain, skull and scalp in S/m, in that order or by name: 0.3, 0.006 and 0.3 by
        default.
    resolution, openings, refine, refine_size, refine_radius
        As in ``mesh_spheres``.

    Returns
    -------
    Head

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.template_head("coarse")
    """
    size = edge_size(resolution, FOR_SURFACES)
    details = checked_details(size, openings, refine, refine_size, refine_radius)
    given = layer_conductivities(conductivities)
    materials = anatomy.make_tissues(shell_names(3), given, anatomy.THREE_LAYERS)

    def make() -> Head:
        inner, scalp, landmarks = read_fsaverage()
        check_layers([inner, inner, scalp], materials, details)
        text = note(
            "The template's outer skull is constructed: half way from fsaverage's inner skull to "
            "its scalp, but no farther than 6 mm, and then smoothed."
        )
        return filled_layers(
            template_surfaces(inner, scalp, size), materials, details, landmarks, [text]
        )

    return on_root(make)
