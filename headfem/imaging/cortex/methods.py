"""The methods of cortical imaging. Each turns a measurement into a kernel and its uncertainty."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from headfem.cauchy import parameter as cauchy_parameter
from headfem.cauchy.continuation import CauchyOperator
from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.log import step
from headfem.core.memo import kept_with
from headfem.forward.conductor import Conductor
from headfem.head.template_cache import derived_on
from headfem.imaging.cortex.patterns import dipole_patterns, scalp_patterns, source_places
from headfem.imaging.cortex.restore import Decomposition, Restoration
from headfem.inverse.adaptive import Places, adapt
from headfem.inverse.bad_channels import left_out_error, suspects
from headfem.inverse.model_error import Misplacement
from headfem.inverse.parameter import PARAMETER_CRITERIA, check_parameter
from headfem.inverse.priors import PENALTIES
from headfem.recordings.measurement import Measurement

# The dipoles' closed forms miss a real head's by about this share, and the sampler cannot know.
_PATTERN_ERROR = 0.08


class Task(NamedTuple):
    """What a method is given."""

    conductor: Conductor
    decomposed: Decomposition  # of the transfer matrix, for the measured electrodes
    measured: Measurement
    penalty: str | None
    parameter: str | float | None
    misplacement: Misplacement


class Method(NamedTuple):
    """A method, and the options that it takes."""

    restore: Callable[[Task], Restoration]
    criteria: tuple[str, ...] = ()  # that may choose its parameter; without any, it has none
    takes_penalty: bool = False
    truncates: bool = False  # whether its parameter counts components
    fits_noise: bool = False  # whether it tells background from sensor noise by itself


def _filtered(task: Task, penalty: str, truncate: bool) -> Restoration:
    # The likelihood of white noise on the cortex takes any noise for signal.
    chosen = task.parameter or ("discrepancy" if penalty == "norm" else "likelihood")
    found = task.decomposed.restore(task.measured.moments, penalty, chosen, truncate)
    name = chosen if isinstance(chosen, str) else "given"
    return found._replace(settings={"penalty": penalty, "rule": name})


def _tikhonov(task: Task) -> Restoration:
    data, penalty = task.measured.moments, task.penalty
    if penalty is None and (task.parameter is None or isinstance(task.parameter, str)):
        penalty = task.decomposed.likely_penalty(data.scatter, data.variance)
    return _filtered(task, penalty or "laplacian", False)


def _truncated(task: Task) -> Restoration:
    return _filtered(task, task.penalty or "norm", True)


def _generalized(task: Task) -> Restoration:
    found = _truncated(task._replace(parameter=len(task.measured.index)))
    return found._replace(settings={**found.settings, "rule": "none"})


def _cauchy(task: Task) -> Restoration:
    measured, head = task.measured, task.conductor.head
    if measured.groups.any() or not measured.noise_source.startswith("white"):
        raise HeadFemError(
            "The Cauchy method takes white noise and channels that share one reference. "
            "Use method='tikhonov' for a noise covariance or separate bipolar chains."
        )
    assert head is not None
    electrodes, variance = measured.electrodes, measured.noise.variance
    operator = kept_with(
        task.conductor, "cauchy", electrodes.names, lambda: CauchyOperator(head, electrodes)
    )
    noise_std = None if variance is None else float(np.sqrt(variance))
    fit = operator.fit(measured.condensed(), task.parameter, noise_std)
    found = task.decomposed.judge(measured.moments, fit.kernel, fit.parameter)
    return found._replace(settings=fit.settings)


def _adaptive(task: Task) -> Restoration:
    conductor, measured, cap = task.conductor, task.measured, task.decomposed
    measured.check_signal()
    cortex, data = conductor.cortex, measured.moments

    def dictionary() -> tuple[Floats, Floats]:
        with step("Preparing the adaptive prior"):
            positions = source_places(cortex, conductor.electrodes.positions)
            make = partial(scalp_patterns, cortex, conductor.transfer, positions)
            inputs = conductor.transfer, positions
            return positions, derived_on(conductor.head, "patterns", inputs, make)

    def patterns(chosen: Ints) -> Floats:
        return cap.referenced(dipole_patterns(cortex, positions[chosen]))

    positions, gain = kept_with(conductor, "dipole patterns", None, dictionary)
    variance, precision = cap.noise(data.scatter)
    whitener = task.misplacement.whitener(measured.noise.whitener, data, data.variance or variance)
    smooth = [cap.smooth(penalty) for penalty in ("gradient", "laplacian")]
    found = adapt(
        cap.transfer, Places(positions, gain[measured.index], patterns), smooth, whitener, data
    )
    return Restoration(
        found.kernel,
        found.sources,
        float(np.sqrt(found.noise)),
        np.sqrt(found.variance + (_PATTERN_ERROR * found.kernel @ data.strongest) ** 2),
        None,  # no one width describes an image whose prior follows the data
        left_out_error(precision, data.scatter),
        suspects(precision, data.scatter),
        {"point_sources": found.sources},
    )


METHODS = {
    "adaptive": Method(_adaptive, fits_noise=True),
    "tikhonov": Method(_tikhonov, PARAMETER_CRITERIA, takes_penalty=True),
    "tsvd": Method(_truncated, PARAMETER_CRITERIA, takes_penalty=True, truncates=True),
    "pinv": Method(_generalized, takes_penalty=True),
    "cauchy": Method(_cauchy, cauchy_parameter.PARAMETER_CRITERIA),
}


def check_options(method: str, penalty: str | None, parameter: str | float | None) -> None:
    """Refuse options that do not go together. It needs no head."""
    check_choice("method", method, METHODS)
    takes = METHODS[method]
    if penalty is not None:
        check_choice("penalty", penalty, PENALTIES)
        if not takes.takes_penalty:
            raise HeadFemError(f"The method {method} has its own penalty. Leave the penalty out.")
    if parameter is not None:
        if not takes.criteria:
            raise HeadFemError(f"The method {method} has no parameter. Use 'tsvd' or 'tikhonov'.")
        check_parameter(parameter, takes.truncates, takes.criteria)
