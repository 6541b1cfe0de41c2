"""The participant level: image every recording that is not up to date."""

from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from headfem.core.errors import HeadFemError
from headfem.core.log import log, note
from headfem.core.parallel import is_root, on_root, thread_count, with_threads
from headfem.pipelines.bids.conditions import usual_events
from headfem.pipelines.bids.dataset import Dataset, chosen, read_dataset
from headfem.pipelines.bids.derivative import check_output, describe_derivative
from headfem.pipelines.bids.index import write_index
from headfem.pipelines.bids.plan import Job, plan
from headfem.pipelines.bids.processes import run_subjects
from headfem.pipelines.bids.records import FAILURE, read_record, write_failure
from headfem.pipelines.bids.results import read_results
from headfem.pipelines.bids.share import array_share, from_all_ranks, rank_share
from headfem.pipelines.bids.study import Study, subjects_of
from headfem.sensors.read import read_electrodes


class Attempt(NamedTuple):
    """What became of a recording in this run: "imaged", "up to date" or "failed"."""

    name: str
    status: str
    cause: str = ""


def run_participants(study: Study, jobs: int = 1) -> list[Attempt]:
    """Image the chosen recordings, ``jobs`` subjects at a time. -1 is one for each core."""
    if jobs == 0:
        raise HeadFemError("--jobs is 0. Give a number of subjects, or -1 for one on each core.")
    with with_threads(jobs):
        at_once = thread_count()
    dataset = read_dataset(study.root)
    wanted = chosen(dataset, study)
    check_output(study)
    if study.electrodes is not None:
        read_electrodes(study.electrodes)
    # An array whose tasks name their own subjects has shared them out already.
    subjects = list(wanted) if study.labels else array_share(list(wanted))
    for subject in subjects_of(study.labels):
        if subject not in wanted:
            note(f"{subject} has no such EEG, and is skipped.")
    on_root(lambda: describe_derivative(study))
    own = {subject: wanted[subject] for subject in rank_share(subjects)}
    _forget_false_starts(study, dataset, own)
    attempts = from_all_ranks(list(_attempts(study, dataset, own, at_once)))
    on_root(lambda: write_index(study, dataset))
    return sorted(attempts)


def _attempts(study: Study, dataset: Dataset, own: Dataset, at_once: int) -> Iterator[Attempt]:
    events = {} if study.desc else usual_events(dataset)
    undone: dict[str, list[Job]] = {}
    for recording in (one for recordings in own.values() for one in recordings):
        folder = recording.folder(study.out, study.desc)
        try:
            job = plan(study, recording, events)
            (folder / FAILURE).unlink(missing_ok=True)
        except (HeadFemError, OSError) as error:
            yield _failed(folder, error)
            continue
        if job.is_done():
            yield Attempt(folder.name, "up to date")
        else:
            undone.setdefault(recording.subject, []).append(job)
    with closing(run_subjects(study, list(undone.values()), at_once)) as finished:
        for count, (jobs, ending) in enumerate(finished, 1):
            for job in jobs:
                if job.is_done():
                    yield Attempt(job.folder.name, "imaged")
                else:
                    yield _failed(
                        job.folder, read_record(job.folder / FAILURE).get("cause", ending)
                    )
            log.info("Through with %s: %d of %d", jobs[0].recording.subject, count, len(undone))
            if is_root() and count < len(undone):  # to be read while the rest run
                write_index(study, dataset)


def _failed(folder: Path, cause: object) -> Attempt:
    with suppress(HeadFemError):  # a folder that cannot be written stops no other subject
        write_failure(folder, cause)
    log.info("%s failed: %s", folder.name, cause)
    return Attempt(folder.name, "failed", str(cause))


def _forget_false_starts(study: Study, dataset: Dataset, own: Dataset) -> None:
    """Drop the failures of a condition that gave no result for anybody, such as a mistyped one."""
    results = read_results(study, dataset)
    fruitful = {(one.recording.task, one.desc) for one in results if one.record}
    for one in results:
        again = one.recording in own.get(one.recording.subject, ())
        if again and one.status == "failed" and (one.recording.task, one.desc) not in fruitful:
            with suppress(OSError):
                (one.folder / FAILURE).unlink()
                one.folder.rmdir()
