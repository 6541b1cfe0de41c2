"""The group level: the mean and the spread of results that are alike, on the template."""

from pathlib import Path

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note, step
from headfem.core.parallel import on_root
from headfem.drawing.figures import write_figure
from headfem.files.archive import archive_kind, write_archive
from headfem.files.atomic import staged_folder
from headfem.pipelines.bids.cohorts import Cohort, cohorts
from headfem.pipelines.bids.dataset import chosen, read_dataset
from headfem.pipelines.bids.derivative import check_output
from headfem.pipelines.bids.index import write_index
from headfem.pipelines.bids.mean import mean_of
from headfem.pipelines.bids.plot import plot_group
from headfem.pipelines.bids.records import RECORD, name_in, read_record, signature, write_record
from headfem.pipelines.bids.results import Result, read_results
from headfem.pipelines.bids.study import Study, as_label
from headfem.pipelines.long_image import LONG
from headfem.recordings.times import sample_at


def run_group(study: Study, pool_sessions: bool = False) -> dict[Path, list[str]]:
    """Average what the participant level left. Returns each mean's folder and description."""
    return on_root(lambda: _run(study, pool_sessions))


def _run(study: Study, pool_sessions: bool) -> dict[Path, list[str]]:
    dataset = read_dataset(study.root)
    check_output(study)
    results = read_results(study, chosen(dataset, study))
    wanted = [one for one in results if _is_asked_for(one, study.desc)]
    usable = [one for one in wanted if not _unusable(one)]
    if not usable:
        which = f" of {study.desc}" if study.desc else ""
        causes = [
            f"{one.folder.name}: {_unusable(one)} " for one in wanted if one.status != "not run"
        ]
        raise HeadFemError(
            f"{study.out} has no results{which} to average. {''.join(causes[:1])}"
            "Run the participant level first, with the same folders and events."
        )
    for one in wanted:
        if cause := _unusable(one):
            note(f"{one.folder.name} is left out: {cause}")
    found = cohorts(usable, pool_sessions)
    if len(found) > 1:
        note(
            "Results that differ in session, task, event, time axis or settings are averaged "
            f"apart: {listing(cohort.name for cohort in found)}."
        )
    for cohort in found:  # before any is written
        if study.imaging.time is not None:
            sample_at(cohort.times[None], cohort.times, study.imaging.time)
    written = dict(_average(study, cohort, results) for cohort in found)
    write_index(study, dataset)
    return written


def _is_asked_for(result: Result, desc: str) -> bool:
    event = result.summary.get("recording", {}).get("event", "")
    return desc in ("", result.desc, as_label(sorted(event.split(" + ")))) or not (
        event or result.desc
    )


def _unusable(result: Result) -> str:
    if result.status != "done":
        return result.cause or "It has not been imaged."
    if result.summary["recording"]["samples"] > LONG:
        return f"It has over {LONG:,} samples, too many for a mean. Image a shorter --window."
    return ""


def _average(study: Study, cohort: Cohort, results: list[Result]) -> tuple[Path, list[str]]:
    folder, description = study.out / "group" / cohort.name, cohort.description()
    task = cohort.results[0].recording.task
    subjects = {one.recording.subject for one in results if one.recording.task == task}
    if absent := sorted(subjects - set(cohort.subjects)):
        description.append(f"Not in this mean: {listing(absent)}.")
    members = {name_in(study.out, one.folder): one.record["signature"] for one in cohort.results}
    signed = signature([members, description, study.imaging.time])
    whole = (folder / "group.png").exists() and (folder / "group.npz").exists()
    if (
        whole
        and read_record(folder / RECORD).get("signature") == signed
        and archive_kind(folder / "group.npz")
    ):
        return folder, description
    with step(f"Averaging {cohort.name}"), staged_folder(folder) as stage:
        group = mean_of(cohort.subjects.values(), cohort.times)
        if not group.shown.any():
            raise HeadFemError(
                f"No cortex of {cohort.name} lies near the template's. Check the heads' pictures."
            )
        sample = sample_at(group.mean[group.shown], group.times, study.imaging.time)
        facts = {"description": description, "members": members, "space": "MNI305"}
        single = {name: getattr(group, name).astype(np.float32) for name in ("mean", "std")}
        write_archive(stage / "group.npz", "group", facts, group._asdict() | single)
        write_figure(plot_group(group, sample, cohort.name, description), stage / "group.png")
        time = float(group.times[sample])
        write_record(stage / RECORD, facts | {"signature": signed, "time_s": time})
    return folder, description
