"""The template head, from the inner skull and the scalp that MNE ships."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.log import note
from headfem.core.parallel import on_root
from headfem.geometry.images import Image, part_of
from headfem.geometry.levels import Grid, LevelSet
from headfem.geometry.masks import bounding_box
from headfem.geometry.surface import Surface
from headfem.head import anatomy
from headfem.head.anatomy import Conductivities
from headfem.head.frames import SURFACE
from headfem.head.fsaverage import read_fsaverage
from headfem.head.head import Head
from headfem.head.icbm import FSAVERAGE_TO_ICBM, read_hemisphere, read_icbm
from headfem.head.template_cache import cached_template
from headfem.head.tissues import shell_names
from headfem.meshing.details import Details
from headfem.meshing.folded import sheet_of_surfaces, with_sheet
from headfem.meshing.formats.conductivities import layer_conductivities
from headfem.meshing.labels import checked_head, five_tissues
from headfem.meshing.openings import Opening
from headfem.meshing.options import FOR_LABELS, FOR_SURFACES, checked_details, edge_size
from headfem.meshing.surfaces import check_layers, filled_layers
from headfem.meshing.triangles.shapes import nested_surfaces
from headfem.meshing.volume.layered import layered_volume
from headfem.meshing.volume.segmentation import Segmentation

_VOXEL = 0.002  # the same at every resolution, so that all meshes share one anatomy
_BLUR = 0.003  # irons out the crumpled base of fsaverage's inner skull
_NEAR = 0.003  # m: about the gap between fsaverage's gyri
_THICKEST = 0.006  # m, a usual thickness of an adult's skull


def _layers(inner_skull: Surface, scalp: Surface) -> list[LevelSet]:
    """The inner skull, an outer skull half way to the scalp but within 6 mm, and the scalp."""
    grid = Grid.around([scalp], _VOXEL)
    inner, skin = (grid.signed_distance(grid.inside(s), 0.025) for s in (inner_skull, scalp))
    outer = np.maximum((inner + skin) / 2, inner - _THICKEST)
    return [LevelSet.smoothed(grid, values, _BLUR) for values in (inner, outer, skin)]


def template_surfaces(inner_skull: Surface, scalp: Surface, size: float) -> list[Surface]:
    """The three layers as triangles of this size."""
    return nested_surfaces(_layers(inner_skull, scalp), size, 0.001)


def template_volume(step: float) -> Segmentation:
    """The same layers round ICBM152's brain and fsaverage5's cortex, on voxels of this size."""
    inner_skull, scalp, _ = read_fsaverage()
    grid = Grid.around([scalp], step)
    # Beyond its own grid a level set reads zero, which is outside.
    layers = [Image(s.grid, s.values).on(grid).values < 0 for s in _layers(inner_skull, scalp)]
    left, right = (read_hemisphere(side)[:2] for side in ("left", "right"))
    white, pial = (grid.inside(a) | grid.inside(b) for a, b in zip(left, right, strict=True))
    box = bounding_box(layers[0])
    grey_share, white_share = shares = np.zeros((2, *grid.shape), np.float32)
    for share, kind in zip(shares, ("gm", "wm"), strict=True):
        share[box] = Image(*read_icbm(kind)).on(part_of(grid, box), FSAVERAGE_TO_ICBM).values
    # Averaging shrank the surfaces, and they alone would leave 36 % of the cavity to CSF.
    cortex = pial & ~white
    near, brain = grid.grown(cortex, _NEAR), cortex | (grey_share + white_share > 0.5)
    white = np.where(near, white, white_share > grey_share) & brain
    return layered_volume("The template", grid, brain & ~white, white, layers)


def _folded_head(given: Any, details: Details) -> Head:
    volume = template_volume(float(np.clip(details.sizing.size / 4, 0.001, _VOXEL)))
    halves = [read_hemisphere(side) for side in ("left", "right")]
    head = checked_head(volume, volume.names, given, details)
    return with_sheet(head, sheet_of_surfaces(halves, "fsaverage"))


def template_head(
    resolution: str | float = "medium",
    *,
    conductivities: Conductivities | ArrayLike | None = None,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
    folded: bool = False,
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
    folded
        Give it CSF, grey and white matter and a cortical sheet, from the files inside nilearn.
        Conductivities then go by name, with the defaults of ``mesh_labels``.

    Returns
    -------
    Head

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.template_head("coarse")
    """
    size = edge_size(resolution, FOR_LABELS if folded else FOR_SURFACES)
    details = checked_details(size, openings, refine, refine_size, refine_radius)
    given = five_tissues(conductivities) if folded else layer_conductivities(conductivities)
    inner, scalp, landmarks = read_fsaverage()

    def make() -> Head:
        if folded:
            head = _folded_head(given, details)
        else:
            materials = anatomy.make_tissues(shell_names(3), given, anatomy.THREE_LAYERS)
            check_layers([inner, inner, scalp], materials, details)
            head = filled_layers(template_surfaces(inner, scalp, size), materials, details, {}, [])
        text = note(
            "The template's outer skull is constructed: half way from fsaverage's inner skull to "
            "its scalp, but no farther than 6 mm, and then smoothed."
        )
        head = replace(head, frame=SURFACE, surface_to_scanner=np.eye(4))  # one, in fsaverage
        return replace(head, landmarks=landmarks, to_mni=np.eye(4), notes=(text, *head.notes))

    if details.openings or details.sizing.spots:  # these may be a patient's
        return on_root(make)
    surfaces = [(surface.points, surface.triangles) for surface in (inner, scalp)]
    return cached_template([surfaces, landmarks, size, folded, given], make)
