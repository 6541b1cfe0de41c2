"""What a job starts from, as plain settings in SI: a head, a montage and a recording."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from headfem.alignment.align import Alignment, align_electrodes
from headfem.alignment.routes import METHODS
from headfem.alignment.trans import read_landmarks, read_trans
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.log import note
from headfem.files.atomic import existing
from headfem.head.anatomy import Numbering
from headfem.head.head import Head
from headfem.meshing.convert import read_head
from headfem.meshing.formats.surface_sets import holds_surfaces
from headfem.meshing.labels import five_tissues, mesh_labels
from headfem.meshing.surfaces import mesh_surfaces
from headfem.meshing.template import template_head
from headfem.meshing.volume.read import holds_labels
from headfem.recordings.average import Averaging
from headfem.segmentation.mesh import mesh_mri
from headfem.segmentation.result import MriSegmentation
from headfem.segmentation.segment import segment_mri


@dataclass(frozen=True, kw_only=True)
class Anatomy:
    """A head's file or folder, or a T1, or else the template; and how a montage gets onto it."""

    head: Path | None = None
    mri: Path | None = None
    t2: Path | None = None  # of the same person as the T1
    folded: bool = False  # whether the template is to have a cortical sheet
    tissues: Numbering | None = None
    conductivities: Any = None
    unit: str | float | None = None
    electrodes: Any = None
    trans: Any = None
    align: str = "auto"
    landmarks: Path | None = None
    on_tissues: Callable[[MriSegmentation], None] | None = None  # is shown those of the T1

    def __post_init__(self) -> None:
        if self.mri is not None and (self.head is not None or self.tissues is not None):
            raise HeadFemError("--mri makes the head itself. Leave --head and --tissues out.")
        if self.t2 is not None and self.mri is None:
            raise HeadFemError("--t2 helps to segment a T1. Give that as --mri.")

    def open_head(self) -> Head:
        """The head, meshed at the default resolution if need be. Small files are read first."""
        check_choice("--align", self.align, METHODS)
        for path, read in ((self.trans, read_trans), (self.landmarks, read_landmarks)):
            if path is not None:
                read(path)
        if self.mri is not None:
            five_tissues(self.conductivities)
            scan = segment_mri(self.mri) if self.t2 is None else segment_mri(self.mri, t2=self.t2)
            if self.on_tissues is not None:
                self.on_tissues(scan)
            return mesh_mri(scan, self.conductivities)
        if self.head is None:
            if self.tissues is not None:
                raise HeadFemError("--tissues names the labels of a file. Give that as --head.")
            return template_head(conductivities=self.conductivities, folded=self.folded)
        if holds_surfaces(path := existing(self.head)):
            names: Any = [self.tissues] if isinstance(self.tissues, str) else self.tissues
            return mesh_surfaces(path, self.conductivities, tissues=names, unit=self.unit)
        make = mesh_labels if holds_labels(path) else read_head
        return make(path, self.tissues, self.conductivities, unit=self.unit)

    def aligned(self, head: Head, cap: Any, standard: bool = False) -> Alignment:
        """A montage on the head. ``standard`` says that its positions come from names alone."""
        trans = None if standard else self.trans
        if standard and self.trans is not None:
            note("The trans is not used: standard sites are fitted to the head itself.")
        return align_electrodes(head, cap, trans=trans, method=self.align, landmarks=self.landmarks)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """A recording's file or MNE object, how to average it, and the head that it was made on."""

    recording: Any
    averaging: Averaging = field(default_factory=Averaging)
    sfreq: float | None = None
    unit: str | None = None
    anatomy: Anatomy = field(default_factory=Anatomy)
