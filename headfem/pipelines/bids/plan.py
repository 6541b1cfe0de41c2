"""What there is to do for one recording, and whether an earlier run has done it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from headfem.core.errors import HeadFemError
from headfem.pipelines.bids.caps import CapFiles, find_cap
from headfem.pipelines.bids.dataset import Recording
from headfem.pipelines.bids.records import RECORD, Record, provenance, read_record
from headfem.pipelines.bids.results import whole_summary
from headfem.pipelines.bids.scans import Scan, find_scan
from headfem.pipelines.bids.study import Study
from headfem.recordings.measurement import FROM_THE_DATA


@dataclass(frozen=True)
class Job:
    """A recording with all that it is imaged from. ``event`` stands in where none was named."""

    recording: Recording
    scan: Scan
    cap: CapFiles
    event: str | None
    folder: Path
    record: Record

    def is_done(self) -> bool:
        """Whether the folder holds whole results of these very inputs and settings."""
        stored = read_record(self.folder / RECORD).get("signature")
        return stored == self.record["signature"] and bool(whole_summary(self.folder))


def plan(study: Study, recording: Recording, events: Mapping[Path, str]) -> Job:
    """Find a recording's files. None is opened but the small tables."""
    if recording.path.suffix == ".json":
        raise HeadFemError(f"{recording.path} has no recording beside it. Copy the dataset again.")
    scan, folder = find_scan(study, recording), recording.folder(study.out, study.desc)
    cap = CapFiles() if study.electrodes else find_cap(recording)
    event = None if study.desc else events.get(recording.path)
    named = {study.electrodes, study.imaging.noise_cov} - {None, *FROM_THE_DATA}
    given = [
        file for name in sorted(map(str, named)) if (file := Path(name).expanduser()).is_file()
    ]
    files = [*recording.files(), *scan.files(), *scan.sidecars(), *filter(None, cap), *given]
    if scan.t1 is not None and scan.sidecars():
        files.append(scan.t1)  # its header places the landmarks
    settings = study.settings() | {"anatomy": scan.kind} | ({"event": [event]} if event else {})
    record = provenance(study.root, files, settings, read_record(folder / RECORD))
    return Job(recording, scan, cap, event, folder, record)
