"""From a recording to the depth of a source: the work of ``headfem depth``."""

from pathlib import Path
from typing import Any

from headfem.core.parallel import on_root
from headfem.files.atomic import staged_folder
from headfem.localisation.depth.estimate import DepthOptions, depth_in
from headfem.localisation.depth.result import DepthEstimate, summary
from headfem.pipelines.head_error import HeadError
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.prepare import prepare
from headfem.pipelines.summary import write_json
from headfem.recordings.measurement import Measurement


def depth_of_recording(
    inputs: Inputs,
    folder: Path | None,
    options: DepthOptions,
    noise_cov: Any,
    head_error: HeadError,
) -> DepthEstimate:
    """Estimate the depth, and write all files or none."""
    job = prepare(inputs)
    measured = Measurement(job.data, job.conductor.sensors, noise_cov=noise_cov)
    errors, tables = head_error.on(job.conductor, measured)
    estimate = depth_in(errors, measured, options)

    def write(folder: Path) -> None:
        with staged_folder(folder) as stage:
            estimate.save(stage / "depth.png")
            estimate.save(stage / "depth.npz")
            about = {"format": "headfem depth summary", "version": 1, "units": "m and s"}
            write_json(stage / "depth.json", about | summary(estimate) | tables)

    if folder is not None:
        on_root(lambda: write(folder))
    return estimate
