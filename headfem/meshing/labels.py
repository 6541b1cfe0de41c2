"""A head from a label volume: smooth layers, and within each the tissue that a cell lies in."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, Ints
from headfem.core.limits import check_memory
from headfem.core.log import collected_notes, note, step
from headfem.core.parallel import in_threads, lots_of, on_root, one_blas_thread
from headfem.files.atomic import PathLike
from headfem.geometry import tetrahedra
from headfem.geometry.images import Image, coordinates, grid_of
from headfem.head import anatomy
from headfem.head.anatomy import CONTENTS, Conductivities, Numbering, inside_out, role
from headfem.head.cortical_sheet import CorticalSheet
from headfem.head.frames import frame_of_scan
from headfem.head.head import Head, on_same_mesh
from headfem.head.icbm import FSAVERAGE_TO_ICBM
from headfem.head.mni import estimated_landmarks
from headfem.head.tissues import Tissue
from headfem.meshing.borders import smooth_borders
from headfem.meshing.details import Details, opened
from headfem.meshing.fill import fill
from headfem.meshing.folded import middle_of_grey, with_sheet
from headfem.meshing.formats.conductivities import layer_conductivities
from headfem.meshing.openings import Opening
from headfem.meshing.options import FOR_LABELS, checked_details, edge_size
from headfem.meshing.triangles.shapes import nested_surfaces
from headfem.meshing.volume.envelopes import cropped, envelopes, label_faults
from headfem.meshing.volume.read import read_segmentation
from headfem.meshing.volume.segmentation import Segmentation

FORAMEN_RADIUS = 0.012  # in m, of the dural sac where it leaves the skull
_NECK = -0.16  # MNI z in m, under the chin: hardly any of the brain's current flows lower
_GAP = 0.0002  # in m: boundaries that come this near get smaller triangles
# The roles that a cell may take in each layer. None is a tissue of unknown kind, like a tumour.
_ALLOWED = {
    "brain": ("brain", "fluid", None),
    "fluid": ("fluid", None),
    "bone": ("bone", "air", None),
    "soft": ("soft", "bone", "air", None),
}
_GROUPS = {
    "scalp": ("soft",),
    "skull": ("bone",),
    "the skull's contents": CONTENTS,
    "of which fluid": ("fluid",),
}
# Barycentric coordinates at which a cell reads the volume: its centre, and towards its corners
# and edges.
_PROBES = np.vstack(
    [np.full(4, 0.25), 0.1 + 0.6 * np.eye(4), 0.08 + 0.34 * np.eye(4)[tetrahedra.EDGES].sum(axis=1)]
)


def tissue_names(volume: Segmentation, names: Mapping[int, str]) -> list[str]:
    """The tissues that a head of this volume can have, from the inside out."""
    return inside_out({"air", *(names[label] for label in volume.volumes)})


def five_tissues(conductivities: Any) -> dict[str, ArrayLike]:
    """Conductivities by name, checked before the long work of making a volume of these tissues."""
    given = anatomy.by_name(layer_conductivities(conductivities), {})
    with collected_notes(shown=False):  # meshing says the same
        anatomy.make_tissues(anatomy.PRESETS["mcx"].split(), given)
    return given


def checked_head(
    volume: Segmentation,
    names: Mapping[int, str],
    conductivities: Any,
    details: Details,
    before_filling: Callable[[], object] = lambda: None,
) -> Head:
    """Refuse what cannot be meshed, and mesh the rest with its details and its placement.

    From the filling on, the work leaves a core free. ``before_filling`` may give it a chore.
    """
    placement = volume.placement
    if placement is not None:
        grid = grid_of(volume.affine, volume.labels.shape)
        above_the_neck = coordinates(grid, placement.to_mni)[2] > _NECK
        volume = replace(volume, labels=volume.labels * above_the_neck)
    materials = _checked_tissues(volume, names, conductivities, details)
    head = details.add(_meshed(volume, names, materials, details.sizing.size, before_filling))
    if placement is None:
        return head
    if placement.foramen is not None and anatomy.having(head.tissues, "bone").any():
        with step("Opening the foramen magnum"):
            foramen = Opening(placement.foramen, FORAMEN_RADIUS)
            head = opened(head, foramen, "foramen opening", details.sizing.size)
    return on_same_mesh(
        head,
        to_mni=placement.to_mni,
        landmarks=estimated_landmarks(head, np.linalg.solve(FSAVERAGE_TO_ICBM, placement.to_mni)),
        thickness_error=placement.thickness_error,
    )


def _sheet(volume: Segmentation, names: Mapping[int, str]) -> CorticalSheet | None:
    grey, white = (
        np.isin(volume.labels, [label for label in names if names[label] == name])
        for name in ("grey", "white")
    )
    if not (grey.any() and white.any()):
        return None
    return middle_of_grey(grid_of(volume.affine, grey.shape), grey, white, grey).sheet()


def _checked_tissues(
    volume: Segmentation, names: Mapping[int, str], conductivities: Any, details: Details
) -> tuple[Tissue, ...]:
    given = anatomy.by_name(conductivities, names)
    materials = anatomy.make_tissues(tissue_names(volume, names), given)
    details.check(materials, *volume.box)
    bulk = sum(v for k, v in volume.volumes.items() if role(names[k]) != "air")
    details.sizing.check(bulk, 20 * bulk ** (2 / 3))  # four boundaries, about spheres
    check_memory("Meshing", 40 * volume.labels.size, "Resample the volume to larger voxels.")
    return materials


@one_blas_thread()
def _meshed(
    volume: Segmentation,
    names: Mapping[int, str],
    tissues: tuple[Tissue, ...],
    size: float,
    before_filling: Callable[[], object],
) -> Head:
    """Mesh a volume whose labels all have names, with the tissues of ``tissue_names``."""
    with step("Finding the boundaries"):
        inner, head, repairs = cropped(volume, names)
        repairs += label_faults(inner, names, head)
        shapes = envelopes(inner, names, head)
    surfaces = nested_surfaces(list(shapes.values()), size, _GAP)
    before_filling()
    points, cells, layers = fill(surfaces)
    with step("Giving each cell its tissue"):
        order = [tissue.name for tissue in tissues]
        table = np.full(2**16, order.index("air"), np.int16)
        for label in volume.volumes:
            table[label] = order.index(names[label])
        bulk = np.bincount(table[list(volume.volumes)], list(volume.volumes.values()), len(order))
        # Unlabelled voxels within the skin are air. Those outside it have no say.
        voxels = Image(grid_of(inner.affine, head.shape), table[inner.labels])
        within = Image(voxels.grid, np.where(head, voxels.values, -1))
        shares = _shares(within, points, cells, len(order))
        labels = _assigned(points, cells, layers, list(shapes), shares, order, bulk)
        mesh = Head(points, cells, labels, tissues, layers == 0)
        if {"grey", "white"} <= set(order):
            mesh = smooth_borders(mesh, voxels, shapes["brain"], size)
    used, labels = np.unique(mesh.labels, return_inverse=True)
    mesh = replace(mesh, labels=labels, tissues=tuple(tissues[i] for i in used))
    notes = [*volume.notes, note(_report(volume, names, mesh, repairs))]
    if "bone" not in shapes and "soft" in shapes:
        notes.append(note(f"{volume.name} has no skull, so the head has none."))
    return replace(mesh, notes=tuple(notes))


def _shares(tissues: Image, points: Floats, cells: Ints, count: int) -> Floats:
    """The share of each cell that each tissue takes, (cells, tissues). -1 is no tissue."""
    places = tissues.grid.indices(points).T + 0.5

    def counted(lot: slice) -> Ints:
        probes = (_PROBES @ places.take(cells[lot].T, axis=1)).astype(np.intp)
        voxels = np.ravel_multi_index(tuple(probes), tissues.values.shape, "clip")
        bins = tissues.values.take(voxels) + 1 + (count + 1) * np.arange(voxels.shape[1])
        return np.bincount(bins.ravel(), minlength=(count + 1) * voxels.shape[1])

    counts = np.concatenate(in_threads(counted, lots_of(len(cells), 10_000)))
    return counts.reshape(len(cells), -1)[:, 1:] / len(_PROBES)


def _assigned(
    points: Floats,
    cells: Ints,
    layers: Ints,
    kinds: list[str],
    shares: Floats,
    names: list[str],
    bulk: Floats,
) -> Ints:
    """Each cell's tissue, among those that its layer allows."""
    roles, volumes = [role(name) for name in names], tetrahedra.cell_volumes(points, cells)
    skin = np.zeros(len(points), bool)
    everything = np.ones(len(cells), bool)
    skin[tetrahedra.boundary_faces(cells, tetrahedra.neighbours(cells), everything)] = True
    bare = skin[cells].any(axis=1)  # electrodes must meet scalp, and no bone or air
    labels = np.empty(len(cells), np.int64)
    for layer, kind in enumerate(kinds):
        usual = int(np.argmax(bulk * [r == kind for r in roles]))
        for exposed in (False, True):
            chosen = (layers == layer) & (bare == exposed)
            allowed = np.array([r in ((kind,) if exposed else _ALLOWED[kind]) for r in roles])
            own = shares[chosen] * allowed
            if kind == "bone" and not exposed:
                # Rounding the skull took in some soft tissue, which stays so clear of the CSF.
                clear = ~tetrahedra.nodes_of(cells, layers < layer)[cells[chosen]].any(axis=1)
                soft = shares[chosen] * [r == "soft" for r in roles]
                own += soft * (clear & (soft.sum(axis=1) > 0.7))[:, None]
            own[:, usual] += 1 - own.sum(axis=1)
            labels[chosen] = _keeping_volumes(own, volumes[chosen])
    return labels


