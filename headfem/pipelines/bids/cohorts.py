"""Which results may be averaged together, and the words that say what was."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.pipelines.bids.results import Result
from headfem.pipelines.bids.study import as_label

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
        what = f"the event '{data['event']}'"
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


def cohorts(results: list[Result], pool_sessions: bool) -> list[Cohort]:
    """Sort results into those that are alike. Of several with one name, the largest keeps it."""
    alike: dict[tuple[str, str], dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for result in results:
        data, recording = result.summary["recording"], result.recording
        events = sorted(data["event"].split(" + "))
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
