"""From scalp EEG to the potential on the cortex."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, check_positive, listing
from headfem.core.limits import check_memory
from headfem.core.log import note, step
from headfem.forward.conductor import MATRIX_ALONE, Conductor, scalp_conductor
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.scaling import with_thickness
from headfem.head.spheres import SphereModel
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.methods import METHODS, Task, check_options
from headfem.imaging.cortex.restore import CortexPriors
from headfem.inverse.model_error import SKULL_EDGE, ModelError, checked_doubt
from headfem.inverse.priors import WEIGHTINGS
from headfem.recordings.measurement import Measurement, check_cap, measure, misplacement
from headfem.sensors.electrodes import Electrodes


class CorticalImager:
    """Turns data of one cap on one head into cortical images. ``cortical_imager`` makes it.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> hf.cortical_imager(model, hf.read_electrodes("biosemi32")).transfer.shape
    (32, 10242)
    """

    def __init__(
        self,
        conductor: Conductor,
        method: str,
        penalty: str | None,
        parameter: str | float | None,
        doubt: ModelError,
    ) -> None:
        self._conductor, self._method, self._parameter = conductor, method, parameter
        self._penalty, self._doubt = penalty, doubt
        other = conductor.scaled(doubt.skull) if doubt.skull > 1 else conductor
        transfer = conductor.transfer
        # A better skull shows more of the cortex, and a worse one hides about as much.
        self._skull_change = (other.transfer - transfer) / SKULL_EDGE
        with step("Preparing the imager"):
            self._priors = CortexPriors(conductor.cortex, transfer, conductor.head)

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
        window: tuple[float | None, float | None] | None = None,
    ) -> CorticalImage:
        """Image all samples with one parameter.

        Parameters
        ----------
        data
            Volts on any reference, (electrodes,) or (electrodes, times), or MNE's Evoked, Epochs
            (which are averaged) or Raw. Bad, missing and NaN channels are left out. Channels named
            like "Fp1-F7" are bipolar.
        noise_std
            The noise of each electrode in V. By default it is estimated from the data.
        noise_cov
            "auto" for sensor noise plus the brain's background, learnt from the samples before
            time zero where there are any; "baseline" for those samples alone; an mne.Covariance or
            its file; or an array (channels, channels) in V². The default is "auto" for the
            adaptive method, and white noise for the others.
        parameter
            A criterion or a number, in place of the imager's.
        window
            The start and end in s of the samples that the prior or the parameter is learnt from.
            By default all, or with "auto" all after the baseline. Every sample is imaged.

        Returns
        -------
        CorticalImage
        """
        measured = measure(data, self.electrodes, noise_std, noise_cov, window)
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
        window: tuple[float | None, float | None] | None = None,
    ) -> Iterator[CorticalImage]:
        """The image of ``apply`` in pieces of so many samples, for recordings of any length.

        A Raw need not be loaded: it is read once for the parameter, and once for the pieces.
        """
        length = int(np.ceil(check_positive("samples", samples)))
        measured = measure(data, self.electrodes, noise_std, noise_cov, window)
        image_of = self._fit(measured, parameter)
        return (image_of(values, times) for values, times in measured.pieces(length))

    def _fit(
        self, measured: Measurement, parameter: str | float | None
    ) -> Callable[[Floats, Floats | None], CorticalImage]:
        """Choose the parameter, and return the function that images samples with it."""
        criterion = self._parameter if parameter is None else parameter
        check_options(self._method, None, criterion)
        method, doubt = METHODS[self._method], self._doubt
        measured = measured.with_background(self._priors.background, own=method.fits_noise)
        electrodes, moved = measured.electrodes, misplacement(measured.electrodes, doubt)
        cap = self._priors.decomposed(measured.index, electrodes.positions, measured.noise.whitener)
        found = method.restore(
            Task(self._conductor, cap, measured, self._penalty, criterion, moved)
        )
        strongest = measured.moments.strongest
        skull = self._skull_change[measured.index] @ (found.kernel @ strongest)
        errors = found.kernel @ np.column_stack([skull, moved.effects(strongest)])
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
            settings={
                "noise_std": found.noise_std,
                **found.settings,
                "noise": measured.noise_source,
                "model_error": str(doubt),
            },
            std=np.sqrt(found.std**2 + np.sum(errors**2, axis=1)),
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


def cortical_imager(
    head: Head | SphereModel | Surface,
    electrodes: Electrodes,
    method: str = "tikhonov",
    *,
    penalty: str | None = None,
    parameter: str | float | None = None,
    transfer: ArrayLike | None = None,
    model_error: ModelError | None = None,
) -> CorticalImager:
    """Prepare to image the cortex from these scalp electrodes, with one solve for each.

    Parameters
    ----------
    head
        A head; spheres, for the exact series; or a cortex alone, with ``transfer``.
    electrodes
        In the head's frame.
    method
        "adaptive" (a sparse Bayesian prior, which is the most accurate), "tikhonov", "tsvd"
        (truncated SVD), "pinv" (the generalized inverse, for data without noise) or "cauchy"
        (quasi-reversibility).
    penalty
        "laplacian", "gradient" or "norm". By default "tsvd" and "pinv" take the norm. Tikhonov
        takes the Laplacian, or the gradient if a criterion chooses the parameter and the data
        are clearly likelier under it, as over shallow sources.
    parameter
        "likelihood" (the default), "discrepancy" (the default with the penalty "norm"), "gcv",
        "lcurve", or a number: λ as a share of the largest eigenvalue, or the count of
        components for "tsvd". The Cauchy method takes "auto", "balancing" or a number.
    transfer
        A matrix (electrodes, cortex points) to use instead of solving.
    model_error
        Doubt about the skull and the electrodes, which widens ``std``. A doubtful skull costs a
        second solve.

    Returns
    -------
    CorticalImager
        Its ``apply`` images any data from these electrodes.

    Notes
    -----
    All samples share one parameter, which suits their mean signal-to-noise ratio. To compare
    conditions with one filter, give each the same penalty and the same number as the parameter. The
    penalty "norm" does not smooth, so on a coarse head its images show the mesh as speckle.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> eeg = hf.lead_field(model, cap, [0, 0, 0.06]).apply([0, 0, 1e-8])
    >>> image = hf.cortical_imager(model, cap).apply(eeg)
    """
    if method in WEIGHTINGS:
        raise HeadFemError(f"The method {method!r} estimates sources. Give it to current_imager.")
    check_options(method, penalty, parameter)
    check_cap(electrodes)
    doubt = checked_doubt(model_error)
    if doubt.skull > 1 and transfer is not None:
        raise HeadFemError(MATRIX_ALONE)
    conductor = scalp_conductor(head, electrodes, transfer)
    if method == "cauchy" and conductor.head is None:
        raise HeadFemError("The Cauchy method needs a meshed head. Make one with mesh_spheres.")
    return CorticalImager(
        conductor, method, penalty, parameter, with_thickness(doubt, conductor.head)
    )
