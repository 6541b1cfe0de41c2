"""A head of five tissues from a FreeSurfer subject: its labels within its BEM surfaces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.core.parallel import on_root
from headfem.files.atomic import PathLike, existing
from headfem.geometry.levels import Grid
from headfem.head.anatomy import Conductivities
from headfem.head.backdrop import backdrop
from headfem.head.head import Head
from headfem.head.mni import estimated_landmarks
from headfem.meshing.folded import middle_of_grey, sheet_of_surfaces, with_sheet
from headfem.meshing.formats.subject import read_aseg, read_hemispheres, read_t1, read_talairach
from headfem.meshing.formats.surface_sets import frame_of_layers, read_layers
from headfem.meshing.labels import checked_head, five_tissues
from headfem.meshing.openings import Opening
from headfem.meshing.options import FOR_LABELS, checked_details, edge_size
from headfem.meshing.surfaces import surfaces_in_metres
from headfem.meshing.triangles.layers import closed_layers
from headfem.meshing.volume.layered import layered_volume

# Numbers of FreeSurferColorLUT.txt. All other labels are grey matter. The brainstem and the
# ventral diencephalon count as white.
_WHITE = (2, 7, 16, 28, 41, 46, 60, 77, 78, 79, 85, 192, *range(251, 256))
_NO_BRAIN = (0, 4, 5, 14, 15, 24, 30, 31, 43, 44, 62, 63, 72, 130, 165, 257, 258, 259)
_CORTEX, _FIRST_PARCEL = (3, 42), 1000
_MOST_OUTSIDE = 0.1  # of the brain: a watershed's inner skull clips a few per cent at most


def mesh_freesurfer(
    subject: PathLike,
    conductivities: Conductivities | None = None,
    *,
    resolution: str | float = "medium",
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """Mesh a FreeSurfer subject with scalp, skull, CSF, grey and white matter, in surface RAS.

    Parameters
    ----------
    subject
        Its folder, with mri/aseg.mgz or mri/aparc+aseg.mgz, and three surfaces in bem/. Its
        talairach.xfm, fiducials, and white and pial surfaces are used if they are there.
    conductivities
        In S/m by name. The other tissues take their defaults.
    resolution, openings, refine, refine_size, refine_radius
        As in ``mesh_spheres``.

    Returns
    -------
    Head
        With a cortical sheet. ``mesh_surfaces`` makes three layers of the same folder.

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.mesh_freesurfer("subjects/sample")  # doctest: +SKIP

    The folder must be the subject's own:

    >>> hf.mesh_freesurfer(".")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    headfem...HeadFemError: ... has neither mri/aseg.mgz nor mri/aparc+aseg.mgz...
    """
    size = edge_size(resolution, FOR_LABELS)
    details = checked_details(size, openings, refine, refine_size, refine_radius)
    given = five_tissues(conductivities)

    def make() -> Head:
        folder = existing(subject).resolve()
        aseg, to_mni, halves = read_aseg(folder), read_talairach(folder), read_hemispheres(folder)
        found, landmarks = read_layers([folder])
        surfaces = [surface for _, surface in closed_layers(surfaces_in_metres(found, None)[0])[0]]
        if len(surfaces) != 3:
            raise HeadFemError(f"{folder} has {len(surfaces)} BEM surfaces. Give it three.")
        grid = Grid.around(surfaces, max(aseg.grid.spacing.min(), 0.001))
        labels, layers = aseg.on(grid, order=0).values, [grid.inside(s) for s in surfaces]
        white = np.isin(labels, _WHITE)
        grey = ~white & ~np.isin(labels, _NO_BRAIN)
        outside = 1 - layers[0][grey | white].sum() / max(int((grey | white).sum()), 1)
        if outside > _MOST_OUTSIDE:
            raise HeadFemError(
                f"{outside:.0%} of the brain of {folder} lies outside its inner skull. Check that "
                "the surfaces are this subject's, with mne.viz.plot_bem."
            )
        volume = layered_volume(folder.name, grid, grey, white, layers)
        if outside > 0.005:
            text = f"{outside:.1%} of the brain lies outside the inner skull, and is cut off."
            volume = replace(volume, notes=(note(text),))
        head = checked_head(volume, volume.names, given, details)
        if not landmarks and to_mni is not None:
            landmarks = estimated_landmarks(head, to_mni)
        head = replace(
            head, landmarks=landmarks, to_mni=to_mni, **frame_of_layers([folder])._asdict()
        )
        if (t1 := read_t1(folder)) is not None:
            head = replace(head, mri=backdrop(t1.on(grid), grey | white))
        if halves:
            return with_sheet(head, sheet_of_surfaces(halves, folder.name))
        cortex = np.isin(labels, _CORTEX) | (labels >= _FIRST_PARCEL)
        return with_sheet(head, middle_of_grey(grid, grey, white, cortex).sheet())

    return on_root(make)