def _keeping_volumes(shares: Floats, volumes: Floats) -> Ints:
    """The tissue with the largest share, after a bonus that keeps thin tissues from losing."""
    wanted, bonus = volumes @ shares, np.zeros(shares.shape[1])
    # A little noise breaks the many ties between shares of a few probes.
    scores = np.where(
        shares > 1e-9, shares + 0.05 * np.random.default_rng(0).random(shares.shape), -9
    )
    partly = (shares > 1e-9) & (shares < 1 - 1e-9)
    contested, mixed = volumes @ partly, partly.any(axis=1)
    labels = scores.argmax(axis=1)
    wanted -= np.bincount(labels, volumes * ~mixed, len(bonus))
    scores, volumes = scores[mixed], volumes[mixed]
    for _ in range(25):
        labels[mixed] = chosen = (scores + bonus).argmax(axis=1)
        got = np.bincount(chosen, volumes, len(bonus))
        bonus += 0.4 * (wanted - got) / np.maximum(contested, 1e-30)
    return labels


def _report(volume: Segmentation, names: Mapping[int, str], mesh: Head, repairs: list[str]) -> str:
    changes = []
    for group, roles in _GROUPS.items():
        before = sum(v for label, v in volume.volumes.items() if role(names[label]) in roles)
        after = sum(v for name, v in mesh.volumes.items() if role(name) in roles)
        if before:
            changes.append(f"{group} {1e6 * after:.0f} cm³ ({after / before - 1:+.1%})")
    done = "; ".join(
        [*repairs, "the layers are smoothed, and kept 1 mm (CSF) or 1.5 mm thick at least"]
    )
    return f"{volume.name}: {done}. Volumes, against the labels': {', '.join(changes)}."


