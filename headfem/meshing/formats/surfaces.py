"""Triangle surfaces in other programs' formats, in the files' own units."""

import re
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.files.fif import NamedSurface, checked_surface, read_bem
from headfem.files.foreign import read_with_meshio, reading
from headfem.files.text import check_xml, is_plain_text, read_text
from headfem.meshing.formats.kinds import SURFACE_SUFFIXES, meshio_knows, naming_other_kinds
from headfem.meshing.formats.matlab import is_matlab
from headfem.meshing.formats.matlab_heads import matlab_surfaces
from headfem.meshing.formats.zipped import unpacked, zip_members

_FREESURFER = (b"\xff\xff\xfe", b"\xff\xff\xff", b"\xff\xff\xfd")
_MOST_ZIPPED = 16  # surfaces in one archive: more are no single head


def is_freesurfer(path: Path) -> bool:
    """Whether a file starts as FreeSurfer's surfaces do. They have no fixed suffix."""
    with reading(path, "a readable file"), path.open("rb") as stream:
        return stream.read(3) in _FREESURFER


def is_freesurfer_text(path: Path) -> bool:
    """Whether a file starts as FreeSurfer's ASCII surfaces do. Recordings are named .asc too."""
    with reading(path, "a readable file"), path.open("rb") as stream:
        return b"#!ascii" in stream.read(64).replace(b"\0", b"").lower()


def zipped_surfaces(path: Path) -> list[tuple[str, str]]:
    """The members of a ZIP archive that hold vertices and triangles, as The Virtual Brain's do."""
    names = {name.lower().removesuffix(".bz2"): name for name in zip_members(path)}
    pairs = (
        (name, names.get("triangles".join(key.rsplit("vertices", 1))))
        for key, name in names.items()
        if "vertices" in PurePosixPath(key).name
    )
    return [(points, triangles) for points, triangles in pairs if triangles]


def read_surfaces(path: Path) -> list[NamedSurface]:
    """The surfaces in one file."""
    name = path.name.lower()
    if not path.stat().st_size:
        raise HeadFemError(f"{path} is empty. Export the surface again.")
    if name.endswith((".fif", ".fif.gz")):
        return read_bem(path)
    if is_matlab(path):
        with naming_other_kinds(path, "a surface", expected=True):
            return [
                NamedSurface(title, checked_surface(title, points, triangles), unit, sigma)
                for title, points, triangles, unit, sigma in matlab_surfaces(path)
            ]
    if name.endswith(".zip"):
        return _read_zip(path)
    text = name.endswith(".asc") or is_freesurfer_text(path)
    known = text or name.endswith(SURFACE_SUFFIXES) or is_freesurfer(path) or meshio_knows(path)
    with naming_other_kinds(path, "a surface", expected=known), reading(path, "a triangle surface"):
        unit = None
        if is_freesurfer(path):
            from nibabel.freesurfer import read_geometry

            (points, triangles), unit = read_geometry(path)[:2], "mm"
        elif name.endswith((".gii", ".gii.gz")):
            (points, triangles), unit = _gifti(path), "mm"
        elif name.endswith((".tri", ".off", ".bnd", ".obj")) or _is_text_stl(path):
            points, triangles = _TEXT_FORMATS[name[-3:]](read_text(path))
        elif text:
            (points, triangles), unit = _asc(read_text(path)), "mm"
        else:
            points, triangles = _from_meshio(path)
        _note_lps(path)
        return [NamedSurface(path.name, checked_surface(path, points, triangles), unit)]


def _gifti(path: Path) -> tuple[Any, Any]:
    import nibabel

    check_xml(path)
    image: Any = nibabel.load(path)
    if not (image.get_arrays_from_intent("pointset") and image.get_arrays_from_intent("triangle")):
        raise HeadFemError(f"{path} is a GIFTI file of values or labels. Give a .surf.gii.")
    points, triangles = image.agg_data(("pointset", "triangle"))
    return points, triangles


def _is_text_stl(path: Path) -> bool:
    """A binary STL may begin with "solid" too, but has 50 bytes for each triangle."""
    if path.suffix.lower() != ".stl":
        return False
    with path.open("rb") as stream:
        start = stream.read(4096)
    count = int.from_bytes(start[80:84], "little")
    return path.stat().st_size != 84 + 50 * count and is_plain_text(start)


def _note_lps(path: Path) -> None:
    with path.open("rb") as stream:
        if b"SPACE=LPS" in stream.read(512):  # as 3D Slicer marks its models
            note(
                f"{path.name} is in LPS coordinates, not RAS. Give electrodes in the same "
                "coordinates or with a transform, and do not rely on standard positions."
            )


