"""From scalp EEG to current sources in the brain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_floats
from headfem.core.errors import HeadFemError, check_choice
from headfem.core.limits import check_memory
from headfem.core.log import note
from headfem.core.memo import kept_with
from headfem.forward.conductor import MATRIX_ALONE, conductor_of, meshed_or_none
from headfem.forward.fields import ElectrodeFields
from headfem.forward.joint import sensing
from headfem.forward.lead_field import LeadField, lead_field
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.scaling import with_thickness
from headfem.head.spheres import SphereModel
from headfem.imaging.currents.image import CurrentImage
from headfem.imaging.currents.methods import SOURCE_METHODS, Gains, SourceTask, check_source_options
from headfem.imaging.currents.orientation import Sites, held, looseness_of, released, sites_of
from headfem.inverse.model_error import SKULL_EDGE, ModelError, checked_doubt
from headfem.inverse.noise import background_covariance
from headfem.inverse.priors import WEIGHTINGS, grid_laplacian
from headfem.recordings.measurement import check_cap, measure, misplacement
from headfem.sensors.coils import Coils
from headfem.sensors.electrodes import Electrodes, in_volts


class CurrentImager:
    """Turns data of one cap into sources at fixed positions. ``current_imager`` makes it.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> hf.current_imager(model, cap, 0.06 * hf.spiral_points(200)).lead_field.gain.shape
    (32, 200)
    """

    def __init__(
        self,
        field: LeadField,
        method: str,
        parameter: str | float,
        truncate: bool,
        balanced: bool,
        doubt: ModelError,
        other_skull: Floats,
        sites: Sites,
        meg: Coils | None,
    ) -> None:
        self._field, self._method, self._parameter = field, method, parameter
        self._meg = meg
        self._truncate, self._balanced, self._doubt = truncate, balanced, doubt
        change = held(other_skull - field.gain, sites.axes)
        self._sites, self._skull_change = sites, change.reshape(len(change), -1) / SKULL_EDGE

    def __repr__(self) -> str:
        return f"<CurrentImager: {self._method}, {self._field!r}>"

    @property
    def lead_field(self) -> LeadField:
        """The gain that is inverted, with its electrodes and positions."""
        field = self._field
        return replace(field, gain=in_volts(field.gain, field.electrodes, -1))

    def apply(
        self,
        data: Any,
        *,
        noise_std: float | None = None,
        noise_cov: Any = None,
        parameter: str | float | None = None,
        window: tuple[float | None, float | None] | None = None,
    ) -> CurrentImage:
        """Image all samples with one kernel. The arguments are ``CorticalImager.apply``'s."""
        field, criterion = self._field, self._parameter if parameter is None else parameter
        check_source_options(self._method, criterion, self._truncate)
        measured = measure(data, field.electrodes, noise_std, noise_cov, window, self._meg)
        needed = 8 * field.gain[0].size * measured.count
        check_memory("This image", needed, "Crop or decimate the recording, or use fewer sources.")
        background = partial(background_covariance, field.gain)
        measured = measured.with_background(background, own=self._method not in WEIGHTINGS)
        index, whitener = measured.index, measured.noise.whitener
        sites, axes = self._sites, self._sites.axes

        def make() -> Gains:
            return Gains(held(field.gain[index], axes), sites.cloud, self._balanced, whitener)

        gains = kept_with(self, "gains", (index.tobytes(), whitener.tobytes()), make)
        moved, strongest = (
            misplacement(measured.electrodes, self._doubt),
            measured.moments.strongest,
        )
        task = SourceTask(gains, measured, criterion, self._truncate, moved)
        kernel, variance, chosen, settings = SOURCE_METHODS[self._method](task)
        skull = self._skull_change[index] @ (kernel @ strongest)
        errors = released(kernel @ np.column_stack([skull, moved.effects(strongest)]), axes)
        variance = released(variance, None if axes is None else axes**2)
        measured.note_if_ignored(gains.flat, kernel)
        (values, times), shape = measured.whole(), field.gain.shape[1:]
        about = {"noise": measured.noise_source, "model_error": str(self._doubt)}
        return CurrentImage(
            positions=field.positions,
            amplitude=(released(kernel, axes) @ values).reshape(shape + values.shape[1:]),
            std=np.sqrt(variance + np.sum(errors**2, axis=1)).reshape(shape),
            source="dipole" if len(shape) == 2 else "monopole",
            times=times,
            electrodes=measured.electrodes,
            data=in_volts(measured.leveller(gains.flat, kernel)(values), measured.electrodes, -1),
            method=self._method,
            parameter=chosen,
            settings=settings | about | ({} if axes is None else {"looseness": sites.looseness}),
            normals=sites.normals,
            vertices=sites.vertices,
            subject=sites.subject,
        )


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
    check_source_options(method, parameter, truncate)
    check_choice("source", source, ("monopole", "dipole"))
    if meg is None:
        check_cap(electrodes)
    elif gain is not None:
        raise HeadFemError("A gain is for electrodes alone. With meg, leave it out.")
    elif method in ("lwmn", "wmn"):
        note(
            f"MEG hardly sees deep sources, so the weights of {method} can turn its noise into a "
            "deep peak. Compare with method='adaptive'."
        )
    source = source if meg is None else "dipole"
    doubt, looseness = checked_doubt(model_error), looseness_of(orientation)
    conductor: Any = None
    if gain is None:
        conductor = sensing(head, electrodes, meg) if meg else conductor_of(head, electrodes)
    sites = sites_of(positions, meshed_or_none(head if meg else conductor or head), looseness)
    positions, source = sites.positions, source if orientation == "free" else "dipole"
    if method == "lwmn":
        grid_laplacian(positions)  # refuses doubled positions before the solve
    if gain is None:
        doubt = with_thickness(doubt, conductor.head)
        other: Any = conductor.scaled(doubt.skull) if doubt.skull > 1 else None
        field = lead_field(conductor, None, positions, source=source)
        other = field if other is None else lead_field(other, None, positions, source=source)
    elif doubt.skull > 1:
        raise HeadFemError(MATRIX_ALONE)
    else:
        assert electrodes is not None
        matrix = as_floats("gain", gain)
        shape = (len(electrodes), len(positions), 3)[: 3 if source == "dipole" else 2]
        if matrix.shape != shape or not np.isfinite(matrix).all():
            raise HeadFemError(
                f"gain has shape {matrix.shape}. Give finite {source} gains of shape {shape}."
            )
        field = other = LeadField(matrix, electrodes, positions).pick(electrodes.names)
    balanced = balanced and source == "monopole" and len(positions) > 1
    return CurrentImager(
        field, method, parameter, bool(truncate), balanced, doubt, other.gain, sites, meg
    )
