"""The main job: from a recording to a folder of results."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_memory
from headfem.core.log import collected_notes, note, step
from headfem.core.memo import forget
from headfem.core.parallel import (
    Aside,
    on_root,
    one_blas_thread,
    spare_core,
    thread_count,
    with_threads,
    world,
)
from headfem.files.atomic import staged_folder
from headfem.forward.conductor import meshed_head
from headfem.head.head import Head
from headfem.head.mesh import mesh_of
from headfem.head.morph import morph_of
from headfem.head.regions.atlases import read_atlas
from headfem.head.regions.regions import regions_on
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.long_store import check_space
from headfem.imaging.cortex.report.page import Tables
from headfem.imaging.cortex.space import solve_for_cortex
from headfem.localisation.dipoles.fit import dipoles_in
from headfem.localisation.dipoles.search import check_components, solve_for_dipoles
from headfem.pipelines.comparison import Comparison, read_comparison
from headfem.pipelines.estimates import GRID_FILES, ON_FSAVERAGE, Images, LongImage, Task, estimate
from headfem.pipelines.imaging import Imaging
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.long_image import LONG
from headfem.pipelines.pictures import Pictures
from headfem.pipelines.prepare import Prepared, placed, prepare
from headfem.pipelines.regions import COURSES, TABLE
from headfem.pipelines.report import Findings, write_findings
from headfem.recordings.conditions import measurement_of
from headfem.recordings.measurement import Measurement
from headfem.recordings.times import sample_at

# The threads would share one block of so few fields, and all wait for the one on the spare core.
_FEW_SENSORS = 32
_SURFACE_FILES = ("sources-lh.stc", "sources-rh.stc")
_OPTIONAL_FILES = (
    "cortex.npz",
    "cortex.png",
    "cortex.xdmf",
    "sources.npz",
    "sources.png",
    *GRID_FILES,
    *_SURFACE_FILES,
    f"{ON_FSAVERAGE}-lh.stc",
    f"{ON_FSAVERAGE}-rh.stc",
    TABLE,
    COURSES,
    "regions.png",
    "tissues.png",
    "dipoles.png",
    "dipoles.npz",
)


class Outcome(NamedTuple):
    """The image (thinned, if the recording is long), and what summary.json holds."""

    image: CorticalImage | None  # MEG alone gives none
    summary: dict[str, Any]


type Extra = Callable[[Path, CorticalImage], Tables]


@one_blas_thread()
def image_recording(
    inputs: Inputs,
    how: Imaging,
    folder: Path,
    *,
    head: Head | None = None,
    options: Mapping[str, Any] | None = None,
    extra: Extra | None = None,
) -> Outcome:
    """Read, align, solve, invert, and write all files into the folder, or none.

    ``options`` go into the record. ``extra`` may write more files into the staging folder, and
    returns more tables for the record.
    """
    with collected_notes() as notes, spare_core() as aside:
        pictures = Pictures(aside, how.time)
        folded = inputs.anatomy.folded or how.needs_folds
        anatomy = replace(inputs.anatomy, folded=folded, on_tissues=pictures.start_tissues)
        inputs = replace(inputs, anatomy=anatomy)
        job, comparison = _read(inputs, how, head)
        head_made = meshed_head(job.conductor.head)
        regions = None
        if how.regions is not None:
            regions = regions_on(morph_of(head_made), read_atlas(how.regions))
            how = how.for_regions(head_made)
        if job.conductor.sensors.coils is not None:
            how = how.with_meg()
        measured = _measurement(job, how, folder)
        learnt_from = measured
        if comparison is not None and len(comparison.conditions) > 1:
            noise = {"noise_std": how.noise_std, "noise_cov": how.noise_cov}
            learnt_from = measurement_of(comparison.conditions, job.conductor.sensors, **noise)

        pictures.start_head(job, measured.channels.sensors.listing)
        errors, tables = how.head_error.on(job.conductor, measured)
        task = Task(errors, learnt_from, how, job.start, comparison, regions)
        images = _images(task, pictures, aside)
        fit = None
        if how.dipoles is not None:
            fit = dipoles_in(errors, measured, how.dipole_count)
            fit = replace(fit, times=job.start + np.asarray(fit.times))
            pictures.draw("dipoles", fit.plot)

        def write() -> Outcome:
            with step(f"Writing {folder}"), staged_folder(folder) as stage:
                image, currents = images.store(stage)
                more = extra(stage, image) if extra and image is not None else {}
                if "tissues" in pictures:
                    head_made.save(stage / "mri.head")
                    note("Check the borders in tissues.png. Next time, give mri.head as --head.")
                found = Findings(
                    head=meshed_head(errors.conductor.head),
                    image=image,
                    sources=currents,
                    dipoles=fit,
                    time=how.time,
                    tables={**tables, **more},
                    regions=regions,
                    look_alikes=images.look_alikes,
                    recording=None if comparison is None else comparison.facts,
                )
                record = write_findings(stage, inputs, job, found, pictures, options or {}, notes)
            older = [name for name in _OPTIONAL_FILES if name not in record["files"]]
            if older := [name for name in older if (folder / name).exists()]:
                note(f"{listing(older)} in {folder} are from an earlier run.")
            return Outcome(image, record)

        return on_root(write)


def _images(task: Task, pictures: Pictures, aside: Aside) -> Images | LongImage:
    """Estimate, and begin the pictures. Any dipoles' fields are solved for meanwhile."""

    def estimated() -> Images | LongImage:
        images = estimate(task)
        if isinstance(images, Images):
            pictures.start(images.cortex, images.currents)
        return images

    how = task.how
    if how.dipoles is None or how.of_sources:  # sources need the same fields
        return estimated()
    if how.method == "cauchy":  # it solves, which only the main thread may
        aside = cache
    threads = thread_count()
    if len(task.errors.conductor.sensors) <= _FEW_SENSORS and world() is None:
        threads = max(threads - 1, 1)
    with with_threads(threads):
        solve_for_cortex(task.errors)
        images = aside(estimated)
        forget(mesh_of(meshed_head(task.errors.conductor.head)))  # the two solves share nothing
        solve_for_dipoles(task.errors)
    return images()


