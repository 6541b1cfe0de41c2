"""From scalp EEG to the potential on the cortex."""

from numpy.typing import ArrayLike

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.forward.conductor import MATRIX_ALONE, scalp_conductor
from headfem.forward.gain_errors import GainErrors, checked_model_error
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.spheres import SphereModel
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.space import CortexSpace
from headfem.imaging.imager import Imager
from headfem.imaging.methods import Options, check_options
from headfem.imaging.space import CORTEX
from headfem.inverse.model_error import ModelError
from headfem.inverse.priors import WEIGHTINGS
from headfem.recordings.measurement import check_cap
from headfem.sensors.electrodes import Electrodes


class CorticalImager(Imager[CorticalImage]):
    """Turns data of one cap on one head into cortical images. ``cortical_imager`` makes it.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> hf.cortical_imager(model, hf.read_electrodes("biosemi32")).transfer.shape
    (32, 10242)
    """

    _space: CortexSpace

    def __repr__(self) -> str:
        return f"<CorticalImager: {self._options.method}, {self.electrodes!r} to {self.cortex!r}>"

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, as placed on the scalp."""
        return self._space.conductor.electrodes

    @property
    def cortex(self) -> Surface:
        """The surface that images lie on."""
        return self._space.conductor.cortex

    @property
    def transfer(self) -> Floats:
        """T (electrodes, points): the scalp reads T @ u over a cortex at u."""
        return self._space.gain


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
    options = Options(method, penalty, parameter)
    check_options(CORTEX, options)
    check_cap(electrodes)
    if checked_model_error(model_error).skull > 1 and transfer is not None:
        raise HeadFemError(MATRIX_ALONE)
    conductor = scalp_conductor(head, electrodes, transfer)
    if method == "cauchy" and conductor.head is None:
        raise HeadFemError("The Cauchy method needs a meshed head. Make one with mesh_spheres.")
    return CorticalImager(CortexSpace(GainErrors(conductor, model_error)), options)
