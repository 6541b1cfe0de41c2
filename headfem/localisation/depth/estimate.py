"""How deep under the scalp the source of a map lies."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, Ints, as_floats
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.core.log import note, step
from headfem.core.memo import kept_with
from headfem.forward.conductor import Conductor, kept_conductor, meshed_head
from headfem.forward.fields import ElectrodeFields
from headfem.head.head import Head
from headfem.head.mni import in_mni
from headfem.head.scaling import with_thickness
from headfem.inverse.model_error import SKULL_EDGE, Z95, ModelError, checked_doubt
from headfem.inverse.noise import Moments
from headfem.localisation.depth import evidence
from headfem.localisation.depth.dipoles import MapDipoles, dipoles_of
from headfem.localisation.depth.koshev import Sweep
from headfem.localisation.depth.result import DepthEstimate
from headfem.localisation.depth.search import LAYERS, DepthSearch, Fits, source_layers
from headfem.localisation.dipoles.search import FEWEST_COMPONENTS, ODDS, DipoleSearch, search_for
from headfem.recordings.measurement import Measurement, measure
from headfem.recordings.times import sample_at
from headfem.sensors.electrodes import Electrodes

CRITERIA = ("auto", "dipole", "layer", "algorithm1")
_READINGS = dict.fromkeys("erd", evidence.first_jump) | {"m": evidence.past_the_peak}
_CLEAR = 7.0  # a log evidence of about 1000 to 1
_OVER_BASELINE = 1.5  # a margin, since the largest of many noise maps varies
# As shares of the depth of the brain's middle, which is 70 to 90 mm in an adult:
_WIDEST = 0.35
_MARGIN = 0.006  # for the error of the mesh and of the spacing of the layers
_DEEPEST_SWEEP = 0.55  # deeper layers fold over


def estimate_depth(
    head: Head | ElectrodeFields,
    electrodes: Electrodes | None,
    data: Any,
    *,
    time: float | None = None,
    criterion: str = "auto",
    depths: ArrayLike | None = None,
    noise_cov: Any = None,
    sweep: bool = False,
    epsilon: float = 1e-4,
    model_error: ModelError | None = None,
) -> DepthEstimate:
    """Estimate the depth of the source of one map, or of many sources at a common depth.

    Where one dipole does not explain the map, several are fitted, as by ``fit_dipoles``. The depth
    is then that of the shallowest strong one, and ``others`` holds the rest.
    The layers of the last call are kept, so more data for the same head and cap cost no solve.

    Parameters
    ----------
    head
        A head, or its ``ElectrodeFields``.
    electrodes
        In the head's frame. With fields: some of theirs, or None for all.
    data
        Volts, (electrodes,) or (electrodes, times), or an MNE Evoked, Epochs or Raw.
    time
        Of the map in s, or an array's column. By default, where the data peak.
    criterion
        "dipole" for a few sources, "layer" for many, or "auto" for the likelier of the two.
        "algorithm1" is that of Koshev et al., which does not follow the true depth.
    depths
        Of the layers in m. By default they fill the brain, about 3 mm apart.
    noise_cov
        As in ``CorticalImager.apply``. By default "auto".
    sweep
        Also solve a Cauchy problem for each layer, for the paper's four curves.
    epsilon
        ε of those problems. δ is 0.001.
    model_error
        Doubt about the skull and the electrodes, which widens the interval.

    Returns
    -------
    DepthEstimate
        With a depth and its interval, or else the reason why these data give none.

    Notes
    -----
    There is no depth if noise and background explain the map as well, if the map is not 1.5 times
    as strong as the strongest before time zero, if the interval spans about 30 mm or more, or if
    the fit is best at the end of the layers.

    The sweep's curves are the change of the potential from layer to layer (e), the relative
    residual (r), the norm of λ (d), and the largest potential (m).

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.template_head("coarse")
    >>> cap = hf.align_electrodes(head, "biosemi32").electrodes
    >>> eeg = hf.lead_field(head, cap, [0, 0, 0.04]).apply([0, 0, 1e-8])
    >>> estimate = hf.estimate_depth(head, cap, eeg)
    """
    check_choice("criterion", criterion, CRITERIA)
    epsilon, chosen = check_positive("epsilon", epsilon), _checked_depths(depths)
    meshed_head(head)
    doubt, conductor = checked_doubt(model_error), kept_conductor(head, electrodes)
    doubt = with_thickness(doubt, conductor.head)
    measured = measure(data, conductor.electrodes, None, noise_cov)
    sweep = sweep or criterion == "algorithm1"
    _check_channels(measured, sweep)
    values, times = measured.whole()
    sample = sample_at(values, times, time)
    one = values.reshape(len(values), -1)[:, sample]
    if not np.ptp(one) > 0:
        raise HeadFemError("All electrodes have the same value. Give data with a signal.")

    search, free = (
        _search(conductor, measured.index, chosen),
        search_for(conductor, measured, doubt),
    )
    with step("Fitting dipoles"):
        fit = dipoles_of(free, one)
    fits = search.fit_dipoles(fit.whitener, fit.whitener @ fit.own)
    whitener = free.moved.whitener(free.whitener, Moments(np.outer(one, one), one, None), fit.white)
    y, backgrounds = whitener @ one, whitener @ free.backgrounds @ whitener.T
    smooth = max(0, *(evidence.layer_evidence(each, y) for each in backgrounds))  # against white
    layers = search.depths, search.layer_curve(whitener, y) - smooth
    curves, posteriors = _weighed(fit, fits, layers)
    estimates: dict[str, float | None] = {name: p.depth for name, p in posteriors.items()}
    likelier = (
        max(posteriors, key=lambda name: posteriors[name].evidence) if fit.dipoles else "layer"
    )
    asked, criterion = criterion, likelier if criterion == "auto" else criterion
    found = posteriors.get(criterion, posteriors[likelier])
    if criterion == "layer" and doubt.skull > 1:
        found = _over_skulls(found, free, chosen, whitener, one)
    layer, baseline = found is not posteriors["dipole"], "baseline" in free.measured.noise_source
    reason = _like_baseline(values, times, sample)
    reason = reason or _like_noise(found, layer, smooth, asked != "auto", baseline)
    reason = reason or _unsettled(found, search, chosen)
    if sweep:
        swept = _sweep(search, chosen, epsilon).curves(one)
        curves |= swept
        estimates |= {name: _READINGS[name](*curve) for name, curve in swept.items()}
    if criterion == "algorithm1":
        note("Algorithm 1 follows ε more than the source. Its interval is only its layer.")
        if (jump := estimates["e"]) is None:
            reason = reason or "the curve e never jumps by more than its mean."
        else:
            above, below = curves["e"][0][np.searchsorted(curves["e"][0], jump) - 1 :][:2]
            found = found._replace(depth=jump, interval=(above, below))

    dipoles = fit.dipoles if criterion == "dipole" else []
    answer = _answer(search, found, dipoles[0].position if dipoles else None, fits)
    return DepthEstimate(
        **(dict.fromkeys(answer) if reason else answer),
        position_mni=None if reason else in_mni(search.head, answer["position"]),
        reason=reason,
        criterion=criterion,
        estimates=estimates,
        curves=curves,
        explained=search.explained(measured.noise.whitener, one, fits),
        time=None if times is None else float(times[sample]),
        electrodes=search.electrodes,
        data=one,
        scalp=search.head.scalp,
        model_error=str(doubt),
        others=tuple(dipole.position for dipole in dipoles[1:] if not reason),
    )


def _weighed(
    fit: MapDipoles, fits: Fits, layers: tuple[Floats, Floats]
) -> tuple[dict[str, tuple[Floats, Floats]], dict[str, evidence.Posterior]]:
    """Each model's curve and posterior, with the evidence against noise and background."""
    along = evidence.dipole_evidence(fits.unexplained, len(fit.whitener))
    dipole = evidence.posterior(fits.depths, along)
    along += (
        fit.evidence - dipole.evidence
    )  # the curve's noise was fitted with the dipoles in place
    if fit.dipoles:
        dipole = evidence.Posterior(fit.dipoles[0].depth, fit.dipoles[0].interval, fit.evidence)
    curves = {"dipole": (fits.depths, along), "layer": layers}
    dipole = dipole._replace(evidence=fit.evidence)
    return curves, {"dipole": dipole, "layer": evidence.posterior(*layers)}