def _read(inputs: Inputs, how: Imaging, head: Head | None) -> tuple[Prepared, Comparison | None]:
    if how.contrast is None and how.band is None:
        return prepare(inputs, head, stream=True), None
    comparison = read_comparison(inputs, how.contrast, how.band)
    job = placed(inputs, comparison.shown, head)
    comparison.facts["channels"] = len(job.data.ch_names)
    return job, comparison


def _measurement(job: Prepared, how: Imaging, folder: Path) -> Measurement:
    """The data to invert. What only they and the head can show to be wrong is refused here."""
    sensors = job.conductor.sensors
    times = job.start + job.data.times
    window = None
    if how.fit_window is not None:
        window = how.fit_window[0] - job.start, how.fit_window[1] - job.start
    measured = Measurement(
        job.data, sensors, noise_std=how.noise_std, noise_cov=how.noise_cov, window=window
    )
    if how.dipoles is not None:
        check_components(measured, how.dipole_count or 1)
        check_memory("Fitting dipoles", 100 * len(sensors) * len(times), "Give a shorter --window.")
    if how.time is not None:
        sample_at(times[None], times, how.time)
    if how.orientation is not None and meshed_head(job.conductor.head).cortical_sheet is None:
        raise HeadFemError(
            "--orientation needs a folded cortex, which this head lacks. Use --mri, the template, "
            "or a head from 'headfem mesh mri' or 'headfem mesh freesurfer'."
        )
    points = len(job.conductor.cortex.points)
    if how.of_sources or how.contrast or how.regions:
        check_memory("This image", 24 * points * len(times), "Give a shorter --window.")
    elif len(times) > LONG:
        size = check_space(folder, points, len(sensors), len(times))
        note(f"The image of {len(times):,} samples will take {size / 1e9:.2g} GB on disk.")
    if measured.is_flat:
        raise HeadFemError("All channels read the same, so there is no map. Check the recording.")
    return measured
