"""Triangle surfaces in other programs' formats."""

from pathlib import Path

from headfem.model.errors import Floats
from headfem.model.surface import Surface


def read_bem(path: Path) -> list[Surface]:
    import mne

    return [Surface(s["rr"], s["tris"]) for s in mne.read_bem_surfaces(path, verbose="error")]


def read_surfaces(path: Path) -> list[Surface]:
    from nibabel.freesurfer import read_geometry

    if path.suffix == ".fif":
        return read_bem(path)
    points, triangles = read_geometry(path)[:2]
    return [Surface(points / 1e3, triangles)]


def read_fiducials(path: Path) -> dict[str, Floats]:
    import mne

    names = {1: "lpa", 2: "nasion", 3: "rpa"}
    points = mne.io.read_fiducials(path, verbose="error")[0]
    return {names[int(p["ident"])]: p["r"].astype(float) for p in points}
