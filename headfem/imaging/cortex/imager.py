"""From scalp EEG to the potential on the cortex."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.cauchy import parameter as cauchy_rules
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_choice, check_positive, listing
from headfem.core.limits import check_memory
from headfem.core.log import note, step
from headfem.forward.conductor import Conductor, conductor_of
from headfem.geometry.surface import Surface
from headfem.head.head import HeadMesh
from headfem.head.spheres import SphereModel
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.restore import Cap, Cortex, Restoration
from headfem.inverse.parameter import RULES, check_parameter
from headfem.inverse.priors import PENALTIES, WEIGHTINGS
from headfem.recordings.measurement import Measurement, check_cap
from headfem.sensors.electrodes import Electrodes

METHODS = ("tikhonov", "tsvd", "pinv", "cauchy")


class CorticalImager:
    """Turns data of one cap on one head into cortical images. ``cortical_imager`` makes it."""

    def __init__(
        self, conductor: Conductor, method: str, penalty: str | None, parameter: str | float | None
    ) -> None:
        self._conductor, self._method, self._parameter = conductor, method, parameter
        self._cortex, self._penalty = Cortex(conductor.cortex, conductor.transfer), penalty
        self._cauchy: dict[tuple[str, ...], Any] = {}

    def __repr__(self) -> str:
        return f"<CorticalImager: {self._method}, {self.electrodes!r} to {self.cortex!r}>"

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, as placed on the scalp."""
        return self._conductor.electrodes

    @property
    def cortex(self) -> Surface:
        """The surface that images lie on."""
        return self._conductor.cortex

    @property
    def transfer(self) -> Floats:
        """T (electrodes, points): the scalp reads T @ u over a cortex at u."""
        return self._conductor.transfer

    def apply(
        self,
        data: Any,
        *,
        noise_std: float | None = None,
        noise_cov: Any = None,
        parameter: str | float | None = None,
    ) -> CorticalImage:
        """Image all samples with one parameter.

        Args:
            data: volts on any reference, (electrodes,) or (electrodes, times), or MNE's Evoked,
                Epochs (which are averaged) or Raw. Bad, missing and NaN channels are left out.
                Channels named like "Fp1-F7" are bipolar.
            noise_std: the noise of each electrode in V. By default it is estimated from the data.
            noise_cov: "baseline" for the samples before time zero; an mne.Covariance or its file;
                or an array (channels, channels) in V².
            parameter: a rule or a number, in place of the imager's.
        """
        measured = Measurement(data, self.electrodes, noise_std, noise_cov)
        advice = "Crop or decimate the recording, or take it piece by piece with stream()."
        check_memory("This image", 8 * len(self.cortex.points) * measured.count, advice)
        return self._fit(measured, parameter)(*measured.whole())

    def stream(
        self,
        data: Any,
        *,
        samples: int = 1000,
        noise_std: float | None = None,
        noise_cov: Any = None,
        parameter: str | float | None = None,
    ) -> Iterator[CorticalImage]:
        """The image of ``apply`` in pieces of so many samples, for recordings of any length.

        A Raw need not be loaded: it is read once for the parameter, and once for the pieces.
        """
        length = int(np.ceil(check_positive("samples", samples)))
        measured = Measurement(data, self.electrodes, noise_std, noise_cov)
        image_of = self._fit(measured, parameter)
        return (image_of(values, times) for values, times in measured.pieces(length))

    def _fit(
        self, measured: Measurement, parameter: str | float | None
    ) -> Callable[[Floats, Floats | None], CorticalImage]:
        """Choose the parameter, and return the function that images samples with it."""
        rule = self._parameter if parameter is None else parameter
        check_options(self._method, None, rule)
        electrodes = measured.electrodes
        cap = self._cortex.cap(measured.index, electrodes.positions, measured.noise.whitener)
        found, settings = self._restore(cap, measured, rule)
        suspects = tuple(electrodes.names[i] for i in found.suspects)
        if suspects:
            note(f"The other electrodes predict {listing(suspects)} badly. Check for a fault.")
        measured.note_if_ignored(cap.transfer, found.kernel)
        empty = CorticalImage(
            points=self.cortex.points,
            triangles=self.cortex.triangles,
            potential=np.empty(0),
            times=None,
            electrodes=electrodes,
            data=np.empty(0),
            scalp=self._conductor.scalp,
            method=self._method,
            parameter=found.parameter,
            settings={"noise_std": found.noise_std, **settings, "noise": measured.noise_source},
            std=found.std,
            resolution=found.resolution,
            covered=cap.covered,
            left_out_error=found.left_out_error,
            suspects=suspects,
            _head=self._conductor.head,
        )
        levelled = measured.leveller(cap.transfer, found.kernel)
        return lambda values, times: replace(
            empty, potential=found.kernel @ values, data=levelled(values), times=times
        )

    def _restore(
        self, cap: Cap, measured: Measurement, rule: str | float | None
    ) -> tuple[Restoration, dict[str, Any]]:
        if self._method == "cauchy":
            return self._restore_by_cauchy(cap, measured, rule)
        data, truncate = measured.moments, self._method != "tikhonov"
        penalty = self._penalty or ("norm" if truncate else "laplacian")
        if rule is None:  # the likelihood of white noise on the cortex takes any noise for signal
            rule = "discrepancy" if penalty == "norm" else "likelihood"
        name = rule if isinstance(rule, str) else "given"
        if self._method == "pinv":
            rule, name = len(data.scatter), "none"
        elif not (self._penalty or truncate or name == "given"):
            penalty = cap.likely_penalty(data.scatter, data.variance)
        found = cap.restore(data, penalty, rule, truncate)
        return found, {"penalty": penalty, "rule": name}

    def _restore_by_cauchy(
        self, cap: Cap, measured: Measurement, rule: str | float | None
    ) -> tuple[Restoration, dict[str, Any]]:
        from headfem.cauchy.continuation import CauchyOperator

        if measured.groups.any() or measured.noise_source.startswith("covariance"):
            raise HeadFemError(
                "The Cauchy method takes white noise and channels that share one reference. "
                "Use method='tikhonov' for a noise covariance or separate bipolar chains."
            )
        names, variance = measured.electrodes.names, measured.noise.variance
        if names not in self._cauchy:
            assert self._conductor.head is not None
            self._cauchy = {names: CauchyOperator(self._conductor.head, measured.electrodes)}
        noise_std = None if variance is None else float(np.sqrt(variance))
        fit = self._cauchy[names].fit(measured.condensed(), rule, noise_std)
        found = cap.judge(measured.moments, fit.kernel, fit.parameter)
        return found, dict(fit.settings)


