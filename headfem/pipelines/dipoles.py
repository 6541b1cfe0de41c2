"""From a recording to fitted dipoles: the work of ``headfem dipoles``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from headfem.core.parallel import on_root
from headfem.files.atomic import staged_folder
from headfem.localisation.dipoles.fit import checked_count, dipoles_in
from headfem.localisation.dipoles.result import DipoleFit
from headfem.pipelines import summary
from headfem.pipelines.head_error import HeadError
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.prepare import prepare
from headfem.recordings.measurement import Measurement


def dipoles_of_recording(
    inputs: Inputs, folder: Path | None, count: int | str, noise_cov: Any, head_error: HeadError
) -> DipoleFit:
    """Fit over the averaging's window, and write all files or none.

    A window after the baseline leaves that in the average, since the noise is learnt from it.
    """
    number = checked_count(count)
    window = inputs.averaging.window
    averaging = replace(inputs.averaging, keep_baseline=not inputs.averaging.continuous)
    if window is not None and (window[0] or 0) > 0 and not averaging.continuous:
        averaging = replace(averaging, window=(None, window[1]))
    job = prepare(replace(inputs, averaging=averaging))
    if window is None or window[0] is None or window[0] <= job.data.times[:2].max():
        window = None  # the average was cut to it
    measured = Measurement(job.data, job.conductor.sensors, noise_cov=noise_cov, window=window)
    errors, tables = head_error.on(job.conductor, measured)
    fit = dipoles_in(errors, measured, number)

    def write(folder: Path) -> None:
        with staged_folder(folder) as stage:
            fit.save(stage / "dipoles.png")
            fit.save(stage / "dipoles.npz")
            about = {"format": "headfem dipole summary", "version": 1}
            summary.write_json(stage / "dipoles.json", about | summary.dipoles(fit) | tables)

    if folder is not None:
        on_root(lambda: write(folder))
    return fit
