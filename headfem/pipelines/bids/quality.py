"""The table of quality: one row for each recording, and one for each subject without EEG."""

from pathlib import Path
from typing import Any

from headfem.files.rows import write_rows
from headfem.pipelines.bids.records import write_record
from headfem.pipelines.bids.results import Result

COLUMNS = {
    "participant_id": "The subject.",
    "recording": "The folder of its results.",
    "status": "done, failed, out of date, not run, or no EEG.",
    "head": "What the head was made from: FreeSurfer, T1 or template.",
    "electrodes": "Where their positions came from.",
    "alignment": "How the electrodes were put on the head.",
    "median_distance_mm": "From the aligned electrodes to the scalp.",
    "largest_distance_mm": "The same, for the farthest electrode.",
    "channels": "The good channels that were used.",
    "suspects": "Channels that the others predict far worse than they should.",
    "event": "What was averaged.",
    "trials": "The trials that were kept.",
    "peak_to_baseline": "The greatest global field power, over its r.m.s. before time zero.",
    "peak_uV": "The largest cortical potential under the cap, at the time of the picture.",
    "median_std_uV": "The median uncertainty of the cortical potential under the cap.",
    "cause": "Why there is no result.",
}


def quality_of(result: Result) -> dict[str, Any]:
    """The columns that have a value."""
    row = {
        "participant_id": result.recording.subject,
        "recording": result.folder.name,
        "status": result.status,
        "cause": result.cause,
    }
    if result.status != "done":
        return row
    cap, cortex, data = (result.summary[key] for key in ("electrodes", "cortex", "recording"))
    found = {**cap, **cortex, **data, **result.record, **result.record["anatomy"], **row}
    found["electrodes"] = Path(found["electrodes"]).name
    found["suspects"] = ", ".join(cap["suspects"]) or "none"
    found["peak_uV"] = max(abs(cortex["highest_uV"]), abs(cortex["lowest_uV"]))
    return {name: found[name] for name in COLUMNS if found.get(name) is not None}


def write_quality(folder: Path, rows: list[dict[str, Any]]) -> None:
    """Write quality.tsv, and the sidecar that explains its columns."""

    def cell(value: Any) -> Any:
        return " ".join(value.split()) or "n/a" if isinstance(value, str) else value

    cells = ([cell(row.get(name, "")) for name in COLUMNS] for row in rows)
    write_rows(folder / "quality.tsv", [list(COLUMNS), *cells])
    write_record(folder / "quality.json", {k: {"Description": v} for k, v in COLUMNS.items()})