def _over_skulls(
    found: evidence.Posterior,
    free: DipoleSearch,
    chosen: tuple[float, ...] | None,
    whitener: Floats,
    one: Floats,
) -> evidence.Posterior:
    """A layer's interval, widened by how far another skull moves it."""
    searches = (_search(each, free.measured.index, chosen) for each in free.skulls.solved)
    curves = ((each.depths, each.layer_curve(whitener, whitener @ one)) for each in searches)
    shift = np.ptp([evidence.posterior(*curve).depth for curve in curves]) * Z95 / SKULL_EDGE
    below, above = np.hypot(np.subtract(found.interval, found.depth), shift)
    return found._replace(interval=(found.depth - below, found.depth + above))


def _checked_depths(depths: ArrayLike | None) -> tuple[float, ...] | None:
    if depths is None:
        return None
    values = np.unique(as_floats("depths", depths))
    if len(values) < 3 or not np.all(np.isfinite(values) & (values > 0)):
        raise HeadFemError("depths must hold three or more numbers above zero, in m.")
    return tuple(values.tolist())


def _check_channels(measured: Measurement, sweep: bool) -> None:
    if (count := len(measured.noise.whitener)) < FEWEST_COMPONENTS:
        raise HeadFemError(
            f"The data hold {count} independent channels, and a depth needs {FEWEST_COMPONENTS}. "
            "Give more electrodes."
        )
    if sweep and (measured.groups.any() or set(measured.electrodes.kinds) != {"scalp"}):
        raise HeadFemError("The sweep needs scalp electrodes on one reference. Leave it out.")


