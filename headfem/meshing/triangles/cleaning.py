"""From any list of triangles to closed, outward surfaces whose numbering is the shape's own."""

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.geometry.surface import Surface
from headfem.geometry.tetrahedra import components, without_unused
from headfem.head.inspect import in_mm
from headfem.meshing.triangles.bisection import edge_keys

_STRAY = 0.01  # a piece with less than this share of the largest one's area is dropped
# A hole is closed if it is no wider than this share of the surface, 10 mm of a head. A flat patch
# then lies within 0.2 mm of a sphere. All holes together may take a stray piece's area.
_TINY = 0.05


def compact(points: Floats, triangles: Ints) -> Surface:
    """The surface without unused points."""
    return Surface(*without_unused(points, triangles))


def parts(surface: Surface) -> list[Surface]:
    """The connected pieces of a surface."""
    triangles = surface.triangles
    part = components(len(surface.points), triangles[:, :2].ravel(), triangles[:, 1:].ravel())
    part = part[triangles[:, 0]]
    groups = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    return [compact(surface.points, triangles[group]) for group in groups if len(group)]


def distinct_rows(rows: Floats | Ints) -> tuple[Ints, Ints]:
    """One index for each distinct row, in sorted order, and each row's place among those."""
    order = np.lexsort(rows.T[::-1])
    fresh = np.ones(len(rows), bool)
    fresh[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.cumsum(fresh) - 1
    return order[fresh], inverse


def closed_surfaces(name: str, surface: Surface) -> tuple[list[Surface], list[str]]:
    """The closed pieces of a surface in m, facing outwards, and notes on what was dropped."""
    first, number = distinct_rows(surface.points)
    triangles = np.sort(number[surface.triangles], axis=1)
    triangles = triangles[(np.diff(triangles, axis=1) > 0).all(axis=1)]
    triangles = triangles[distinct_rows(triangles)[0]]
    if len(triangles) < 4:
        raise HeadFemError(f"{name} has too few triangles to be closed. Give a whole surface.")
    notes = []
    if dropped := len(surface.triangles) - len(triangles):
        notes.append(note(f"{name}: dropped {dropped} doubled or empty triangles."))
    pieces = parts(Surface(surface.points[first], triangles))
    largest = max(piece.areas.sum() for piece in pieces)
    kept = [piece for piece in pieces if piece.areas.sum() >= _STRAY * largest]
    if len(kept) < len(pieces):
        notes.append(note(f"{name}: dropped {len(pieces) - len(kept)} small stray pieces."))
    patched = [_patched(name, piece) for piece in kept]
    closed = [_outward(name, piece) for piece, _ in patched]
    return closed, notes + [note(text) for _, text in patched if text]


def _patched(name: str, surface: Surface) -> tuple[Surface, str | None]:
    """The surface with its holes closed and a report, if all are tiny. Else it stays as it is."""
    points, triangles = surface.points, surface.triangles
    keys = edge_keys(triangles.ravel(), np.roll(triangles, -1, axis=1).ravel())
    edges, uses = np.unique(keys, return_counts=True)
    rims = np.column_stack([edges >> 32, edges & 0xFFFFFFFF])[uses == 1]
    if not len(rims) or not np.isin(np.bincount(rims.ravel()), (0, 2)).all():
        return surface, None
    hole = np.unique(components(len(points), *rims.T)[rims[:, 0]], return_inverse=True)[1]
    sides, middles = np.bincount(hole), np.zeros((hole.max() + 1, 3))
    np.add.at(middles, hole, points[rims].mean(axis=1) / sides[hole, None])
    widths = 2 * np.linalg.norm(points[rims] - middles[hole, None], axis=2).max(axis=1)
    fans = Surface(np.vstack([points, middles]), np.column_stack([rims, len(points) + hole]))
    if (
        widths.max() > _TINY * np.ptp(points, axis=0).max()
        or fans.areas.sum() > _STRAY * surface.areas.sum()
    ):
        return surface, None
    text = (
        f"{name}: closed {len(sides)} tiny holes with {len(rims)} open edges. The widest is "
        f"{1e3 * widths.max():.1f} mm across, at {in_mm(middles[hole[widths.argmax()]])}."
    )
    return Surface(fans.points, np.vstack([triangles, fans.triangles])), text


def _check_closed(name: str, points: Floats, keys: Ints) -> None:
    edges, uses = np.unique(keys, return_counts=True)
    faults = (
        (uses == 1, "is not closed: it has {} open edges", "Fill the holes"),
        (uses > 2, "branches: {} edges have more than two triangles", "Remove the inner walls"),
    )
    for bad, fault, advice in faults:
        if bad.any():
            middles = (points[edges[bad] >> 32] + points[edges[bad] & 0xFFFFFFFF]) / 2
            raise HeadFemError(
                f"{name} {fault.format(bad.sum())}, at {listing(map(in_mm, middles), 3)}. "
                f"{advice} in a mesh editor, or export the surface again."
            )


def _outward(name: str, surface: Surface) -> Surface:
    triangles, count = surface.triangles, len(surface.triangles)
    a, b = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    keys = edge_keys(a, b)
    _check_closed(name, surface.points, keys)
    one, other = np.argsort(keys).reshape(-1, 2).T
    # Node t stands for triangle t as it is, and t + count for its reverse. Links join those
    # that agree, so that each side of the surface becomes one connected part.
    agreeing = other // 3 + count * (a[one] == a[other])
    side = components(
        2 * count,
        np.r_[one // 3, one // 3 + count],
        np.r_[agreeing, (agreeing + count) % (2 * count)],
    )
    if side.max() != 1:
        raise HeadFemError(
            f"{name} is one-sided, or has pieces that meet at a point. Repair it in a mesh editor."
        )
    triangles = np.where((side[:count] == side[0])[:, None], triangles, triangles[:, ::-1])
    turned = Surface(surface.points, triangles)
    return turned if turned.volume > 0 else Surface(surface.points, triangles[:, ::-1])
