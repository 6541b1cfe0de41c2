"""The files of FreeSurfer's average subject that MNE ships."""

from importlib.resources import files
from pathlib import Path

from headfem.core.arrays import Floats
from headfem.files.fif import read_bem, read_fiducials
from headfem.geometry.surface import Surface


def read_fsaverage() -> tuple[Surface, Surface, dict[str, Floats]]:
    """The inner skull, the scalp and the landmarks, in m, in fsaverage's MRI frame."""
    folder = Path(str(files("mne"))) / "data" / "fsaverage"
    (inner_skull,) = read_bem(folder / "fsaverage-inner_skull-bem.fif")
    (scalp,) = read_bem(folder / "fsaverage-head.fif")
    landmarks = read_fiducials(folder / "fsaverage-fiducials.fif")
    return inner_skull.surface, scalp.surface, landmarks
