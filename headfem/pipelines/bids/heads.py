"""A subject's head: made once, stored among the results, and read from there afterwards."""

from dataclasses import replace
from pathlib import Path

from headfem.core.errors import HeadFemError
from headfem.core.log import log
from headfem.files.archive import archive_kind
from headfem.files.atomic import staged_folder
from headfem.head.head import Head
from headfem.head.mni import estimated_landmarks
from headfem.meshing.convert import read_head
from headfem.meshing.formats.subject import read_talairach
from headfem.meshing.freesurfer import mesh_freesurfer
from headfem.meshing.surfaces import mesh_surfaces
from headfem.meshing.template import template_head
from headfem.pipelines.bids.records import RECORD, provenance, read_record, write_record
from headfem.pipelines.bids.scans import Scan
from headfem.pipelines.bids.study import Study
from headfem.pipelines.t1 import head_of_scan

TISSUES = "tissues.png"


def head_folder(study: Study, subject: str, scan: Scan) -> Path:
    """Where the head of this anatomy is stored."""
    name = "_".join(filter(None, (subject, scan.session, f"desc-{scan.kind}")))
    return study.out / subject / (scan.session or "") / "anat" / name


class Heads:
    """The heads of one subject. A scan that has failed is not tried again for the next run."""

    def __init__(self, study: Study, subject: str) -> None:
        self._study, self._subject = study, subject
        self._made: dict[Path | None, Head | HeadFemError] = {}

    def of(self, scan: Scan) -> Head:
        """The head of this anatomy, with the study's conductivities."""
        if scan.source not in self._made:
            try:
                head, given = self._stored(scan), self._study.conductivities
                self._made[scan.source] = head.with_conductivities(given) if given else head
            except HeadFemError as error:
                self._made[scan.source] = error
        if isinstance(found := self._made[scan.source], HeadFemError):
            advice = f" To do without their own head, give --template-for {self._subject}."
            raise HeadFemError(f"{found}{advice if scan.source else ''}")
        return found

    def _stored(self, scan: Scan) -> Head:
        study = self._study
        if scan.source is None:
            return template_head(study.resolution, folded=study.imaging.orientation is not None)
        folder = head_folder(study, self._subject, scan)
        file, earlier = folder / f"{self._subject}.head", read_record(folder / RECORD)
        settings = {"resolution": study.resolution, "force": study.force}
        record = provenance(study.root, scan.files(), settings, earlier)
        if record["signature"] == earlier.get("signature") and archive_kind(file):
            log.info("Reading the head of an earlier run")
            return read_head(file)
        if scan.kind == "t1":
            head = head_of_scan(
                scan.source, folder / TISSUES, force=study.force, resolution=study.resolution
            )
        else:
            head = _of_freesurfer(scan.source, study.resolution)
        with staged_folder(folder) as stage:
            head.save(stage / file.name)
            if scan.kind != "t1":
                head.save(stage / TISSUES)
            write_record(stage / RECORD, record)
        return head


def _of_freesurfer(subject: Path, resolution: str | float) -> Head:
    """Five tissues if the subject has labels, and else three layers."""
    if any((subject / "mri" / name).exists() for name in ("aseg.mgz", "aparc+aseg.mgz")):
        return mesh_freesurfer(subject, resolution=resolution)
    head = mesh_surfaces(subject, resolution=resolution)
    if (to_mni := read_talairach(subject)) is None:
        return head
    marks = head.landmarks or estimated_landmarks(head, to_mni)
    return replace(head, to_mni=to_mni, landmarks=marks)
