"""Another program's tetrahedra as a head: one sound body, with a cortex."""

from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note, step
from headfem.geometry import tetrahedra
from headfem.geometry.levels import Grid, LevelSet
from headfem.geometry.surface import Surface
from headfem.head.anatomy import CONTENTS, having
from headfem.head.head import Head
from headfem.head.inspect import in_mm
from headfem.head.mesh import mesh_of
from headfem.meshing.splitting import cut
from headfem.meshing.triangles.cleaning import distinct_rows

_STRAY = 0.01  # of the volume: loose pieces past this are refused
_FOLDED = 1.2  # a brain with more area than this, over its convex hull's, needs an envelope


def sound_cells(
    name: str, points: Floats, cells: Ints, tags: Ints
) -> tuple[Floats, Ints, Ints, list[str]]:
    """Points in m, cells and tags of one connected body with positive volumes, and notes."""
    notes = []
    first, number = distinct_rows(points)
    if len(first) < len(points):
        cells = first[number][cells]
        notes.append(f"joined {len(points) - len(first):,} doubled nodes")
    first, number = distinct_rows(np.sort(cells[:, :4], axis=1))
    if len(clash := np.flatnonzero(tags != tags[first][number])):
        pairs = np.unique(np.sort([tags[clash], tags[first][number][clash]], axis=0), axis=1)
        raise HeadFemError(
            f"{name} has {len(clash):,} cells in two groups: tags "
            f"{listing(f'{a} and {b}' for a, b in pairs.T)}. Put each cell in one group."
        )
    if len(first) < len(cells):
        notes.append(f"dropped {len(cells) - len(first):,} doubled cells")
        cells, tags = cells[np.sort(first)], tags[np.sort(first)]

    volumes = tetrahedra.cell_volumes(points, cells)
    if len(flat := np.flatnonzero(np.abs(volumes) <= 1e-12 * np.abs(volumes).mean())):
        raise HeadFemError(
            f"{name} has {len(flat):,} cells of no volume, the first at "
            f"{in_mm(points[cells[flat[0]]].mean(axis=0))}. Optimise the mesh, or make it again."
        )
    if (volumes < 0).any():
        notes.append(f"turned {np.count_nonzero(volumes < 0):,} inverted cells")
        cells = tetrahedra.turned_outwards(points, cells)

    body = tetrahedra.bodies(tetrahedra.neighbours(cells), np.ones(len(cells), bool))
    shares = np.bincount(body, np.abs(volumes)) / np.abs(volumes).sum()
    if shares.max() < 1 - _STRAY:
        raise HeadFemError(
            f"{name} falls into {len(shares):,} pieces, the largest with {shares.max():.0%} of the "
            "volume. Mesh the tissues together, so that they share their nodes."
        )
    kept = body == shares.argmax()
    if not kept.all():
        notes.append(f"dropped {np.count_nonzero(~kept):,} cells that are loose from the head")
    points, cells = tetrahedra.without_unused(points, cells[kept])
    return points, cells, tags[kept], [note(f"{name}: {text}.") for text in notes]


def with_cortex(mesh: Head) -> Head:
    """The head with its ``enclosed`` cells marked. A folded brain gets a smooth envelope."""
    brain, notes = having(mesh.tissues, "brain"), list(mesh.notes)
    if not brain.any():
        brain = np.arange(len(brain)) == 0
        text = f"No tissue is named brain, so the cortex is the outside of {mesh.tissues[0].name}."
        notes.append(note(text))
    chosen = brain[mesh.labels]
    faces = tetrahedra.boundary_faces(mesh.cells[:, :4], mesh_of(mesh).neighbours, chosen)
    enclosed, share = _solid(mesh, chosen)
    outside = tetrahedra.boundary_faces(mesh.cells[:, :4], mesh_of(mesh).neighbours, enclosed)
    smooth = (
        Surface(mesh.points, outside).areas.sum()
        < _FOLDED * ConvexHull(mesh.points[np.unique(outside)]).area
    )
    if share < 1 - _STRAY or not smooth:
        if having(mesh.tissues, "fluid").any() and not mesh.curved:
            with step("Wrapping the brain"):
                count = len(mesh.cells)
                mesh, chosen = _wrapped(mesh, chosen, Surface(mesh.points, faces))
            text = (
                f"The brain is folded, so the cortex is an envelope round it, cut into the CSF "
                f"with {len(mesh.cells) - count:,} more cells. No tissue changed its shape."
            )
            notes.append(note(text))
        else:
            chosen = chosen | having(mesh.tissues, *CONTENTS)[mesh.labels]
        enclosed = _solid(mesh, chosen)[0]
    return replace(mesh, enclosed=enclosed, notes=tuple(notes))


def _solid(mesh: Head, chosen: Bools) -> tuple[Bools, float]:
    """The largest body of the chosen cells with what it surrounds, and its share of them."""
    across, volumes = mesh_of(mesh).neighbours, mesh_of(mesh).cell_volumes
    body = tetrahedra.bodies(across, chosen)
    solid = body == np.bincount(body, volumes * chosen).argmax()
    if not solid.all():
        rest = tetrahedra.bodies(across, ~solid)
        extremes = np.r_[mesh.points.argmin(axis=0), mesh.points.argmax(axis=0)]
        solid = ~np.isin(rest, rest[np.isin(mesh.cells, extremes).any(axis=1) & ~solid])
    return solid, float(volumes[chosen & solid].sum() / volumes[chosen].sum())


def _wrapped(mesh: Head, brain: Bools, boundary: Surface) -> tuple[Head, Bools]:
    """Cut the cells round the brain along its envelope, and mark those inside."""
    boundary = Surface(*tetrahedra.without_unused(boundary.points, boundary.triangles))
    voxel = np.ptp(boundary.points, axis=0).max() / 100
    grid = Grid.around([boundary], voxel)
    closed = grid.rounded(grid.inside(boundary), 8 * voxel, voxel)
    envelope = LevelSet.smoothed(grid, grid.signed_distance(closed, 4 * voxel), voxel)
    level, tiny = envelope(mesh.points) - voxel / 2, voxel / 20
    beyond = having(mesh.tissues, "bone", "soft", "air")[mesh.labels]
    level = np.where(tetrahedra.nodes_of(mesh.cells, beyond), np.maximum(level, tiny), level)
    level = np.where(tetrahedra.nodes_of(mesh.cells, brain), np.minimum(level, -tiny), level)
    return cut(mesh, level, np.ones(len(mesh.cells), bool), 0.1)
