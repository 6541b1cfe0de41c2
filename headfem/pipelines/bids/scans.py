"""Which anatomy a recording has: a FreeSurfer subject, a T1 scan, or none."""

from dataclasses import dataclass
from pathlib import Path

from headfem.core.errors import HeadFemError
from headfem.files.recordings.sidecars import inherited
from headfem.pipelines.bids.dataset import Recording, files_in, session_of
from headfem.pipelines.bids.study import Study, subjects_of

_SUBJECTS = ("derivatives/freesurfer*", "derivatives/freesurfer*/subjects")
_SURFACES = ("bem/**/*inner_skull*", "bem/*-*-*-*-bem.fif")
_READ = (  # all of a FreeSurfer subject that a head depends on
    *("bem/**/*_skull*", "bem/**/*_skin*", "bem/*-bem.fif", "bem/*-fiducials.fif"),
    *("mri/aseg.mgz", "mri/aparc+aseg.mgz", "mri/T1.mgz", "mri/orig.mgz"),
    *("mri/transforms/talairach.xfm", "surf/?h.white", "surf/?h.pial*", "label/?h.cortex.label"),
)
KINDS = {"freesurfer": "FreeSurfer", "t1": "T1", "template": "template"}


@dataclass(frozen=True)
class Scan:
    """What a head is made of. ``kind`` is one of ``KINDS``, and ``remark`` says why."""

    kind: str
    source: Path | None = None
    t1: Path | None = None  # the dataset's own, whose sidecar may hold landmarks
    session: str | None = None
    remark: str = ""

    def files(self) -> list[Path]:
        """All that the head is made from."""
        if self.source is None or self.kind == "t1":
            return [self.source] if self.source else []
        found = {file for pattern in _READ for file in self.source.glob(pattern)}
        return sorted(file for file in found if file.is_file())

    def sidecars(self) -> list[Path]:
        """The T1's JSON files, the nearest first."""
        return [] if self.t1 is None else inherited(self.t1, "T1w.json")


def find_scan(study: Study, recording: Recording) -> Scan:
    """The best anatomy that the subject has. The template never stands in for a faulty one."""
    if study.anatomy == "template" or recording.subject in subjects_of(study.template_for):
        return Scan("template")
    t1, folder, remark = _t1(study, recording), _freesurfer(study, recording), ""
    if folder is not None and study.anatomy != "t1":
        if any(any(folder.glob(pattern)) for pattern in _SURFACES):
            own = recording.session if folder.name.endswith(f"_{recording.session}") else None
            return Scan("freesurfer", folder, t1, own)
        remark = f"{folder} has no BEM surfaces, which mne watershed_bem makes."
    if study.anatomy == "freesurfer":
        cause = remark or f"{recording.subject} has no FreeSurfer folder (see --freesurfer)."
        raise HeadFemError(f"{cause} Add that, or give another --anatomy.")
    remark = remark and f"{remark} The T1 is segmented instead."
    if t1 is not None:
        return Scan("t1", t1, t1, session_of(t1), remark)
    if folder is not None and (folder / "mri/T1.mgz").exists():
        return Scan("t1", folder / "mri/T1.mgz", remark=remark)
    if folder is not None or study.anatomy == "t1":
        where = "" if folder is None else f", and {folder} has neither BEM surfaces nor a T1"
        raise HeadFemError(
            f"{recording.subject} has no T1w scan{where}. Add one, or give --template-for "
            f"{recording.subject}."
        )
    return Scan("template", remark=f"{recording.subject} has no T1, so the template is used.")


def _t1(study: Study, recording: Recording) -> Path | None:
    """The session's own scan, else any; and of these, the first."""
    files = files_in(study.root / recording.subject, "anat/sub-*_T1w.nii*")
    magnitudes = [file for file in files if "_part-" not in file.name or "_part-mag" in file.name]
    return min(magnitudes, key=lambda f: (session_of(f) != recording.session, f), default=None)


def _freesurfer(study: Study, recording: Recording) -> Path | None:
    usual = [folder for pattern in _SUBJECTS for folder in sorted(study.root.glob(pattern))]
    subject = recording.subject
    names = (f"{subject}_{recording.session}", subject, subject.removeprefix("sub-"))
    for subjects in [study.freesurfer] if study.freesurfer else usual:
        for folder in (
            *(subjects / name for name in names),
            *sorted(subjects.glob(f"{subject}_ses-*")),
        ):
            if folder.is_dir():
                return folder
    return None
