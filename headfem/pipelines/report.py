"""The pictures, the report and summary.json of one image."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.drawing.figures import png, write_figure
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.report.page import Tables, write_report
from headfem.imaging.cortex.report.scene import Marker
from headfem.localisation.dipoles.plot import COLOURS
from headfem.localisation.dipoles.result import ELLIPSOID, DipoleFit
from headfem.pipelines import summary
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.methods_text import methods_paragraph
from headfem.pipelines.prepare import Prepared
from headfem.sensors.electrodes import index_of


class Findings(NamedTuple):
    """What a job found, and the time in s that its pictures show."""

    image: CorticalImage
    time: float | None
    dipoles: DipoleFit | None
    tables: Tables


def write_findings(
    folder: Path,
    inputs: Inputs,
    job: Prepared,
    found: Findings,
    options: Mapping[str, Any],
    notes: Sequence[str],
) -> dict[str, Any]:
    """Write them beside the files that the folder has already, and return the summary."""
    (image, time, fit, more), alignment, head = found, job.alignment, job.alignment.head
    write_figure(image.plot(time), folder / "cortex.png")
    image.save(folder / "cortex.xdmf")
    results, picture = {"cortex": summary.cortex(head, image, time), **more}, b""
    if fit is not None:
        results["dipoles"], picture = summary.dipoles(fit), png(fit.plot(), dpi=110)
        (folder / "dipoles.png").write_bytes(picture)
        fit.save(folder / "dipoles.npz")
    checks = {
        "electrodes": summary.electrodes(alignment, image),
        "frame": summary.frame(head, inputs.anatomy),
    }
    recording = summary.recording(job.data, job.start, inputs.averaging.notch)
    origin = {"recording": recording, "options": options}
    files = sorted([*(file.name for file in folder.iterdir()), "report.html", "summary.json"])
    record = summary.record({**origin, **checks, **results}, head, image, notes, files)
    record["methods"] = methods_paragraph(record, head)
    write_report(
        folder / "report.html",
        image,
        head=head,
        title=job.title,
        time=time,
        distances=alignment.distances[index_of(alignment.electrodes, image.electrodes.names)],
        notes=notes,
        results=results,
        checks=checks,
        settings=origin,
        methods=record["methods"],
        markers=[] if fit is None else _markers(fit),
        dipoles=picture,
    )
    summary.write_json(folder / "summary.json", record)
    return record


def _markers(fit: DipoleFit) -> list[Marker]:
    variances, axes = np.linalg.eigh(ELLIPSOID * fit.covariance)
    return list(map(Marker, fit.positions, axes * np.sqrt(np.abs(variances))[:, None], COLOURS))
