"""The group level: which results are alike, and their means in the output folder."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note, step
from headfem.core.parallel import on_root
from headfem.drawing.figures import write_figure
from headfem.files.archive import write_archive
from headfem.files.atomic import staged_folder
from headfem.files.cache import code_digest
from headfem.pipelines.bids.dataset import chosen, read_dataset
from headfem.pipelines.bids.index import write_index
from headfem.pipelines.bids.plot import plot_group
from headfem.pipelines.bids.provenance import (
    RECORD,
    is_made,
    name_in,
    output_digests,
    signature,
    write_record,
)
from headfem.pipelines.bids.results import Result, read_results
from headfem.pipelines.bids.study import Study, as_label, check_output
from headfem.pipelines.bids.template_mean import mean_of
from headfem.pipelines.long_image import LONG
from headfem.recordings.times import sample_at

# The settings that change what a map means. The others may be a subject's own.
_SHARED = (
    *("method", "penalty", "parameter", "source", "spacing", "orientation", "truncate"),
    *("noise_std", "baseline", "highpass", "lowpass", "notch", "fit_window", "conductivities"),
)
_UNITS = {"highpass": " Hz", "lowpass": " Hz", "notch": " Hz", "spacing": " m", "noise_std": " V"}


@dataclass(frozen=True)
class Cohort:
    """Results of one condition, time axis and method, by subject."""

    name: str
    subjects: dict[str, list[Result]]

    @property
    def results(self) -> list[Result]:
        return [one for results in self.subjects.values() for one in results]

    @property
    def times(self) -> Floats:
        data = self.results[0].summary["recording"]
        return np.linspace(data["window_s"][0], data["window_s"][1], data["samples"])

    def description(self) -> list[str]:
        """Sentences that say what was averaged."""
        first, results = self.results[0], self.results
        data = first.summary["recording"]
        trials = sum(one.summary["recording"]["trials"] for one in results)
        heads = Counter(own[0].record["anatomy"]["head"] for own in self.subjects.values())
        settings = (
            f"{name} {value}{_UNITS.get(name, '')}"
            for name, value in _settings(first).items()
            if (name == "baseline" and value != "auto") or (name != "baseline" and value)
        )
        what = f"the event '{' + '.join(first.events)}'"
        if data["event"] == "continuous":
            what = "unaveraged data, timed from each recording's start and by no event"
        return [
            f"The mean cortical potential of {_many(len(self.subjects), 'subject')} "
            f"({_many(len(results), 'recording')}, {_many(trials, 'trial')}) for {what}.",
            f"It spans {self.times[0]:.3f} to {self.times[-1]:.3f} s at {data['rate_Hz']:g} Hz, "
            f"with {', '.join(settings)}.",
            f"Heads: {', '.join(f'{count} {kind}' for kind, count in sorted(heads.items()))}.",
            "Each subject counts once, only under their cap, and against the average of their own "
            "electrodes. A subject's runs are weighted by their trials.",
        ]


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
    if older := [one.folder.name for one in usable if one.is_of_other_code]:
        note(
            f"Another release of headfem or of its libraries made {listing(older, 4)}. They are "
            "averaged as they are: run the participant level again to renew them."
        )
    found = _cohorts(usable, pool_sessions)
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
    unknown = not (result.summary or result.desc)  # its cause is then told, whatever the event
    return unknown or desc in ("", result.desc, as_label(result.events))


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
    lacking = [one.recording.name for one in cohort.results if one.record.get("absent_events")]
    if lacking:
        description.append(f"With only some of these events: {listing(lacking)}.")
    members = {name_in(study.out, one.folder): one.identity for one in cohort.results}
    signed = signature([members, description, study.imaging.time, code_digest()])
    if is_made(folder, signed):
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
        made = {"signature": signed, "code": code_digest(), "time_s": time}
        write_record(stage / RECORD, facts | made | {"outputs": output_digests(stage.iterdir())})
    return folder, description


def _cohorts(results: list[Result], pool_sessions: bool) -> list[Cohort]:
    """Sort results into those that are alike. Of several with one name, the largest keeps it."""
    alike: dict[tuple[str, str], dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for result in results:
        data, recording = result.summary["recording"], result.recording
        events = result.events
        own = ("sub", "run", "ses") if pool_sessions else ("sub", "run")
        parts = [part for part in recording.name.split("_") if part.partition("-")[0] not in own]
        axis = data["samples"], [round(1e5 * time) for time in data["window_s"]]
        key = json.dumps([events, axis, _settings(result)], sort_keys=True)
        runs = alike["_".join([*parts, f"desc-{as_label(events)}"]), key][recording.subject]
        if all(run.recording != recording for run in runs):  # with and without --event, it is one
            runs.append(result)
    found, seen = [], Counter[str]()
    for name, key in sorted(alike, key=lambda pair: (pair[0], -len(alike[pair]), pair[1])):
        seen[name] += 1
        numbered = name if seen[name] == 1 else f"{name}_set-{seen[name]}"
        found.append(Cohort(numbered, dict(alike[name, key])))
    return found


def _settings(result: Result) -> dict[str, Any]:
    return {name: result.record["settings"].get(name) for name in _SHARED}


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
