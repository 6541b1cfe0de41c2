"""From a recording to fitted dipoles: the work of ``headfem dipoles``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from headfem.core.parallel import on_root
from headfem.files.atomic import staged_folder
from headfem.localisation.dipoles.fit import check_count, fit_dipoles
from headfem.localisation.dipoles.result import DipoleFit
from headfem.pipelines import summary
from headfem.pipelines.doubts import Doubts, settled
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.prepare import prepare
from headfem.recordings.times import samples_in


def dipoles_of_recording(
    inputs: Inputs, folder: Path | None, count: int | str, noise_cov: Any, doubts: Doubts
) -> DipoleFit:
    """Fit over the averaging's window, and write all files or none.

    A window after the event leaves the baseline in the average, since the noise is learnt from it.
    """
    check_count(count)
    averaging, window = inputs.averaging, None
    if averaging.window is not None and (averaging.window[0] or 0) > 0 and not averaging.continuous:
        window = averaging.window
        inputs = replace(inputs, averaging=replace(averaging, window=(None, window[1])))
    job = prepare(inputs)
    samples_in(window, job.data.times, len(job.data.times))  # refuses before the solve
    job, doubt, tables = settled(job, doubts, noise_cov)
    conductor: Any = job.conductor
    fit = fit_dipoles(conductor, None, job.data, count, window, noise_cov, doubt)

    def write(folder: Path) -> None:
        with staged_folder(folder) as stage:
            fit.save(stage / "dipoles.png")
            fit.save(stage / "dipoles.npz")
            about = {"format": "headfem dipole summary", "version": 1}
            summary.write_json(stage / "dipoles.json", about | summary.dipoles(fit) | tables)

    if folder is not None:
        on_root(lambda: write(folder))
    return fit
