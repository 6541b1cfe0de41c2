"""index.html and the table of quality, from all that the output folder holds."""

from collections import Counter
from importlib.resources import files
from typing import Any

import headfem
from headfem.files.atomic import staged_folder
from headfem.pipelines.bids.dataset import Dataset
from headfem.pipelines.bids.quality import COLUMNS, quality_of, write_quality
from headfem.pipelines.bids.records import RECORD, name_in, read_record
from headfem.pipelines.bids.results import read_results
from headfem.pipelines.bids.study import Study

_SHOWN = {
    "head": "Head",
    "electrodes": "Electrodes",
    "alignment": "Aligned by",
    "median_distance_mm": "Off scalp (mm)",
    "channels": "Channels",
    "suspects": "Suspect",
    "event": "Event",
    "trials": "Trials",
    "peak_to_baseline": "Peak / baseline",
    "peak_uV": "Peak (µV)",
    "median_std_uV": "Uncertainty (µV)",
}


def write_index(study: Study, dataset: Dataset) -> None:
    """Write the page, and again if another run has finished something meanwhile."""
    import jinja2

    source = files("headfem.pipelines.bids").joinpath("index.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    written = None
    while (facts := _facts(study, dataset)) != written:
        page = template.render(**facts, shown=_SHOWN, meanings=COLUMNS, version=headfem.__version__)
        with staged_folder(study.out) as stage:
            (stage / "index.html").write_text(page, encoding="utf-8", errors="replace")
            write_quality(stage, facts["rows"])
        written = facts


def _facts(study: Study, dataset: Dataset) -> dict[str, Any]:
    results = read_results(study, dataset)
    rows = [
        quality_of(one)
        | {
            "folder": name_in(study.out, one.folder),
            "tissues": one.record.get("tissues"),
            "notes": one.summary.get("notes", []),
        }
        for one in results
    ]
    counts = Counter(row["status"] for row in rows)
    rows += [{"participant_id": s, "status": "no EEG"} for s, own in dataset.items() if not own]
    current = {
        name_in(study.out, one.folder): one.record["signature"]
        for one in results
        if one.status == "done"
    }
    groups = [
        record | {"name": file.parent.name, "current": record["members"].items() <= current.items()}
        for file in sorted(study.out.glob(f"group/*/{RECORD}"))
        if (record := read_record(file))
    ]
    return {
        "name": study.root.resolve().name,
        "subjects": len(dataset),
        "counts": dict(counts),
        "rows": sorted(rows, key=lambda row: row["participant_id"]),
        "groups": groups,
    }
