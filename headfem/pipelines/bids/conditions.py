"""The event to average where none is named: the same one for every subject that has it."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from headfem.core.errors import HeadFemError
from headfem.files.recordings.sidecars import filled_rows
from headfem.pipelines.bids.dataset import Dataset, Recording

_NO_EVENT = re.compile(r"bad|edge|boundary|(comment/)?new segment|.*dc correction", re.IGNORECASE)


def usual_events(dataset: Dataset) -> dict[Path, str]:
    """For each recording, that of its events which is the commonest in the whole task.

    Names come before codes, since one code may stand for another event in the next file.
    """
    recordings = [one for recordings in dataset.values() for one in recordings]
    counts = [_counts(one) for one in recordings]
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for one, own in zip(recordings, counts, strict=True):
        totals[one.task] += own
    return {
        one.path: max(sorted(own), key=totals[one.task].__getitem__)
        for one, own in zip(recordings, counts, strict=True)
        if own
    }


def _counts(recording: Recording) -> Counter[str]:
    table = recording.sidecar("events.tsv")
    try:
        rows = [] if table is None else filled_rows(table, "onset")
    except HeadFemError:
        rows = []  # that recording alone fails, when it is read
    for column in ("trial_type", "event_type", "value"):
        names = Counter(r[column] for r in rows if column in r and not _NO_EVENT.match(r[column]))
        if names:
            break
    return names
