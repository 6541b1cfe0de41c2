"""From scalp EEG to current sources in the brain."""

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_floats
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.log import note
from headfem.forward.conductor import Conductor, GivenGain, meshed_or_none
from headfem.forward.fields import ElectrodeFields
from headfem.forward.gain_errors import GainErrors, checked_model_error
from headfem.forward.joint import sensing
from headfem.forward.lead_field import LeadField
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.spheres import SphereModel
from headfem.imaging.currents.image import CurrentImage
from headfem.imaging.currents.orientation import looseness_of, sites_of
from headfem.imaging.currents.space import CurrentSpace
from headfem.imaging.imager import Imager
from headfem.imaging.methods import Options, check_options
from headfem.imaging.space import SOURCES
from headfem.inverse.model_error import ModelError
from headfem.recordings.measurement import check_cap
from headfem.sensors.coils import Coils
from headfem.sensors.electrodes import Electrodes, referenced


class CurrentImager(Imager[CurrentImage]):
    """Turns data of one cap into sources at fixed positions. ``current_imager`` makes it.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> hf.current_imager(model, cap, 0.06 * hf.spiral_points(200)).lead_field.gain.shape
    (32, 200)
    """

    _space: CurrentSpace

    def __repr__(self) -> str:
        return f"<CurrentImager: {self._options.method}, {self.lead_field!r}>"

    @property
    def lead_field(self) -> LeadField:
        """The gain that is inverted, with its electrodes and positions."""
        sensors = self._space.errors.conductor.sensors
        gain = self._space.lead_field.copy()
        count = 0 if sensors.electrodes is None else len(sensors.electrodes)
        if sensors.electrodes is not None:
            gain[:count] = referenced(gain[:count], sensors.electrodes)
        if sensors.coils is not None:
            gain[count:] = np.tensordot(sensors.coils.projector, gain[count:], 1)
        return LeadField(gain, sensors.listing, self._space.sites.positions)


def current_imager(
    head: Head | ElectrodeFields | SphereModel | None,
    electrodes: Electrodes | None,
    positions: ArrayLike | Surface,
    method: str = "lwmn",
    source: str = "monopole",
    *,
    parameter: str | float = "likelihood",
    truncate: bool = False,
    balanced: bool = True,
    gain: ArrayLike | None = None,
    model_error: ModelError | None = None,
    orientation: str | float = "free",
    meg: Coils | None = None,
) -> CurrentImager:
    """Prepare to estimate sources at positions (sources, 3), in m, inside the cortex.

    Parameters
    ----------
    head
        A head; its stored fields; spheres, for the exact series; or None, with ``gain``.
    electrodes
        In the head's frame.
    positions
        Or a surface, such as ``head.cortical_sheet``, for its points and normals.
    method
        A sparse Bayesian prior ("adaptive"), which is best with dipoles. Or minimum norm ("mn"),
        weighted by each source's gain ("wmn"), or weighted and smoothed by
        the Laplacian of the positions ("lwmn").
    source
        "monopole" or "dipole".
    parameter
        As in ``cortical_imager``.
    truncate
        Use a truncated SVD instead of Tikhonov's filter. The paper does, with
        ``parameter="discrepancy"``.
    balanced
        Make monopoles sum to zero, as the brain's currents do. The paper does not, and then the
        rest leaves evenly through the scalp.
    gain
        (electrodes, sources) for monopoles or (electrodes, sources, 3) for dipoles, on any
        reference, to use instead of solving.
    model_error
        As in ``cortical_imager``.
    orientation
        "fixed" or "loose" makes the sources dipoles, and holds them to the normals of the
        cortical sheet. A number is the prior variance along the sheet over that across it: 0 is
        "fixed", 0.2 "loose" and 1 "free".
    meg
        As in ``fit_dipoles``. The sources are then dipoles.

    Returns
    -------
    CurrentImager
        Its ``apply`` images any data from these electrodes.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> eeg = hf.lead_field(model, cap, [0, 0, 0.06]).apply([0, 0, 1e-8])
    >>> image = hf.current_imager(model, cap, 0.06 * hf.spiral_points(200)).apply(eeg)
    """
    options = Options(method, None, parameter, bool(truncate))
    check_options(SOURCES, options)
    check_choice("source", source, ("monopole", "dipole"))
    checked_model_error(model_error)
    if meg is None:
        check_cap(electrodes)
    elif gain is not None:
        raise HeadFemError("A gain is for electrodes alone. With meg, leave it out.")
    else:
        note_weights_of_meg(method)
    if meg is not None or orientation != "free":
        source = "dipole"
    sites = sites_of(positions, meshed_or_none(head), looseness_of(orientation))
    conductor: Conductor
    if gain is None:
        conductor = sensing(head, electrodes, meg)
    else:
        assert electrodes is not None
        matrix = _checked_gain(gain, len(electrodes), len(sites.positions), source)
        conductor = GivenGain(electrodes, matrix)
    space = CurrentSpace(GainErrors(conductor, model_error), sites, source, method, balanced)
    return CurrentImager(space, options)


def note_weights_of_meg(method: str) -> None:
    """Warn of a method that lifts what MEG hardly sees."""
    if method in ("lwmn", "wmn"):
        note(
            f"MEG hardly sees deep sources, so the weights of {method} can turn its noise into a "
            "deep peak. Compare with method='adaptive'."
        )


def _checked_gain(gain: ArrayLike, electrodes: int, sources: int, source: str) -> Floats:
    matrix = as_floats("gain", gain)
    shape = (electrodes, sources, 3) if source == "dipole" else (electrodes, sources)
    if matrix.shape != shape or not np.isfinite(matrix).all():
        raise HeadFemError(
            f"gain has shape {matrix.shape}. Give finite {source} gains of shape {shape}."
        )
    return matrix
