"""A folder of DICOM files, as one NIfTI volume. dcm2niix (Li et al. 2016) converts it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from headfem.core.errors import HeadFemError, listing
from headfem.files.foreign import reading

_FEWEST_SLICES = 16  # a localiser has fewer


def is_dicom(path: Path) -> bool:
    """Whether a path is a folder, or a file with DICOM's mark."""
    if path.is_dir():
        return True
    with reading(path, "a volume"), path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM"


@contextmanager
def converted(path: Path) -> Iterator[Path]:
    """A temporary NIfTI file of the one series in a folder, or in the folder of a file."""
    import nibabel

    folder = path if path.is_dir() else path.parent
    if (folder / "mri/T1.mgz").exists():
        raise HeadFemError(
            f"{folder} is a FreeSurfer subject. Give its mri/T1.mgz, or give the folder to "
            "'headfem mesh freesurfer'."
        )
    with tempfile.TemporaryDirectory() as output:
        with reading(folder, "a folder of DICOM files"):
            import dcm2niix

            # Ignore the user's defaults; write plain files named by the series' number and title.
            options = ["-g", "i", "-b", "n", "-z", "n", "-f", "%s_%d", "-o", output]
            run = dcm2niix.main([*options, str(folder.resolve())], capture_output=True)
            files = sorted(Path(output).glob("*.nii"))
            shapes = [nibabel.load(file).shape for file in files]
        if b"Interslice distance varies" in run.stdout + run.stderr:
            raise HeadFemError(f"Slices are missing from {folder}. Copy the whole series again.")
        volumes = [
            file
            for file, shape in zip(files, shapes, strict=True)
            if len(shape) >= 3 and min(shape[:3]) >= _FEWEST_SLICES
        ]
        if not volumes:
            raise HeadFemError(
                f"{folder} holds no DICOM series of a whole head. Give the folder with all the "
                "slices of the scan, or one NIfTI or MGZ file."
            )
        if len(volumes) > 1:
            raise HeadFemError(
                f"{folder} holds {len(volumes)} series: {listing([v.stem for v in volumes])}. Give "
                "a folder with one alone, or convert them with dcm2niix and give one file."
            )
        yield volumes[0]