def _read_zip(path: Path) -> list[NamedSurface]:
    pairs, layers = zipped_surfaces(path), []
    if not pairs:
        raise HeadFemError(
            f"{path} is a ZIP archive of {listing(zip_members(path)) or 'nothing'}, without "
            "vertices.txt and triangles.txt. Unpack it, and give the head in it."
        )
    if len(pairs) > _MOST_ZIPPED:
        raise HeadFemError(f"{path} holds {len(pairs)} surfaces. Unpack it, and give one head's.")
    for pair in pairs:
        with unpacked(path, pair) as files, reading(path, "a surface of The Virtual Brain"):
            points, triangles = (np.array(_rows(read_text(file)), float) for file in files)
            if (triangles % 1 != 0).any():
                raise ValueError("its triangles are not whole numbers")
            triangles -= triangles.min() == 1 and triangles.max() == len(points)  # from MATLAB
            name = path.name if len(pairs) == 1 else f"{path.name} ({pair[0]})"
            layers.append(NamedSurface(name, checked_surface(path, points, triangles)))
    return layers


def _rows(text: str) -> list[list[str]]:
    lines = (line.partition("#")[0].replace(",", ".").split() for line in text.splitlines())
    return [words for words in lines if words]


def _table(rows: list[list[str]], start: int, count: int, kind: type) -> Any:
    """The first three columns of some rows."""
    if count < 1 or start + count > len(rows):
        raise ValueError(f"it announces {count} rows, and has {len(rows) - start} left")
    return np.array([row[:3] for row in rows[start : start + count]], kind)


def _tri(text: str) -> tuple[Any, Any]:
    """OpenMEEG's "- count" before each table, or FreeSurfer's numbered rows that start at 1."""
    rows = _rows(text)
    if rows[0][0] == "-":
        count = int(rows[0][1])
        return _table(rows, 1, count, float), _table(rows, count + 2, int(rows[count + 1][1]), int)
    count, rows = int(rows[0][0]), [row[1:] if len(row) == 4 else row for row in rows]
    return _table(rows, 1, count, float), _table(rows, count + 2, int(rows[count + 1][0]), int) - 1


def _off(text: str) -> tuple[Any, Any]:
    rows = _rows(re.split(r"(?im)^[^\S\n]*[CN]*OFF\b", text, maxsplit=1)[-1])
    count, faces = int(rows[0][0]), int(rows[0][1])
    if len(rows) < 1 + count + faces:
        raise ValueError(f"it announces {count + faces} rows, and has {len(rows) - 1}")
    fans = [
        (row[1], row[i], row[i + 1])
        for row in rows[1 + count : 1 + count + faces]
        for i in range(2, int(row[0]))
    ]
    return _table(rows, 1, count, float), np.array(fans, int)


def _asc(text: str) -> tuple[Any, Any]:
    """FreeSurfer's two counts, then points and triangles from 0, each with a flag."""
    rows = _rows(text)
    count, faces = map(int, rows[0])
    return _table(rows, 1, count, float), _table(rows, 1 + count, faces, int)


def _bnd(text: str) -> tuple[Any, Any]:
    rows = _rows(text.lower().replace("=", " "))
    line = {row[0]: i for i, row in enumerate(rows)}
    points, triangles = (
        _table(rows, line[part] + 1, int(rows[line[f"number{part}"]][1]), kind)
        for part, kind in (("positions", float), ("polygons", int))
    )
    return points, triangles


def _obj(text: str) -> tuple[Any, Any]:
    """Wavefront's points and polygons. meshio fails on textures and normals of their own."""
    points, triangles = [], []
    for kind, *words in _rows(text.replace("\\\n", " ")):
        if kind == "v":
            points.append(words[:3])
        elif kind == "f":
            numbers = [int(word.partition("/")[0]) for word in words]
            corners = [n - 1 if n > 0 else len(points) + n for n in numbers]  # or from the end
            triangles += [(corners[0], *edge) for edge in pairwise(corners[1:])]
    return np.array(points, float), np.array(triangles, int)


def _stl(text: str) -> tuple[Any, Any]:
    corners = np.array([row[1:] for row in _rows(text.lower()) if row[0] == "vertex"], float)
    points, first, triangles = np.unique(corners, True, True, axis=0)
    order = np.argsort(first)  # of appearance, as in a binary file
    return points[order], np.argsort(order)[triangles].reshape(-1, 3)


_TEXT_FORMATS = {"tri": _tri, "off": _off, "bnd": _bnd, "obj": _obj, "stl": _stl}


def _from_meshio(path: Path) -> tuple[Any, Any]:
    mesh = read_with_meshio(path, "a triangle surface")
    if any(block.type.startswith("tetra") for block in mesh.cells):
        raise HeadFemError(f"{path} holds tetrahedra. Open it with read_head.")
    triangles = [np.empty((0, 3), int)]
    for block in mesh.cells:
        if block.type in ("triangle", "quad"):
            triangles += [block.data[:, [0, i - 1, i]] for i in range(2, block.data.shape[1])]
    return mesh.points, np.vstack(triangles)
