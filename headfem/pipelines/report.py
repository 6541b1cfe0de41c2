"""The pictures, the report and summary.json of one image."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.head.head import Head
from headfem.head.regions.regions import Regions
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.report.page import Tables, maps_of, write_report
from headfem.imaging.cortex.report.scene import Marker
from headfem.imaging.currents.image import CurrentImage
from headfem.localisation.dipoles.plot import COLOURS
from headfem.localisation.dipoles.result import ELLIPSOID, DipoleFit, cautions
from headfem.pipelines import summary
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.methods_text import methods_paragraph
from headfem.pipelines.pictures import Pictures
from headfem.pipelines.prepare import Prepared
from headfem.pipelines.regions import write_regions


class Findings(NamedTuple):
    """What a job found on a head, and the time in s that its pictures show."""

    head: Head
    image: CorticalImage | None
    sources: CurrentImage | None
    dipoles: DipoleFit | None
    time: float | None
    tables: Tables
    regions: Regions | None = None
    look_alikes: Mapping[str, list[str]] | None = None
    recording: Mapping[str, Any] | None = None  # what was imaged, if that is no plain average


def write_findings(
    folder: Path,
    inputs: Inputs,
    job: Prepared,
    found: Findings,
    pictures: Pictures,
    options: Mapping[str, Any],
    notes: Sequence[str],
) -> dict[str, Any]:
    """Write them beside the files that the folder has already, and return the summary."""
    head, image, sources, fit, time, more = found[:6]
    shown = image or sources
    assert shown is not None
    results: dict[str, Mapping[str, Any]] = {}
    pictures.start(image, sources)
    if image is not None:
        image.save(folder / "cortex.xdmf")
        results["cortex"] = summary.cortex(head, image, time)
    if sources is not None:
        results["sources"] = summary.sources(head, sources, time)
    if found.regions is not None:
        assert found.look_alikes is not None
        results["regions"], plot = write_regions(
            folder, found.regions, sources or shown, found.look_alikes, time
        )
        pictures.draw("regions", plot)
    results |= more
    if fit is not None:
        results["dipoles"] = summary.dipoles(fit)
        fit.save(folder / "dipoles.npz")
    maps = maps_of(shown, head, time, [] if fit is None else _markers(fit))
    drawn = pictures.finished()
    for name, picture in drawn.items():
        (folder / f"{name}.png").write_bytes(picture)

    checks = {}
    if job.alignment is not None:
        checks["electrodes"] = summary.electrodes(job.alignment, shown)
    if job.conductor.sensors.coils is not None and sources is not None:
        checks["coils"] = summary.coils(job.conductor.sensors.coils, sources)
    checks["frame"] = summary.frame(head, inputs.anatomy)
    recording = found.recording or summary.recording(job.data, job.start, inputs.averaging.notch)
    origin = {"recording": recording, "options": options}
    files = sorted([*(file.name for file in folder.iterdir()), "report.html", "summary.json"])
    record = summary.record({**origin, **checks, **results}, head, shown, notes, files)
    record["methods"] = methods_paragraph(record, head)
    write_report(
        folder / "report.html",
        shown,
        head=head,
        title=job.title,
        distances=pictures.distances,
        notes=[*(cautions(fit) if fit else ()), *notes],
        results=results,
        checks=checks,
        settings=origin,
        methods=record["methods"],
        maps=maps,
        pictures={name: drawn[name] for name in drawn.keys() - {"cortex", "tissues"}},
        panel=pictures.head_panel() if head is job.conductor.head else None,
    )
    summary.write_json(folder / "summary.json", record)
    return record


def _markers(fit: DipoleFit) -> list[Marker]:
    variances, axes = np.linalg.eigh(ELLIPSOID * fit.covariance)
    return list(map(Marker, fit.positions, axes * np.sqrt(np.abs(variances))[:, None], COLOURS))
