"""From a recording to the depth of a source: the work of ``headfem depth``."""

from pathlib import Path
from typing import Any

from headfem.core.errors import check_choice
from headfem.core.parallel import on_root
from headfem.files.atomic import staged_folder
from headfem.localisation.depth.estimate import CRITERIA, estimate_depth
from headfem.localisation.depth.result import DepthEstimate, summary
from headfem.pipelines.doubts import Doubts, settled
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.prepare import prepare
from headfem.pipelines.summary import write_json


def depth_of_recording(
    inputs: Inputs, folder: Path | None, doubts: Doubts, **options: Any
) -> DepthEstimate:
    """Estimate with the options of ``estimate_depth``, and write all files or none."""
    check_choice("--criterion", options.get("criterion", "auto"), CRITERIA)
    job, doubt, tables = settled(prepare(inputs), doubts, options.get("noise_cov"))
    conductor: Any = job.conductor
    estimate = estimate_depth(conductor, None, job.data, model_error=doubt, **options)

    def write(folder: Path) -> None:
        with staged_folder(folder) as stage:
            estimate.save(stage / "depth.png")
            estimate.save(stage / "depth.npz")
            about = {"format": "headfem depth summary", "version": 1, "units": "m and s"}
            write_json(stage / "depth.json", about | summary(estimate) | tables)

    if folder is not None:
        on_root(lambda: write(folder))
    return estimate
