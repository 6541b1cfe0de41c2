"""Naming a file that was given as a head, and is of another kind than was asked for."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from headfem.core.errors import HeadFemError

SURFACE_SUFFIXES = (".surf", ".gii", ".gii.gz", ".tri", ".off", ".bnd", ".stl", ".ply", ".obj")
IMAGE_SUFFIXES = (".nii", ".nii.gz", ".nii.bz2", ".mgz", ".mgh", ".img", ".hdr", ".mnc")

_TO_NIFTI = "Save it as NIfTI with {}, and give that to headfem mesh labels."
_TO_STL = "Save it as STL or GIFTI with {}, and give that to headfem mesh surfaces."
_TO_VTU = "Save it as VTU with {}, and give that to headfem mesh convert."
_KINDS: dict[tuple[str, ...], tuple[str, str]] = {
    (".nrrd", ".nhdr"): ("an NRRD volume", _TO_NIFTI.format("3D Slicer")),
    (".mha", ".mhd"): ("a MetaImage volume", _TO_NIFTI.format("3D Slicer")),
    (".dcm", ".ima"): ("a DICOM image", "Convert the series with dcm2niix, and segment it."),
    (".brik", ".brik.gz"): ("an AFNI volume", _TO_NIFTI.format("AFNI's 3dAFNItoNIFTI")),
    (".v",): ("a Vista file of SimBio", "Load it with FieldTrip, and save the head as .mat."),
    (".dgf",): ("a DUNE grid", _TO_VTU.format("DUNEuro")),
    (".fld",): ("a SCIRun field", "Export it from SCIRun to MATLAB, as node and elem."),
    (".mph", ".mphtxt", ".mphbin"): ("a COMSOL model", _TO_VTU.format("COMSOL")),
    (".cdb",): ("an ANSYS archive", _TO_VTU.format("PyAnsys")),
    (".sab", ".sat", ".smash"): ("a Sim4Life or ACIS model", _TO_STL.format("Sim4Life")),
    (".vmr",): ("a BrainVoyager volume", _TO_NIFTI.format("BrainVoyager")),
    (".mri",): ("a CTF or ASA volume", _TO_NIFTI.format("FieldTrip's ft_write_mri")),
    (".jnii", ".bnii"): ("a JNIfTI volume", _TO_NIFTI.format("the JNIfTI toolbox")),
    (".jmsh", ".bmsh"): ("a JMesh file", "Load it with iso2mesh, and save node and elem as .mat."),
    (".dfs",): ("a BrainSuite surface", _TO_STL.format("Brainstorm")),
    (".srf",): ("a BrainVoyager surface", _TO_STL.format("BrainVoyager")),
    (".mz3",): ("a Surf Ice surface", _TO_STL.format("Surf Ice")),
    (".vtp",): ("a VTK PolyData surface", _TO_STL.format("ParaView")),
    (".glb", ".gltf", ".fbx", ".dae", ".blend"): ("a 3D scene", _TO_STL.format("Blender")),
    (".step", ".stp", ".iges", ".igs", ".geo"): ("a CAD geometry", "Mesh it with Gmsh."),
    (".npy", ".npz"): ("a NumPy file", "Save a volume with nibabel, or a mesh with meshio."),
    (".mat",): ("a MATLAB file", "Save the head in it with FieldTrip's or iso2mesh's fields."),
    (".geom", *SURFACE_SUFFIXES): ("a file of surfaces", "Give it to headfem mesh surfaces."),
    IMAGE_SUFFIXES: ("a volume", "Give it to headfem mesh labels."),
    (".head", ".msh", ".vtu", ".xdmf"): ("a mesh", "Give it to headfem mesh convert."),
    (".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".7z", ".rar"): (
        "a compressed file or an archive",
        "Unpack it, and give the head in it.",
    ),
}


# Formats that share a suffix with one that is read, by how their files begin.
_STARTS = {
    rb"(?s)# vtk DataFile.*DATASET\s+POLYDATA": _KINDS[".vtp",],
    rb"(?s)# vtk DataFile.*DATASET\s+STRUCTURED_POINTS": (
        "a VTK volume",
        _TO_NIFTI.format("3D Slicer"),
    ),
    rb"\s*P\s+[\d.]+\s+[\d.]+\s": ("a surface of CIVET (MNI's .obj)", _TO_STL.format("Surf Ice")),
    rb"binar(DCBA|ABCD)|ascii\s+VOID": ("a BrainVISA surface", _TO_STL.format("BrainVISA")),
    rb"# (HyperSurface|AmiraMesh|Avizo)": ("a file of Amira", _TO_STL.format("Amira")),
    rb"surfacemesh": ("a Netgen surface", _TO_STL.format("Netgen")),
    rb"\s*\(\d+ [\d\"(]": ("an ANSYS Fluent mesh", _TO_VTU.format("meshio")),
    rb"\$NOD\b": ("a mesh in Gmsh's format 1", "Save it as 2.2 or 4.1 with Gmsh."),
    rb"\s*type\s*=\s*\w+-attribute": _KINDS[".brik", ".brik.gz"],
    rb"version https://git-lfs": ("a pointer of Git LFS", "Fetch its content (git lfs pull)."),
    rb"[./\w]*/annex/objects/": ("a pointer of git-annex", "Fetch its content (datalad get)."),
    rb"(?i)\s*<(!doctype )?html": ("a web page", "Download the file itself."),
    rb"(?s).{128}DICM": _KINDS[".dcm", ".ima"],
}


@contextmanager
def naming_other_kinds(path: Path, wanted: str, *, expected: bool) -> Iterator[None]:
    """Where reading fails on a file of another format, say what the file is.

    ``expected`` says that its name is that of a format which is read.
    """
    try:
        yield
    except HeadFemError as error:
        found = _kind_by_content(path)
        if found is None and (expected or error.__cause__ is None):
            raise
        kind, advice = found or _kind_by_name(path)
        raise HeadFemError(f"{path} is {kind}, and cannot be read as {wanted}. {advice}") from error


def _kind_by_content(path: Path) -> tuple[str, str] | None:
    try:
        with path.open("rb") as stream:
            start = stream.read(1024).removeprefix(codecs.BOM_UTF8)
    except OSError:
        return None
    return next((kind for pattern, kind in _STARTS.items() if re.match(pattern, start)), None)


def _kind_by_name(path: Path) -> tuple[str, str]:
    for suffixes, kind in _KINDS.items():
        if path.name.lower().endswith(suffixes):
            return kind
    return "of a format that headfem does not know", "Convert it, or give it its usual suffix."


def meshio_knows(path: Path) -> bool:
    """Whether meshio has a reader for the file's suffix."""
    import meshio

    return path.name.lower().endswith(tuple(meshio.extension_to_filetypes))
