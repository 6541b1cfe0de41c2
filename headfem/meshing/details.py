"""What is added to a meshed head: openings in the skull, and finer cells round given points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import step
from headfem.geometry import tetrahedra
from headfem.geometry.locate import Locator
from headfem.geometry.surface import Surface
from headfem.head.anatomy import having
from headfem.head.head import Head
from headfem.head.inspect import in_mm
from headfem.head.tissues import Tissue
from headfem.meshing.openings import Opening
from headfem.meshing.sizing import Sizing, Spot
from headfem.meshing.splitting import Along, cut, refine, straight

_NEAR = 0.15  # of the head's width: how far a centre may be from the skull


@dataclass(frozen=True, eq=False)
class Details:
    """The size of the cells, and the openings to make."""

    sizing: Sizing
    openings: Sequence[Opening] = ()

    def check(self, tissues: Sequence[Tissue], low: Floats, high: Floats) -> None:
        """Refuse, before meshing, what cannot be done in a head within this box."""
        width = float((high - low).max())
        if self.sizing.size > width / 5:
            raise HeadFemError(
                f"A resolution of {self.sizing.size:g} m is too coarse for a head {width:.3g} m "
                "across. Give metres in Python and millimetres on the command line."
            )
        places = [("A point to refine", spot.centres) for spot in self.sizing.spots]
        for what, points in places + [("An opening", o.centre[None]) for o in self.openings]:
            outside = (np.abs(points - (low + high) / 2) > 0.6 * (high - low)).any(axis=1)
            if outside.any():
                raise HeadFemError(
                    f"{what} lies outside the head, at {in_mm(points[outside][0])}. Check its "
                    "unit and frame."
                )
        if self.openings and not having(tissues, "bone").any():
            raise HeadFemError("This head has no skull to open. Name one of its tissues skull.")
        for opening in self.openings:
            if not width / 1000 < opening.radius < width / 3:
                raise HeadFemError(
                    f"An opening of radius {opening.radius:g} m does not suit a head {width:.3g} m "
                    "across. Check its unit."
                )

    def add(self, mesh: Head, along: Along = straight) -> Head:
        """The head with its openings and refinement."""
        if self.sizing.spots:
            with step("Refining"):
                mesh = refine(mesh, self.sizing, along)
        for number, opening in enumerate(self.openings, 1):
            with step("Opening the skull"):
                name = "opening" if len(self.openings) == 1 else f"opening{number}"
                mesh = opened(mesh, opening, name, self.sizing.size, along)
        return mesh


def opened(mesh: Head, opening: Opening, name: str, size: float, along: Along = straight) -> Head:
    """Cut the bone along a cylinder, and make what is inside it a tissue of its own."""
    axis, foot = _axis(mesh, opening)

    def level(points: Floats) -> Floats:
        return np.linalg.norm(np.cross(points - opening.centre, axis), axis=1) - opening.radius

    def bone(head: Head) -> Bools:
        """The bone on this side of the head that reaches into the cylinder, or nearly."""
        height = (head.points - foot) @ axis
        near = (level(head.points) < 2 * size) & (height > -opening.radius - 2 * size)
        return having(head.tissues, "bone")[head.labels] & near[head.cells].any(axis=1)

    small = min(0.6 * size, opening.radius / 2.5)
    rim = _rim(mesh, bone(mesh), opening, axis, small)
    mesh = refine(mesh, Sizing(size, (Spot(rim, small, small),)), along)
    mesh, inside = cut(mesh, level(mesh.points), bone(mesh), 0.1, along)
    filler = mesh.tissues[-1].conductivity if opening.conductivity is None else opening.conductivity
    slot = int(np.flatnonzero(having(mesh.tissues, "bone", "opening")).max()) + 1
    return replace(
        mesh,
        labels=np.where(inside, slot, mesh.labels + (mesh.labels >= slot)),
        tissues=(*mesh.tissues[:slot], Tissue(name, filler), *mesh.tissues[slot:]),
    )


def _axis(mesh: Head, opening: Opening) -> tuple[Floats, Floats]:
    """The outward direction of the hole, and the place on the cortex under it."""
    brain = mesh.cells[mesh.enclosed]
    faces = tetrahedra.boundary_faces(
        brain, tetrahedra.neighbours(brain), np.ones(len(brain), bool)
    )
    cortex = Surface(mesh.points, faces)
    found = cortex.project(opening.centre[None])
    width = np.ptp(mesh.points, axis=0).max()
    if found.distances[0] > _NEAR * width:
        raise HeadFemError(
            f"The opening at {in_mm(opening.centre)} is {1e3 * found.distances[0]:.0f} mm from "
            "the cortex. Give a point in the skull, or on the scalp over it."
        )
    away = np.linalg.norm(mesh.points[faces].mean(axis=1) - found.points[0], axis=1)
    normal = np.exp(-((away / max(opening.radius, 0.08 * width)) ** 2)) @ cortex.area_vectors
    return normal / np.linalg.norm(normal), found.points[0]


def _rim(mesh: Head, bone: Bools, opening: Opening, axis: Floats, apart: float) -> Floats:
    """Points on the cylinder's wall, where it runs through these cells."""
    u, v = np.linalg.svd(axis[None])[2][1:]
    angles = np.linspace(0, 2 * np.pi, int(2 * np.pi * opening.radius / apart), endpoint=False)
    ring = opening.radius * (np.outer(np.cos(angles), u) + np.outer(np.sin(angles), v))
    heights = (mesh.points[mesh.cells[bone]] - opening.centre) @ axis
    steps = np.arange(heights.min(initial=0), heights.max(initial=0), apart / 3)
    wall = (opening.centre + ring[:, None] + steps[:, None] * axis).reshape(-1, 3)
    if len(wall):
        locate = Locator(mesh.points, mesh.cells, np.flatnonzero(bone), mesh.curved)
        wall = wall[locate(wall)[0] >= 0]
    if not len(wall):
        raise HeadFemError(
            f"The opening at {in_mm(opening.centre)} meets no bone. Move it, or drop it if it "
            "lies within another."
        )
    return wall
