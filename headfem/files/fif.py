"""Surfaces, landmarks and channel types in MNE's files and objects."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.files.foreign import reading
from headfem.geometry.points import is_set
from headfem.geometry.surface import Surface
from headfem.geometry.transforms import LANDMARKS

_CARDINAL, _MARKS = 1, {1: "lpa", 2: "nasion", 3: "rpa"}  # FIF's numbers

KINDS = {"eeg": "scalp", "ecog": "ecog", "seeg": "seeg", "dbs": "seeg"}  # by MNE's channel type


def head_landmarks(info: Any) -> dict[str, Any]:
    """The nasion and ears of an ``mne.Info``, if they were measured."""
    points = [point for point in info["dig"] or () if point["kind"] == _CARDINAL]
    marks = {_MARKS[p["ident"]]: p["r"] for p in points if p["ident"] in _MARKS and is_set(p["r"])}
    return {} if _made_up(marks, info["dig"]) else marks


def _made_up(marks: dict[str, Any], digitised: Any) -> bool:
    """Where a file has no landmarks, MNE puts them on the axes at the points' mean radius."""
    radii = [np.linalg.norm(p["r"]) for p in digitised or () if p["kind"] != _CARDINAL]
    if len(marks) < 3 or not np.isfinite(radii).any():
        return False
    axes = np.array([marks[key] for key in LANDMARKS]) / np.nanmean(radii)
    return np.allclose(axes, [[0, 1, 0], [-1, 0, 0], [1, 0, 0]], atol=1e-3)


class NamedSurface(NamedTuple):
    """A surface, and what its file says of it."""

    name: str
    surface: Surface
    unit: str | None = None
    conductivity: float | None = None  # of what lies just inside it


def read_bem(path: Path) -> list[NamedSurface]:
    """The surfaces in one of MNE's BEM files."""
    import mne

    with reading(path, "a file of BEM surfaces"):
        found = mne.read_bem_surfaces(path, verbose="error")
        return [
            NamedSurface(
                path.name if len(found) == 1 else f"{path.name} (surface {number})",
                checked_surface(path, surface["rr"], surface["tris"]),
                "m",
                # FIF holds single precision, and a lone scalp has a placeholder of 1.
                float(f"{surface['sigma']:.6g}") if len(found) > 1 else None,
            )
            for number, surface in enumerate(found, 1)
        ]


def read_fiducials(path: Path) -> dict[str, Floats]:
    """Nasion and ears in m, from one of MNE's files of fiducials."""
    import mne

    with reading(path, "a file of fiducials"):
        points = mne.io.read_fiducials(path, verbose="error")[0]
        return {_MARKS[int(p["ident"])]: p["r"].astype(float) for p in points}


def checked_surface(path: Path | str, points: Any, triangles: Any) -> Surface:
    """The surface, if its arrays make one."""
    surface = Surface(points, triangles)
    if (
        surface.points.shape[1:] != (3,)
        or surface.triangles.shape[1:] != (3,)
        or not len(triangles)
    ):
        raise HeadFemError(f"{path} holds no triangles in space. Give a surface of the head.")
    if not (np.abs(surface.points) < 1e12).all():
        raise HeadFemError(f"{path} has coordinates that are not finite. Export it again.")
    if surface.triangles.min() < 0 or surface.triangles.max() >= len(points):
        raise HeadFemError(f"{path} has triangles on points that it lacks. Export it again.")
    return surface
