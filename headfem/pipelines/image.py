"""The main job: from a recording to a folder of results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.core.errors import HeadFemError, check_choice, listing
from headfem.core.limits import check_memory
from headfem.core.log import collected_notes, note, step
from headfem.core.parallel import on_root
from headfem.drawing.figures import write_figure
from headfem.files.atomic import staged_folder
from headfem.head.head import Head
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.imager import cortical_imager
from headfem.imaging.cortex.long_store import check_space
from headfem.imaging.cortex.methods import METHODS, check_options
from headfem.imaging.cortex.report.page import Tables
from headfem.imaging.currents.imager import current_imager
from headfem.imaging.currents.methods import SOURCE_METHODS, check_source_options
from headfem.imaging.currents.orientation import looseness_of
from headfem.imaging.currents.to_cortex import cortex_of_sources
from headfem.inverse.model_error import ModelError
from headfem.localisation.dipoles.fit import check_count, fit_dipoles
from headfem.localisation.dipoles.result import DipoleFit
from headfem.localisation.dipoles.search import check_components
from headfem.pipelines import summary
from headfem.pipelines.doubts import Doubts, settled
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.long_image import LONG, store_long_image
from headfem.pipelines.prepare import Prepared, prepare
from headfem.pipelines.report import Findings, write_findings
from headfem.recordings.covariance import read_covariance
from headfem.recordings.measurement import FROM_THE_DATA, Measurement
from headfem.recordings.times import sample_at

_GRID_FILES, _SURFACE_FILES = (
    ("sources.nii.gz", "sources-vl.stc"),
    ("sources-lh.stc", "sources-rh.stc"),
)
_OPTIONAL_FILES = (
    "sources.npz",
    "sources.png",
    *_GRID_FILES,
    *_SURFACE_FILES,
    "tissues.png",
    "dipoles.png",
    "dipoles.npz",
)


@dataclass(frozen=True, kw_only=True)
class Imaging:
    """How to image, in SI. Options that do not go together are refused before any head is made."""

    method: str = "tikhonov"
    penalty: str | None = None
    parameter: str | float | None = None
    noise_std: float | None = None
    noise_cov: str | None = None
    time: float | None = None
    source: str | None = None
    spacing: float | None = None
    orientation: str | float | None = None  # puts dipoles on the cortical sheet
    truncate: bool = False
    fit_window: tuple[float, float] | None = None  # what the prior and the dipoles are learnt from
    dipoles: int | str | None = None  # how many to fit besides
    doubts: Doubts = field(default_factory=Doubts)

    @property
    def of_sources(self) -> bool:
        """Whether sources are estimated, from which the cortex follows."""
        asked = (self.source, self.spacing, self.orientation) != (None, None, None)
        return self.method in SOURCE_METHODS and (asked or self.method not in METHODS)

    def __post_init__(self) -> None:
        check_count("auto" if self.dipoles is None else self.dipoles)
        check_choice("--method", self.method, {**METHODS, **SOURCE_METHODS})
        if self.of_sources:
            if self.penalty is not None:
                raise HeadFemError(f"{self.method} has its own penalty. Leave --penalty out.")
            criterion = "likelihood" if self.parameter is None else self.parameter
            check_source_options(self.method, criterion, self.truncate)
            check_choice("--source", self.source or "monopole", ("monopole", "dipole"))
            if self.orientation is not None:
                looseness_of(self.orientation)
                if self.source == "monopole":
                    raise HeadFemError("Monopoles have no --orientation. Leave --source out.")
        elif self.source or self.spacing or self.truncate or self.orientation is not None:
            raise HeadFemError(
                "--orientation, --source, --spacing and --truncate are for estimating sources. "
                f"Leave them out, or give one of these as --method: {listing(SOURCE_METHODS)}."
            )
        else:
            check_options(self.method, self.penalty, self.parameter)
        if self.noise_cov is not None:
            if self.noise_std is not None:
                raise HeadFemError("Both --noise-std and --noise-cov are given. Give one of them.")
            if self.method == "cauchy":
                raise HeadFemError("The Cauchy method takes white noise. Leave --noise-cov out.")
            if self.noise_cov not in FROM_THE_DATA:
                read_covariance(self.noise_cov)


class Outcome(NamedTuple):
    """The image (thinned, if the recording is long), and what summary.json holds."""

    image: CorticalImage
    summary: dict[str, Any]


type Extra = Callable[[Path, CorticalImage], Tables]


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
    with collected_notes() as notes:
        if how.orientation is not None:
            inputs = replace(inputs, anatomy=replace(inputs.anatomy, folded=True))
        job = prepare(inputs, head, stream=True)
        scan, meshed = inputs.anatomy.scan if head is None else None, job.alignment.head
        measured = _measured(job, how, folder)
        job, doubt, calibration = settled(job, how.doubts, how.noise_cov)
        store = (_by_sources if how.of_sources else _by_restoration)(job, measured, how, doubt)
        fit = None if how.dipoles is None else _dipoles(job, measured, how.dipoles, doubt)

        def write() -> Outcome:
            with step(f"Writing {folder}"), staged_folder(folder) as stage:
                image, tables = store(stage)
                tables = {**tables, **calibration, **(extra(stage, image) if extra else {})}
                if scan is not None:
                    scan.save(stage / "tissues.png")
                    meshed.save(stage / "mri.head")
                    note("Check the borders in tissues.png. Next time, give mri.head as --head.")
                found = Findings(image, how.time, fit, tables)
                outcome = Outcome(
                    image, write_findings(stage, inputs, job, found, options or {}, notes)
                )
            older = [name for name in _OPTIONAL_FILES if name not in outcome.summary["files"]]
            if older := [name for name in older if (folder / name).exists()]:
                note(f"{listing(older)} in {folder} are from an earlier run.")
            return outcome

        return on_root(write)


def _measured(job: Prepared, how: Imaging, folder: Path) -> Measurement:
    """The data to invert. What only they and the head can show to be wrong is refused here."""
    electrodes, times = job.alignment.electrodes, job.start + job.data.times
    window = None if how.fit_window is None else np.subtract(how.fit_window, job.start)
    measured = Measurement(job.data, electrodes, how.noise_std, how.noise_cov, window)
    if how.dipoles is not None:
        check_components(measured, 1 if how.dipoles == "auto" else int(how.dipoles))
        check_memory(
            "Fitting dipoles", 100 * len(electrodes) * len(times), "Give a shorter --window."
        )
    if how.time is not None:
        sample_at(times[None], times, how.time)
    if how.orientation is not None and job.alignment.head.cortical_sheet is None:
        raise HeadFemError(
            "--orientation needs a folded cortex, which this head lacks. Use --mri, the template, "
            "or a head from 'headfem mesh mri' or 'headfem mesh freesurfer'."
        )
    points = len(job.alignment.head.cortex.points)
    if how.of_sources:
        check_memory("This image", 24 * points * len(times), "Give a shorter --window.")
    elif len(times) > LONG:
        size = check_space(folder, points, len(electrodes), len(times))
        note(f"The image of {len(times):,} samples will take {size / 1e9:.2g} GB on disk.")
    if not measured.moments.scatter.any():
        raise HeadFemError("All channels read the same, so there is no map. Check the recording.")
    return measured


def _dipoles(
    job: Prepared, measured: Measurement, count: int | str, doubt: ModelError
) -> DipoleFit:
    conductor: Any = job.conductor
    fit = fit_dipoles(conductor, None, measured, count, model_error=doubt)
    return replace(fit, times=job.start + np.asarray(fit.times))


type _Store = Callable[[Path], tuple[CorticalImage, Tables]]


def _by_restoration(
    job: Prepared, measured: Measurement, how: Imaging, doubt: ModelError
) -> _Store:
    head: Any = job.conductor
    electrodes, count = job.alignment.electrodes, len(job.data.times)
    imager = cortical_imager(
        head,
        electrodes,
        how.method,
        penalty=how.penalty,
        parameter=how.parameter,
        model_error=doubt,
    )
    with step("Choosing the regularisation"):
        stream = imager.stream(measured, samples=LONG if count <= LONG else 500)
    pieces = (replace(piece, times=job.start + np.asarray(piece.times)) for piece in stream)

    def store(stage: Path) -> tuple[CorticalImage, Tables]:
        if count > LONG:
            return store_long_image(stage / "cortex.npz", pieces, count, how.time), {}
        image = next(pieces)
        image.save(stage / "cortex.npz")
        return image, {}

    return store


def _by_sources(job: Prepared, measured: Measurement, how: Imaging, doubt: ModelError) -> _Store:
    head, electrodes = job.alignment.head, job.alignment.electrodes
    if how.orientation is None:
        positions = head.source_space("volume", spacing=how.spacing or 0.01)
        kind = how.source or ("dipole" if how.method == "adaptive" else "monopole")
    else:
        positions, kind = head.source_space("cortex", spacing=how.spacing), "dipole"
    conductor: Any = job.conductor
    imager = current_imager(
        conductor,
        electrodes,
        positions,
        how.method,
        kind,
        truncate=how.truncate,
        model_error=doubt,
        orientation="free" if how.orientation is None else how.orientation,
    )
    currents = imager.apply(measured, parameter=how.parameter)
    currents = replace(currents, times=job.start + job.data.times)
    image = cortex_of_sources(head, currents)

    def store(stage: Path) -> tuple[CorticalImage, Tables]:
        image.save(stage / "cortex.npz")
        for name in ("sources.npz", *_GRID_FILES * (how.orientation is None)):
            currents.save(stage / name)
        if currents.vertices is not None:
            currents.to_mne().save(stage / "sources", verbose="error")
        write_figure(currents.plot(how.time), stage / "sources.png")
        return image, {"sources": summary.sources(head, currents, how.time)}

    return store
