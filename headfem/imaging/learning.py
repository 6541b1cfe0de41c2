"""Learn a filter from a gain, a prior and a noise model. Every image comes from here."""

from collections.abc import Iterator
from numbers import Real

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import listing
from headfem.core.log import note
from headfem.core.memo import Latest, derived
from headfem.forward.eyes import eye_gain
from headfem.imaging.methods import METHODS, Options
from headfem.imaging.problem import Problem
from headfem.imaging.space import ImageSpace, LearntFilter
from headfem.inverse.bad_channels import left_out_error, suspects
from headfem.recordings.measurement import Measurement
from headfem.recordings.observation import Observation, Surroundings, observe

_LEAST_KEPT = 0.1  # of the strongest map's size, which a usable image gives back nearly whole


def learn_filter[I](space: ImageSpace[I], measured: Measurement, options: Options) -> LearntFilter:
    """The filter of a method for these data, with its error bars and its checks of the data."""
    method = METHODS[options.method]
    around = Surroundings(space.background, eye_gain(space.errors.conductor))
    fixed = not (method.criteria or method.fits_mixture) or isinstance(options.parameter, Real)
    observed = observe(measured, around, fits_mixture=method.fits_mixture, fixed=fixed)
    problem = _problem(space, observed)
    estimate = method.solve(problem, observed, options)
    kernel = estimate.kernel
    data = observed.moments

    variance = estimate.variance
    resolution = None  # no one width describes an image whose prior follows the data
    if variance is None:
        variance = problem.error_variance(kernel, data, observed.noise.variance)
        resolution = space.resolution(kernel, problem.gain)
    model_errors = space.values(kernel @ _model_errors(space, observed, kernel))
    variance = space.value_variances(variance) + np.sum(model_errors**2, axis=1)
    peak = space.values(kernel @ data.strongest).reshape(len(space.positions), -1)
    std = np.sqrt(variance + space.errors.anatomy_variance(space.positions, peak).ravel())

    fitted_noise, precision = problem.fit_noise(data)
    known = (estimate.noise_variance, observed.noise.variance, fitted_noise)
    noise_variance = next(value for value in known if value is not None)
    own_precision = precision if estimate.precision is None else estimate.precision
    _note_if_ignored(problem.gain @ (kernel @ data.strongest), data.strongest)
    return LearntFilter(
        observed=observed,
        kernel=space.values(kernel),
        std=std,
        to_data=_to_data(space, observed, kernel),
        resolution=resolution,
        left_out_error=_left_out_error(observed, own_precision),
        suspects=_suspects(space, observed, precision),
        method=options.method,
        parameter=estimate.parameter,
        settings={
            "noise_std": float(np.sqrt(noise_variance)),
            **estimate.settings,
            "noise": observed.noise.kind.value,
            "model_error": str(space.errors),
            **({"eyes": observed.eyes} if observed.eyes else {}),
        },
    )


def whole_image[I](space: ImageSpace[I], learnt: LearntFilter) -> I:
    """The image of all samples that a filter was learnt from."""
    measured = learnt.observed.measured
    return space.image_maker(learnt)(measured.whole(), measured.times)


def image_pieces[I](space: ImageSpace[I], learnt: LearntFilter, length: int) -> Iterator[I]:
    """The image in pieces of at most so many samples, each read when it is asked for."""
    make_image = space.image_maker(learnt)
    return (make_image(*piece) for piece in learnt.observed.measured.pieces(length))


def _latest_problem[I](_: ImageSpace[I]) -> Latest[tuple[bytes, bytes], Problem[I]]:
    return Latest()


def _problem[I](space: ImageSpace[I], observed: Observation) -> Problem[I]:
    """The space's latest problem if it has these channels and this noise, or else a new one."""
    channels = observed.channels
    whitener = observed.noise.whitener
    kept: Latest[tuple[bytes, bytes], Problem[I]] = derived(space, _latest_problem)
    key = channels.matrix.tobytes(), whitener.tobytes()
    return kept.get(key, lambda: Problem(space, channels, whitener))


def _model_errors[I](space: ImageSpace[I], observed: Observation, kernel: Floats) -> Floats:
    """What each error of the head adds to the strongest map, (components, errors)."""
    channels = observed.channels
    strongest = observed.moments.strongest
    effects = space.errors.misplacement(channels, with_slip=True).effects(strongest)
    if space.skull_change is None:
        return effects
    skull = channels.gain(space.skull_change @ (kernel @ strongest))
    return np.column_stack([skull, effects])


def _to_data[I](space: ImageSpace[I], observed: Observation, kernel: Floats) -> Floats:
    """From components to the sensors. Bipolar chains get the offsets that the image gives them."""
    channels = observed.channels
    to_sensors = channels.at_sensors(np.eye(len(channels)))
    if channels.sensors.coils is not None or not channels.groups.any():
        return to_sensors
    same_group = channels.groups[:, None] == channels.groups
    group_offsets = same_group / same_group.sum(axis=1) - 1 / len(same_group)
    return np.asarray(to_sensors + group_offsets @ space.gain[channels.used] @ kernel)


def _at_sensors(observed: Observation, precision: Floats) -> tuple[Floats, Floats]:
    """A precision matrix and the data's mean of y yᵀ, for the sensors in their common unit."""
    basis = observed.channels.basis
    basis = basis * (np.linalg.norm(basis, axis=0) > 1e-6)  # a projector may remove a whole sensor
    return basis.T @ precision @ basis, basis.T @ observed.moments.second @ basis


def _left_out_error(observed: Observation, precision: Floats) -> Floats:
    return left_out_error(*_at_sensors(observed, precision)) / observed.channels.sensors.scales


def _suspects[I](space: ImageSpace[I], observed: Observation, precision: Floats) -> tuple[str, ...]:
    if observed.measured.is_flat:
        return ()
    channels = observed.channels

    def sources() -> Floats:
        return np.tensordot(channels.basis.T, space.candidates(channels).gain, 1)

    rows = suspects(*_at_sensors(observed, precision), sources)
    found = tuple(channels.sensors.names[row] for row in rows)
    if found:
        note(f"The other channels predict {listing(found)} badly. Check for a fault.")
    return found


def _note_if_ignored(fitted: Floats, strongest: Floats) -> None:
    """A picture would hide an almost flat image: its colours fill whatever range is left."""
    if np.linalg.norm(fitted) < _LEAST_KEPT * np.linalg.norm(strongest):
        note(
            "Nearly all of the data was taken for noise, so the image is almost flat. Average "
            "more trials. If you gave the noise or the parameter, check its size and unit."
        )
