"""The surfaces of a whole head: files, a FreeSurfer subject's folder, or an OpenMEEG geometry."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.files.atomic import PathLike, existing
from headfem.files.fif import NamedSurface, checked_surface, read_fiducials
from headfem.files.foreign import is_fif, reading
from headfem.files.text import read_text
from headfem.geometry.surface import Surface
from headfem.geometry.transforms import affine
from headfem.head.frames import SURFACE, Frame
from headfem.meshing.formats.conductivities import read_conductivities
from headfem.meshing.formats.kinds import SURFACE_SUFFIXES
from headfem.meshing.formats.matlab_heads import matlab_command
from headfem.meshing.formats.subject import read_surface_to_scanner
from headfem.meshing.formats.surfaces import (
    is_freesurfer,
    is_freesurfer_text,
    read_surfaces,
    zipped_surfaces,
)

_BEM = ("inner_skull", "outer_skull", "outer_skin")
_BEM_FILES = ("{}.surf", "flash/{}.surf", "watershed/*_{}_surface", "*{}*.surf")
_SUFFIXES = (*SURFACE_SUFFIXES, ".geom", "-bem.fif", "-bem-sol.fif")
_LONGEST_GEOMETRY = 20_000  # characters without comments; a head takes a few hundred


def holds_surfaces(path: Path) -> bool:
    """Whether a path that exists is, on the face of it, one that ``read_layers`` takes."""
    if path.is_dir() or path.name.lower().endswith(_SUFFIXES):
        return True
    if path.suffix.lower() == ".zip":
        return bool(zipped_surfaces(path))
    return is_freesurfer(path) or is_freesurfer_text(path) or matlab_command(path) == "surfaces"


def read_layers(
    paths: Sequence[PathLike | Surface],
) -> tuple[list[NamedSurface], dict[str, Floats]]:
    """Every surface that the paths stand for, and the landmarks of a subject's folder in m."""
    layers, landmarks = [], {}
    for number, given in enumerate(paths, 1):
        if isinstance(given, Surface):
            name = f"Surface {number}"
            layers.append(
                NamedSurface(name, checked_surface(name, given.points, given.triangles), "m")
            )
        elif (path := existing(given)).is_dir():
            folder = path / "bem" if (path / "bem").is_dir() else path
            layers += [layer for file in _bem_files(folder) for layer in read_surfaces(file)]
            for file in sorted(folder.glob("*-fiducials.fif"))[:1]:
                landmarks = read_fiducials(file)
        elif path.suffix.lower() == ".geom":
            layers += _read_geometry(path)
        else:
            layers += read_surfaces(path)
    if not layers:
        raise HeadFemError("No surface was given. Give the files, or a subject's folder.")
    return layers, landmarks


def frame_of_layers(paths: Sequence[PathLike | Surface]) -> Frame:
    """The frame of the surfaces that ``read_layers`` finds, as far as the first file tells it.

    FreeSurfer's and MNE's are in surface RAS. A volume of their subject tells where that lies in
    the scanner, or else a remark at the end of the surface's file.
    """
    if isinstance(paths[0], Surface):
        return Frame()
    file = existing(paths[0]).absolute()
    if file.is_dir():
        file = _bem_files(file / "bem" if (file / "bem").is_dir() else file)[0]
    if not (is_fif(file) or is_freesurfer(file) or is_freesurfer_text(file)):
        return Frame()
    for folder in file.parents[:2]:
        if folder.name == "bem":
            with suppress(HeadFemError):  # the surfaces serve without it
                if (to_scanner := read_surface_to_scanner(folder.parent)) is not None:
                    return Frame(SURFACE, to_scanner)
    return Frame(SURFACE, _stated_shift(file) if is_freesurfer(file) else None)


def _stated_shift(path: Path) -> Floats | None:
    """The transform from surface RAS to the scanner, by the centre that a surface's file states."""
    from nibabel.freesurfer import read_geometry

    with suppress(HeadFemError), reading(path, "a FreeSurfer surface"):
        volume = read_geometry(path, read_metadata=True)[2]
        if str(volume.get("valid", "")).startswith("1"):
            return affine(np.eye(3), np.zeros(3), volume["cras"] / 1e3)
    return None


def _bem_files(folder: Path) -> list[Path]:
    for pattern in _BEM_FILES:
        found = [[f for f in folder.glob(pattern.format(name)) if f.exists()] for name in _BEM]
        if all(found):
            return [min(files) for files in found]
    if models := list(folder.glob("*-*-*-*-bem.fif")):
        return [max(models, key=lambda file: (file.stat().st_size, file.name))]
    raise HeadFemError(
        f"{folder} lacks one of {', '.join(f'{name}.surf' for name in _BEM)}. Make them with "
        "mne watershed_bem, or give the surface files themselves."
    )


def _read_geometry(path: Path) -> list[NamedSurface]:
    """Nested interfaces of one file each, with the conductivities of the .cond file beside it."""
    lines = (" ".join(line.partition("#")[0].split()) for line in read_text(path).splitlines())
    text = "\n".join(filter(None, lines))
    if len(text) > _LONGEST_GEOMETRY:
        raise HeadFemError(f"{path} is too long for a list of surfaces. Give an OpenMEEG geometry.")
    entries = re.findall(
        r'(?im)^\s*(?:(?:Interface|Mesh)\s*([^\s:]*)\s*:\s*)?"?([^"\n:]+\.[a-z]{3,4})"?\s*$', text
    )
    if not entries:
        raise HeadFemError(f"{path} names no surface files. Give an OpenMEEG geometry.")
    # A domain lists the interface that it is inside of with a minus, by name or by number.
    domains = re.findall(r"(?im)^\s*Domain\s+([^\s:]+)(.*)$", text)
    inside = {key: name for name, sides in domains for key in re.findall(r"-(\S+)", sides.lower())}
    for name, mesh in re.findall(
        r"(?m)^\s*interface\s+([^\s:]+)\s*:\s*[+-]?(\w+)\s*$", text.lower()
    ):
        inside[mesh] = inside.get(name, "")
    beside = path.with_suffix(".cond")
    found_values = read_conductivities(beside) if beside.exists() else {}
    values = found_values if isinstance(found_values, dict) else {}
    layers = []
    for number, (name, file) in enumerate(entries, 1):
        domain = inside.get(name.lower()) or inside.get(str(number), "")
        with reading(path, "an OpenMEEG geometry"):  # a name may be too long for a file's
            found = read_surfaces(existing(path.parent / file.strip().replace("\\", "/")))
        layers += [layer._replace(conductivity=values.get(domain.lower())) for layer in found]
    if not beside.exists():
        note(f"There is no {beside.name} beside {path.name}, so it states no conductivities.")
    elif not all(layer.conductivity for layer in layers):
        note(f"{beside.name} lacks a conductivity for a domain of {path.name}, and is not used.")
    return layers
