"""Naming a file that was given as a head, and is of another kind than was asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from headfem.core.errors import HeadFemError

SURFACE_SUFFIXES = (".surf", ".gii", ".gii.gz", ".tri", ".off", ".bnd", ".stl", ".ply", ".obj")
IMAGE_SUFFIXES = (".nii", ".nii.gz", ".nii.bz2", ".mgz", ".mgh", ".img", ".hdr", ".mnc")

_TO_NIFTI = "Save it as NIfTI with {}, and give that to headfem mesh labels."
_TO_STL = "Save it as STL or GIFTI with {}, and give that to headfem mesh surfaces."
_KINDS = {
    (".nrrd", ".nhdr"): ("an NRRD volume", _TO_NIFTI.format("3D Slicer")),
    (".mha", ".mhd"): ("a MetaImage volume", _TO_NIFTI.format("3D Slicer")),
    (".dcm", ".ima"): ("a DICOM image", "Convert the series with dcm2niix, and segment it."),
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


@contextmanager
def naming_other_kinds(path: Path, wanted: str, *, expected: bool) -> Iterator[None]:
    """Where a library fails on a file whose format was not ``expected``, say what the file is."""
    try:
        yield
    except HeadFemError as error:
        if expected or error.__cause__ is None:
            raise
        name = path.name.lower()
        kind, advice = next(
            (entry for suffixes, entry in _KINDS.items() if name.endswith(suffixes)),
            ("of a format that headfem does not know", "Convert it, or give it its usual suffix."),
        )
        raise HeadFemError(f"{path} is {kind}, and cannot be read as {wanted}. {advice}") from error


def meshio_knows(path: Path) -> bool:
    """Whether meshio has a reader for the file's suffix."""
    import meshio

    return path.name.lower().endswith(tuple(meshio.extension_to_filetypes))
