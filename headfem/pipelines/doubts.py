"""What a job does about its uncertain head: it carries the doubt along, or calibrates the skull."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from headfem.calibration.conductivity import estimate_conductivity
from headfem.core.log import note
from headfem.head.head import on_same_mesh
from headfem.inverse.model_error import EXACT, ModelError
from headfem.pipelines.prepare import Prepared


@dataclass(frozen=True)
class Doubts:
    """The errors that bars allow for, and whether to estimate the skull from the data first."""

    model_error: ModelError = EXACT
    calibrate: bool = False


class Settled(NamedTuple):
    """A job on the head that it will use, the doubt that is left, and tables for its record."""

    job: Prepared
    model_error: ModelError
    tables: dict[str, dict[str, Any]]


def settled(job: Prepared, doubts: Doubts, noise_cov: Any) -> Settled:
    """Calibrate the skull if that was asked. Its interval then replaces the doubt about it."""
    doubt = doubts.model_error
    if not doubts.calibrate:
        return Settled(job, doubt, {})
    conductor: Any = job.conductor
    placement = doubt.placement or ModelError().placement
    skull = estimate_conductivity(
        conductor, None, job.data, noise_cov=noise_cov, placement=placement
    )
    note(str(skull) + " The head keeps its own." * (skull.value is None))
    if skull.interval is not None:
        # The fitted conductivity has taken up the error of the skull's thickness.
        fitted: Any = skull.head
        head = on_same_mesh(fitted, thickness_error=1.0)
        job = job._replace(alignment=replace(job.alignment, head=head))
        doubt = replace(doubt, skull=round(float(np.sqrt(np.divide(*skull.interval[::-1]))), 2))
    table = {
        "skull_S_per_m": skull.value,
        "interval_S_per_m": skull.interval,
        "maps": skull.maps,
        "reason": skull.reason,
    }
    return Settled(job, doubt, {"calibration": table})
