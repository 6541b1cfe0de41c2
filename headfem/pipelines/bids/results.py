"""What the output folder holds for each recording, whichever run put it there."""

import glob
from dataclasses import dataclass, field
from pathlib import Path

from headfem.core.errors import HeadFemError, listing
from headfem.files.archive import archive_kind
from headfem.files.text import read_json
from headfem.pipelines.bids.dataset import Dataset, Recording
from headfem.pipelines.bids.records import (
    FAILURE,
    RECORD,
    Record,
    changed_inputs,
    name_in,
    read_record,
)
from headfem.pipelines.bids.study import Study

_AGAIN = "Run the participant level again."


@dataclass(frozen=True)
class Result:
    """One condition of a recording: "done", "failed", "out of date" or "not run"."""

    recording: Recording
    folder: Path
    status: str
    cause: str = ""
    record: Record = field(default_factory=dict)
    summary: Record = field(default_factory=dict)

    @property
    def desc(self) -> str:
        return self.folder.name.removeprefix(self.recording.name).removeprefix("_desc-")


def read_results(study: Study, dataset: Dataset) -> list[Result]:
    """The results of every recording that the dataset still has."""
    results = []
    for recording in (one for recordings in dataset.values() for one in recordings):
        plain = recording.folder(study.out, "")
        folders = [plain, *sorted(plain.parent.glob(f"{glob.escape(plain.name)}_desc-*"))]
        found = [one for folder in folders if (one := _result(study, recording, folder))]
        results += found or [Result(recording, plain, "not run")]
    return results


def whole_summary(folder: Path) -> Record:
    """A result's summary.json if all its files are there, and else nothing."""
    try:
        summary = read_json(folder / "summary.json")
        whole = all((folder / name).stat().st_size for name in summary["files"])
    except (HeadFemError, OSError, LookupError, TypeError):
        return {}
    return summary if whole and archive_kind(folder / "cortex.npz") else {}


def _result(study: Study, recording: Recording, folder: Path) -> Result | None:
    record = read_record(folder / RECORD)
    if failure := read_record(folder / FAILURE):
        return Result(recording, folder, "failed", failure["cause"], record)
    if not record:
        return None
    if not (summary := whole_summary(folder)):
        cause = f"Some of its results are missing or damaged. {_AGAIN}"
        return Result(recording, folder, "out of date", cause, record)
    names = (name_in(study.root, file) for file in recording.files())
    added = [name for name in names if name not in record["inputs"]]
    if changed := changed_inputs(study.root, record) + added:
        cause = f"{listing(changed, 3)} changed since it was imaged. {_AGAIN}"
        return Result(recording, folder, "out of date", cause, record)
    return Result(recording, folder, "done", "", record, summary)
