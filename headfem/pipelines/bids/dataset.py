"""The EEG recordings of a BIDS dataset, and the part of them that a run is for."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import collected_notes
from headfem.files.atomic import existing
from headfem.files.bids import entity, inherited, read_table
from headfem.pipelines.bids.study import Study, subjects_of

_HEADERS = (".vhdr", ".set", ".edf", ".bdf", ".fif")  # the file to open, of several with one name

type Dataset = Mapping[str, list["Recording"]]  # by subject, such as "sub-01"


@dataclass(frozen=True)
class Recording:
    """A recording's main file, and the entities in its name as MNE-BIDS calls them."""

    path: Path
    subject: str
    session: str | None  # its folder, such as "ses-01"
    entities: Mapping[str, str]

    @property
    def name(self) -> str:
        """The file's name without its suffix and the number of its part."""
        parts = self.path.name.split("_")[:-1]
        return "_".join(part for part in parts if not part.startswith("split-"))

    @property
    def task(self) -> str:
        return self.entities.get("task", "")

    def sidecar(self, ending: str) -> Path | None:
        """The nearest file with this ending that applies to the recording."""
        return next(iter(inherited(self.path, ending)), None)

    def files(self) -> list[Path]:
        """What is read with the samples, but for files that only its header names."""
        parts = [file for file in self.path.parent.iterdir() if _is_part(file, self)]
        tables = (self.sidecar("channels.tsv"), self.sidecar("events.tsv"))
        kind = self.path.name.rpartition("_")[2].partition(".")[0]
        return [*sorted(parts), *filter(None, tables), *inherited(self.path, f"{kind}.json")]

    def folder(self, out: Path, desc: str) -> Path:
        """Where its results go."""
        name = f"{self.name}_desc-{desc}" if desc else self.name
        return out / self.subject / (self.session or "") / self.path.parent.name / name


def read_dataset(root: Path) -> Dataset:
    """Every subject's recordings. Faulty files are listed too, so that they fail by name."""
    if not (existing(root) / "dataset_description.json").is_file():
        raise HeadFemError(
            f"{root} has no dataset_description.json. Give the top folder of a BIDS dataset, "
            "which holds that file and the sub-* folders."
        )
    subjects = sorted(folder for folder in root.glob("sub-*") if folder.is_dir())
    found = {folder.name: _recordings(folder) for folder in subjects}
    if not any(found.values()):
        raise HeadFemError(
            f"{root} has no EEG in sub-*/eeg or sub-*/ses-*/eeg. Give a dataset with EEG: "
            "MNE-BIDS writes one from your recordings."
        )
    return found


def chosen(dataset: Dataset, study: Study) -> Dataset:
    """The subjects that have recordings of the tasks asked for."""
    labels = subjects_of(study.labels)
    if absent := [name for name in labels + subjects_of(study.template_for) if name not in dataset]:
        raise HeadFemError(
            f"{study.root} has no {listing(absent)}. Use one of: {listing(dataset, 30)}."
        )
    known = sorted({one.task for recordings in dataset.values() for one in recordings})
    tasks = [task.removeprefix("task-") for task in study.tasks]
    if absent := [task for task in tasks if task not in known]:
        raise HeadFemError(
            f"{study.root} has no EEG of the task {listing(absent)}. Use: {listing(known, 30)}."
        )
    found = {
        subject: wanted
        for subject, recordings in dataset.items()
        if subject in (labels or dataset)
        and (wanted := [one for one in recordings if one.task in (tasks or known)])
    }
    if not found:
        which = f" of the task {listing(tasks)}" if tasks else ""
        raise HeadFemError(f"There is no EEG{which} for {listing(labels)}. Give other subjects.")
    return found


def files_in(subject: Path, pattern: str) -> list[Path]:
    """A subject's files in all sessions, with links whose content has not been fetched."""
    return sorted([*subject.glob(pattern), *subject.glob(f"ses-*/{pattern}")])


def session_of(file: Path) -> str | None:
    """The name of the session's folder that holds a file, if one does."""
    return name if (name := file.parents[1].name).startswith("ses-") else None


def _recordings(subject: Path) -> list[Recording]:
    from mne_bids import get_entities_from_fname

    def rank(file: Path) -> tuple[bool, bool, Path]:
        return file.suffix.lower() not in _HEADERS, file.suffix == ".json", file

    files = files_in(subject, "eeg/sub-*_eeg.*")
    files += filter(_has_eeg, files_in(subject, "meg/sub-*_meg*"))  # CTF's is a folder
    found: dict[tuple[Path, str], Recording] = {}
    for file in sorted(files, key=rank):
        entities = get_entities_from_fname(file.name, on_error="ignore")
        named = {key: value for key, value in entities.items() if value is not None}
        one = Recording(file, subject.name, session_of(file), named)
        beside = (other for other in found.values() if other.path.parent == file.parent)
        if not (file.suffix == ".json" and any(beside)):  # it may be a sidecar of several runs
            found.setdefault((file.parent, one.name), one)
    return [found[key] for key in sorted(found)]


def _has_eeg(meg: Path) -> bool:
    """BIDS files EEG under meg/ if it was recorded along with MEG."""
    if meg.suffix in (".json", ".lock") or entity(meg, "acq") in ("calibration", "crosstalk"):
        return False
    if not (tables := inherited(meg, "channels.tsv")):
        return False
    try:
        with collected_notes(shown=False):
            rows = read_table(tables[0], "name")
    except HeadFemError:
        return True  # reading it will name the fault
    return any(row.cells.get("type", "").upper() == "EEG" for row in rows)


def _is_part(file: Path, recording: Recording) -> bool:
    kind = file.name.rpartition("_")[2].partition(".")[0]
    same = Recording(file, "", None, {}).name == recording.name
    return same and kind in ("eeg", "meg") and file.suffix not in (".json", ".lock")
