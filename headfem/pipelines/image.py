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
from headfem.files.atomic import staged_folder
from headfem.forward.conductor import meshed_head
from headfem.forward.gain_errors import GainErrors
from headfem.head.head import Head
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.long_store import check_space
from headfem.imaging.cortex.report.page import Tables
from headfem.imaging.cortex.space import CortexSpace
from headfem.imaging.currents.image import CurrentImage
from headfem.imaging.currents.imager import note_weights_of_meg
from headfem.imaging.currents.orientation import looseness_of, sites_of
from headfem.imaging.currents.space import CurrentSpace
from headfem.imaging.currents.to_cortex import cortex_of_sources
from headfem.imaging.learning import image_pieces, learn_filter, whole_image
from headfem.imaging.methods import METHODS, Options, check_options, methods_for
from headfem.imaging.space import CORTEX, SOURCES, LearntFilter
from headfem.localisation.dipoles.fit import checked_count, dipoles_in
from headfem.localisation.dipoles.search import check_components
from headfem.pipelines.head_error import HeadError
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.long_image import LONG, store_long_image
from headfem.pipelines.prepare import Prepared, prepare
from headfem.pipelines.report import Findings, write_findings
from headfem.recordings.covariance import read_covariance
from headfem.recordings.measurement import FROM_THE_DATA, Measurement
from headfem.recordings.times import sample_at

