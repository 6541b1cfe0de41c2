"""What the events.tsv files of a whole study say about the events to average."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import collected_notes
from headfem.files.recordings.bids_events import read_events
from headfem.pipelines.bids.dataset import Dataset, Recording
from headfem.recordings.events import Alias, matching_names, names_of

type _Types = dict[str, Counter[str]]  # by each name of events, the trial types of its rows


@dataclass(frozen=True)
class Conditions:
    """What no recording can tell by itself."""

    defaults: Mapping[Path, str] = field(default_factory=dict)  # for each, where none is named
    optional: frozenset[str] = frozenset()  # the pooled events that a recording may lack


def find_conditions(dataset: Dataset, events: list[str]) -> Conditions:
    """Compare the recordings' tables, for these events or for none."""
    recordings = [one for recordings in dataset.values() for one in recordings]
    tables = [_listed_types(one) for one in recordings]
    if not events:
        return Conditions(defaults=_usual_events(recordings, tables))
    for event in events:
        _check_one_meaning(event, recordings, tables)
    listed = {e for e in events if any(matching_names(e, list(table)) for table in tables)}
    # An event that nobody has is mistyped, unless the tables know nothing of these events.
    return Conditions(optional=frozenset(listed or events))


def _listed_types(recording: Recording) -> _Types:
    table = recording.sidecar("events.tsv")
    try:
        with collected_notes(shown=False):
            rows = [] if table is None else read_events(table)
    except HeadFemError:
        rows = []  # that recording alone fails, when it is read
    types: _Types = defaultdict(Counter)
    aliases: _Types = defaultdict(Counter)
    for row in rows:
        for name in names_of(row.name, row.trial_type, row.codes):
            (aliases if isinstance(name, Alias) else types)[name][row.trial_type] += 1
    return types | {name: aliases[name] for name in aliases if name not in types}


def _trial_types(table: _Types) -> Counter[str]:
    return Counter({name: table[name].total() for name in table if not isinstance(name, Alias)})


def _usual_events(recordings: list[Recording], tables: list[_Types]) -> dict[Path, str]:
    """For each recording, that of its trial types which is the commonest in the whole task."""
    counts = [_trial_types(table) for table in tables]
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for one, own in zip(recordings, counts, strict=True):
        totals[one.task] += own
    return {
        one.path: max(sorted(own), key=totals[one.task].__getitem__)
        for one, own in zip(recordings, counts, strict=True)
        if own
    }


def _check_one_meaning(event: str, recordings: list[Recording], tables: list[_Types]) -> None:
    """MNE-BIDS numbers each file's trial types anew, so a missing type shifts the later values."""
    examples = {}
    for one, table in zip(recordings, tables, strict=True):
        names = matching_names(event, list(table))
        if names and isinstance(names[0], Alias):
            meant = frozenset(kind for name in names for kind in table[name])
            examples[one.task, meant, frozenset(_trial_types(table))] = one
    for ours, theirs in permutations(examples, 2):
        task, meant, types = ours
        other_task, other_meant, other_types = theirs
        shifted = types != other_types and meant <= other_types and not meant & other_meant
        if task == other_task and shifted:
            raise HeadFemError(
                f"The value {event} stands for {listing(sorted(meant))} in {examples[ours].name}, "
                f"but for {listing(sorted(other_meant))} in {examples[theirs].name}. Give the "
                "trial type as --event."
            )