def check_options(method: str, penalty: str | None, parameter: str | float | None) -> None:
    """Refuse options that do not go together. It needs no head."""
    check_choice("method", method, METHODS)
    if penalty is not None:
        check_choice("penalty", penalty, PENALTIES)
        if method == "cauchy":
            raise HeadFemError("The Cauchy method has its own penalty. Leave the penalty out.")
    if parameter is not None:
        if method == "pinv":
            raise HeadFemError(
                "The generalized inverse has no parameter. Use 'tsvd' or 'tikhonov'."
            )
        rules = cauchy_rules.RULES if method == "cauchy" else RULES
        check_parameter(parameter, method == "tsvd", rules)


def cortical_imager(
    head: HeadMesh | SphereModel | Surface,
    electrodes: Electrodes,
    method: str = "tikhonov",
    *,
    penalty: str | None = None,
    parameter: str | float | None = None,
    transfer: ArrayLike | None = None,
) -> CorticalImager:
    """Prepare to image the cortex from these scalp electrodes, with one solve for each.

    Args:
        head: a head; spheres, for the exact series; or a cortex alone, with ``transfer``.
        electrodes: in the head's frame.
        method: "tikhonov", "tsvd" (truncated SVD), "pinv" (the generalized inverse, for data
            without noise) or "cauchy" (quasi-reversibility).
        penalty: "laplacian", "gradient" or "norm". By default "tsvd" and "pinv" take the norm.
            Tikhonov takes the Laplacian, or the gradient if a rule chooses the parameter and the
            data are clearly likelier under it, as over shallow sources.
        parameter: "likelihood" (the default), "discrepancy" (the default with the penalty "norm"),
            "gcv", "lcurve", or a number: λ as a share of the largest eigenvalue, or the count of
            components for "tsvd". The Cauchy method takes "auto", "balancing" or a number.
        transfer: a matrix (electrodes, cortex points) to use instead of solving.
    """
    if method in WEIGHTINGS:
        raise HeadFemError(f"The method {method!r} estimates sources. Give it to current_imager.")
    check_options(method, penalty, parameter)
    if method == "cauchy" and isinstance(head, SphereModel | Surface):
        raise HeadFemError("The Cauchy method needs a meshed head. Make one with mesh_spheres.")
    check_cap(electrodes)
    conductor = conductor_of(head, electrodes, transfer)
    with step("Preparing the imager"):
        return CorticalImager(conductor, method, penalty, parameter)