_GRID_FILES = ("sources.nii.gz", "sources-vl.stc")
_SURFACE_FILES = ("sources-lh.stc", "sources-rh.stc")
_OPTIONAL_FILES = (
    "cortex.npz",
    "cortex.png",
    "cortex.xdmf",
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
    head_error: HeadError = field(default_factory=HeadError)

    @property
    def of_sources(self) -> bool:
        """Whether sources are estimated, from which the cortex follows."""
        images = METHODS[self.method].images
        asked = (self.source, self.spacing, self.orientation) != (None, None, None)
        return SOURCES in images and (asked or CORTEX not in images)

    @property
    def options(self) -> Options:
        """What the method is given."""
        return Options(self.method, self.penalty, self.parameter, self.truncate)

    @property
    def dipole_count(self) -> int | None:
        """How many dipoles were asked for, or None for as many as the data show."""
        return checked_count("auto" if self.dipoles is None else self.dipoles)

    def with_meg(self) -> "Imaging":
        """The settings for MEG, which sees dipoles and does not fix the cortical potential."""
        method = self.method
        if method == "tikhonov" and self.penalty is None:
            method = "mn"
            note(
                "With MEG, Tikhonov's method estimates sources, as --method mn does. "
                "--method adaptive is sharper."
            )
        if SOURCES not in METHODS[method].images or self.source == "monopole":
            raise HeadFemError(
                "MEG is imaged as dipoles. Leave --penalty and --source out, and give one of these "
                f"as --method: {listing(methods_for(SOURCES))}."
            )
        note_weights_of_meg(method)
        return replace(self, method=method, source="dipole")

    def __post_init__(self) -> None:
        checked_count("auto" if self.dipoles is None else self.dipoles)
        check_choice("--method", self.method, METHODS)
        if self.of_sources:
            if self.penalty is not None:
                raise HeadFemError(f"{self.method} has its own penalty. Leave --penalty out.")
            check_options(SOURCES, self.options)
            check_choice("--source", self.source or "monopole", ("monopole", "dipole"))
            if self.orientation is not None:
                looseness_of(self.orientation)
                if self.source == "monopole":
                    raise HeadFemError("Monopoles have no --orientation. Leave --source out.")
        elif self.source or self.spacing or self.truncate or self.orientation is not None:
            raise HeadFemError(
                "--orientation, --source, --spacing and --truncate are for estimating sources. "
                f"Leave them out, or give as --method one of: {listing(methods_for(SOURCES))}."
            )
        else:
            check_options(CORTEX, self.options)
        if self.noise_cov is not None:
            if self.noise_std is not None:
                raise HeadFemError("Both --noise-std and --noise-cov are given. Give one of them.")
            if self.method == "cauchy":
                raise HeadFemError("The Cauchy method takes white noise. Leave --noise-cov out.")
            if self.noise_cov not in FROM_THE_DATA:
                read_covariance(self.noise_cov)


class Outcome(NamedTuple):
    """The image (thinned, if the recording is long), and what summary.json holds."""

    image: CorticalImage | None  # MEG alone gives none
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
        if job.conductor.sensors.coils is not None:
            how = how.with_meg()
        measured = _measurement(job, how, folder)
        errors, tables = how.head_error.on(job.conductor, measured)
        images = (_of_sources if how.of_sources else _of_cortex)(errors, measured, how, job.start)
        fit = None
        if how.dipoles is not None:
            fit = dipoles_in(errors, measured, how.dipole_count)
            fit = replace(fit, times=job.start + np.asarray(fit.times))
        scan = inputs.anatomy.scan if head is None else None

        def write() -> Outcome:
            with step(f"Writing {folder}"), staged_folder(folder) as stage:
                image, currents = images.store(stage)
                more = extra(stage, image) if extra and image is not None else {}
                if scan is not None:
                    scan.save(stage / "tissues.png")
                    meshed_head(job.conductor.head).save(stage / "mri.head")
                    note("Check the borders in tissues.png. Next time, give mri.head as --head.")
                used = meshed_head(errors.conductor.head)
                found = Findings(used, image, currents, fit, how.time, {**tables, **more})
                record = write_findings(stage, inputs, job, found, options or {}, notes)
            older = [name for name in _OPTIONAL_FILES if name not in record["files"]]
            if older := [name for name in older if (folder / name).exists()]:
                note(f"{listing(older)} in {folder} are from an earlier run.")
            return Outcome(image, record)

        return on_root(write)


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
    if how.of_sources:
        check_memory("This image", 24 * points * len(times), "Give a shorter --window.")
    elif len(times) > LONG:
        size = check_space(folder, points, len(sensors), len(times))
        note(f"The image of {len(times):,} samples will take {size / 1e9:.2g} GB on disk.")
    if measured.is_flat:
        raise HeadFemError("All channels read the same, so there is no map. Check the recording.")
    return measured


class _CortexImages(NamedTuple):
    """A filter for the cortex. Its images are made as they are written, since they may be long."""

    space: CortexSpace
    learnt: LearntFilter
    start: float
    time: float | None

    def store(self, folder: Path) -> tuple[CorticalImage, None]:
        count = self.learnt.observed.measured.count
        pieces = image_pieces(self.space, self.learnt, LONG if count <= LONG else 500)
        pieces = (replace(piece, times=self.start + np.asarray(piece.times)) for piece in pieces)
        if count > LONG:
            return store_long_image(folder / "cortex.npz", pieces, count, self.time), None
        image = next(pieces)
        image.save(folder / "cortex.npz")
        return image, None


class _SourceImages(NamedTuple):
    """Estimated sources, and the cortex that they imply if electrodes saw them."""

    currents: CurrentImage
    cortex: CorticalImage | None
    on_grid: bool

    def store(self, folder: Path) -> tuple[CorticalImage | None, CurrentImage]:
        if self.cortex is not None:
            self.cortex.save(folder / "cortex.npz")
        self.currents.save(folder / "sources.npz")
        if self.on_grid:
            for name in _GRID_FILES:
                self.currents.save(folder / name)
        if self.currents.vertices is not None:
            self.currents.to_mne().save(folder / "sources", verbose="error")
        return self.cortex, self.currents


def _of_cortex(
    errors: GainErrors, measured: Measurement, how: Imaging, start: float
) -> _CortexImages:
    space = CortexSpace(errors)
    with step("Choosing the regularisation"):
        learnt = learn_filter(space, measured, how.options)
    return _CortexImages(space, learnt, start, how.time)


def _of_sources(
    errors: GainErrors, measured: Measurement, how: Imaging, start: float
) -> _SourceImages:
    head = meshed_head(errors.conductor.head)
    if how.orientation is None:
        sites = sites_of(head.source_space("volume", spacing=how.spacing or 0.01), head, 1.0)
        source = how.source or ("dipole" if how.method == "adaptive" else "monopole")
    else:
        positions = head.source_space("cortex", spacing=how.spacing)
        sites = sites_of(positions, head, looseness_of(how.orientation))
        source = "dipole"
    space = CurrentSpace(errors, sites, source, how.method)
    currents = whole_image(space, learn_filter(space, measured, how.options))
    currents = replace(currents, times=start + np.asarray(currents.times))
    electrodes = measured.channels.sensors.electrodes
    # MEG is blind to radial currents, which make most of the potential.
    cortex = None if electrodes is None else cortex_of_sources(head, currents, electrodes)
    return _SourceImages(currents, cortex, how.orientation is None)