def _search(conductor: Conductor, index: Ints, depths: tuple[float, ...] | None) -> DepthSearch:
    def make() -> DepthSearch:
        given = None if depths is None else np.array(depths)
        return DepthSearch(conductor, index, source_layers(meshed_head(conductor), given))

    return kept_with(conductor, "depth search", (index.tobytes(), depths), make)


def _sweep(search: DepthSearch, depths: tuple[float, ...] | None, epsilon: float) -> Sweep:
    levels = search.size * np.arange(1, round(_DEEPEST_SWEEP * LAYERS) + 1) / LAYERS
    if depths is not None:
        levels = np.array([depth for depth in depths if depth < search.size])
    head, positions = search.head, search.electrodes.positions
    return kept_with(
        search, "sweep", (depths, epsilon), lambda: Sweep(head, positions, levels, epsilon)
    )


def _like_baseline(values: Floats, times: Floats | None, sample: int) -> str | None:
    if times is None or np.sum(times < 0) < 5:
        return None
    power = values.std(axis=0)
    if power[sample] > _OVER_BASELINE * (largest := power[times < 0].max()):
        return None
    return (
        f"the map is only {power[sample] / largest:.1f} times as strong as the strongest before "
        "time zero. Average more trials, or choose another time."
    )


def _like_noise(
    found: evidence.Posterior, layer: bool, smooth: float, insisted: bool, baseline: bool
) -> str | None:
    """Background is itself a stack of layers, so only a baseline or the user can rule it out."""
    if found.evidence >= (_CLEAR if layer else ODDS):
        return None
    if not layer or found.evidence + smooth < _CLEAR:
        return "noise and the brain's background explain the map as well. Average more trials."
    if not (insisted or baseline):
        return (
            "the map is that of many sources, as the brain's background is. Give data with a "
            "baseline, or choose the criterion layer."
        )
    if not baseline:
        note("The brain's background would explain the map as well as this layer does.")
    return None


def _unsettled(
    found: evidence.Posterior, search: DepthSearch, chosen: tuple[float, ...] | None
) -> str | None:
    (low, high), depths = found.interval, search.depths
    if high - low > _WIDEST * search.size:
        return (
            f"the data allow anything from {1e3 * low:.0f} to {1e3 * high:.0f} mm. Average more "
            "trials, or use more electrodes."
        )
    # The first layer is a true limit if it lies on the cortex, but not if the user chose it.
    starts_late = chosen is not None and chosen[0] == depths[0]
    if found.depth > depths[-2:].mean() or (starts_late and found.depth < depths[:2].mean()):
        advice = "The source may be widely spread." if chosen is None else "Give a wider range."
        return f"the fit is best at the end of the layers, at {1e3 * found.depth:.0f} mm. {advice}"
    return None


def _answer(
    search: DepthSearch, found: evidence.Posterior, near: Floats | None, fits: Fits
) -> dict[str, Any]:
    cap, margin = search.electrodes, _MARGIN * search.size
    if near is None:
        near = fits.positions[np.abs(fits.depths - found.depth).argmin()]
    foot = search.head.scalp.project(near[None])
    spot = foot.points[0]
    return {
        "depth": found.depth,
        "interval": (float(found.interval[0] - margin), float(found.interval[1] + margin)),
        "position": spot + (near - spot) * found.depth / foot.distances[0],
        "place": spot,
        "electrode": cap.names[np.linalg.norm(cap.positions - spot, axis=1).argmin()],
    }
