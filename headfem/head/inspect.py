"""The quality of a head: volumes, cell quality, skull thickness and leaks."""

import numpy as np

from headfem.core.arrays import Floats
from headfem.geometry import tetrahedra
from headfem.geometry.surface import Surface
from headfem.head.anatomy import CONTENTS, having
from headfem.head.head import Head
from headfem.head.mesh import mesh_of
from headfem.head.tissues import Tissue

type Facts = list[tuple[str, str]]

_POOR = 0.05  # a convention for the report: a twentieth of a regular cell's volume


def head_facts(head: Head, *, conductivities: bool = True) -> Facts:
    """Rows of a label and its text."""
    kind = "curved tetrahedra" if head.curved else "tetrahedra"
    facts = [
        ("cells", f"{len(head.cells):,} {kind} on {len(head.points):,} nodes"),
        ("extent", extent(head.points)),
        *tissue_facts(head, conductivities=conductivities),
    ]
    quality = cell_quality(head)
    summary = f"median {np.median(quality):.2f}, least {quality.min():.2g} (1 is a regular cell)"
    facts.append(("cell quality", f"{summary}; {np.sum(quality < _POOR):,} under {_POOR}"))
    if len(thickness := 1e3 * skull_thickness(head)):
        least, median, most = np.percentile(thickness, (0, 50, 100))
        facts.append(("skull thickness", f"median {median:.1f} mm, from {least:.1f} to {most:.1f}"))
    if having(head.tissues, "bone").any():
        nodes = leaks(head)
        text = f"{len(nodes):,} nodes of CSF or brain touch scalp or the air outside"
        facts.append(("leaks", f"{text}, as at {in_mm(nodes[0])}" if len(nodes) else "none"))
    if (sheet := head.cortical_sheet) is not None:
        area = 1e4 * sheet.areas.sum()
        facts.append(("cortical sheet", f"{len(sheet.points):,} points on {area:,.0f} cm²"))
    if head.to_mni is not None:
        origin = np.linalg.inv(head.to_mni)[:3, 3]
        facts.append(("MNI space", f"known, with its origin at {in_mm(origin)}"))
    return facts


def tissue_facts(head: Head, *, conductivities: bool = True) -> Facts:
    """Each tissue's name, and its volume and conductivity in words."""
    facts = []
    for tissue, volume in zip(head.tissues, head.volumes.values(), strict=True):
        sigma = f", {_conductivity(head, tissue)}" if conductivities else ""
        facts.append((tissue.name, f"{1e6 * volume:,.1f} cm³{sigma}"))
    return facts


def in_mm(point: Floats) -> str:
    """A position in m, as a message gives it."""
    return "({}, {}, {}) mm".format(*(round(1e3 * x) for x in point))


def extent(points: Floats) -> str:
    """The box round points in m, in words."""
    low, high = points.min(axis=0), points.max(axis=0)
    return "{:.0f} x {:.0f} x {:.0f} mm round ".format(*1e3 * (high - low)) + in_mm(
        (low + high) / 2
    )


def cell_quality(head: Head) -> Floats:
    """Each cell's volume, over that of a regular cell with the same mean square edge."""
    corners = head.points.T.take(head.cells[:, :4].T, axis=1)
    squares = sum(((corners[:, a] - corners[:, b]) ** 2).sum(axis=0) for a, b in tetrahedra.EDGES)
    return 6 * np.sqrt(2) * tetrahedra.cell_volumes(head.points, head.cells) / (squares / 6) ** 1.5


def skull_thickness(head: Head) -> Floats:
    """The distance to the nearest soft tissue, at up to 4000 nodes of the inner skull, in m."""
    contents, bone, soft = (
        having(head.tissues, *roles)[head.labels] for roles in (CONTENTS, ["bone"], ["soft"])
    )
    inner = tetrahedra.nodes_of(head.cells, contents) & tetrahedra.nodes_of(head.cells, bone)
    if not (inner.any() and soft.any()):
        return np.empty(0)
    faces = tetrahedra.boundary_faces(head.cells, mesh_of(head).neighbours, soft)
    triangles = faces[:, tetrahedra.QUARTERS].reshape(-1, 3) if head.curved else faces
    points = head.points[inner][:: inner.sum() // 4000 + 1]
    return Surface(head.points, triangles).project(points).distances


def leaks(head: Head) -> Floats:
    """The nodes (n, 3) that the skull's contents share with soft tissue or the outside."""
    outer = tetrahedra.nodes_of(head.cells, having(head.tissues, "soft")[head.labels])
    everything = np.ones(len(head.cells), bool)
    outer[tetrahedra.boundary_faces(head.cells, mesh_of(head).neighbours, everything)] = True
    contents = tetrahedra.nodes_of(head.cells, having(head.tissues, *CONTENTS)[head.labels])
    return head.points[outer & contents]


def _conductivity(head: Head, tissue: Tissue) -> str:
    if head.cell_conductivity is not None:
        return "conductivity by cell"
    if np.ndim(tissue.conductivity):
        return "{:.3g}, {:.3g} and {:.3g} S/m".format(*np.linalg.eigvalsh(tissue.conductivity))
    return f"{tissue.conductivity:g} S/m"