def mesh_labels(
    path: PathLike | Sequence[PathLike],
    tissues: Numbering | None = None,
    conductivities: Conductivities | None = None,
    *,
    resolution: str | float = "medium",
    unit: str | float | None = None,
    openings: Sequence[Opening] = (),
    refine: ArrayLike | None = None,
    refine_size: float | None = None,
    refine_radius: float | None = None,
) -> Head:
    """Mesh a segmented MRI, in its world coordinates. The skull and the scalp are closed.

    Parameters
    ----------
    path
        A NIfTI, MGZ or MATLAB volume of labels, where 0 is outside. Or probability maps, as
        files or as the frames of one, which stand for labels 1, 2, ...
    tissues
        The tissue of each label, the names of labels 1, 2, ..., or a preset: "simnibs", "spm",
        "fieldtrip", "fieldtrip5", "mcx", "brain2mesh", "roast" or "brainweb". A MATLAB file's
        own names need none. Nor do the labels that ``segment_mri`` saves, which also give the
        head its transform to MNI space and its landmarks.
    conductivities
        In S/m by name. The other tissues take their defaults.
    openings, refine, refine_size, refine_radius, resolution, unit
        As in ``mesh_surfaces``.

    Returns
    -------
    Head
        With grey and white matter it has a cortical sheet, which covers all the grey matter next
        to white, the cerebellum's too. That is made when it is first needed, in a few seconds.

    Notes
    -----
    The inner skull stays where the labels have it. The other layers give way, to keep 1 mm of CSF
    (if there is any), 1.5 mm of skull and 1.5 mm of scalp. Islands are dropped, and unlabelled
    pockets become air. Grey and white matter get smooth borders that keep their volumes, but folds
    much thinner than a cell are lost. The borders of spongy bone and air follow the cells.

    Linearly resampled labels and intensity images are refused. Resampling that was rounded to
    integers can pass unseen if the labels count through the layers in order. Analyze files cannot
    tell left from right. FieldTrip's order of five tissues varies, so compare "fieldtrip5" (csf,
    grey, scalp, skull, white) with your tissuelabel.

    Examples
    --------
    >>> import headfem as hf
    >>> import nibabel, numpy as np
    >>> radius = np.linalg.norm(np.indices((50, 50, 50)) - 24.5, axis=0)
    >>> labels = np.digitize(radius, [23, 21, 19]).astype(np.uint8)
    >>> nibabel.Nifti1Image(labels, np.diag([4, 4, 4, 1])).to_filename("labels.nii")
    >>> head = hf.mesh_labels("labels.nii", ["scalp", "skull", "brain"], resolution=0.015)
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    numbered, conductivities = (
        anatomy.numbered_tissues(tissues),
        layer_conductivities(conductivities),
    )
    size = edge_size(resolution, FOR_LABELS)
    details = checked_details(size, openings, refine, refine_size, refine_radius)

    def make() -> Head:
        volume = read_segmentation(paths, unit)
        names = volume.named(numbered)
        volume.check(names)
        head = checked_head(volume, names, conductivities, details)
        sheet = cache(lambda: with_sheet(head, _sheet(volume, names)).cortical_sheet)
        return on_same_mesh(head, cortical_sheet=sheet, **frame_of_scan(paths[0])._asdict())

    return on_root(make)
