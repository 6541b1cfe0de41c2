"""Several dipoles, at any places, that explain a map or a window of time."""

from typing import Any

import numpy as np

from headfem.alignment.mne_frame import frame_settings
from headfem.core.errors import check_choice
from headfem.core.log import step
from headfem.forward.fields import ElectrodeFields
from headfem.forward.gain_errors import GainErrors
from headfem.forward.joint import sensing
from headfem.head.head import Head
from headfem.head.mni import in_mni
from headfem.head.spheres import SphereModel
from headfem.inverse.model_error import ModelError
from headfem.localisation.dipoles.result import DipoleFit
from headfem.localisation.dipoles.search import MOST_DIPOLES, DipoleSearch, check_components
from headfem.recordings.measurement import Measurement
from headfem.sensors.coils import Coils
from headfem.sensors.electrodes import Electrodes


def fit_dipoles(
    head: Head | ElectrodeFields | SphereModel,
    electrodes: Electrodes | None,
    data: Any,
    count: int | str = "auto",
    window: tuple[float | None, float | None] | None = None,
    noise_cov: Any = None,
    model_error: ModelError | None = None,
    *,
    meg: Coils | None = None,
) -> DipoleFit:
    """Fit dipoles that stay in place while their moments change.

    What was solved is kept with the head, so more data for the same electrodes cost no solve.

    Parameters
    ----------
    head
        A head, its ``ElectrodeFields``, or spheres.
    electrodes
        In the head's frame. With fields: some of theirs, or None for all.
    data
        Volts, (electrodes,) or (electrodes, times), or an MNE Evoked, Epochs or Raw.
    count
        How many dipoles, up to 8. "auto" adds one for as long as the data clearly favour it over
        sensor noise and the brain's background, and so may find none.
    window
        The start and end in s, or in samples for an array. By default, all after any baseline.
    noise_cov
        As in ``CorticalImager.apply``. By default "auto".
    model_error
        Doubt about the skull and the electrodes. The ellipsoids then allow for both. A doubtful
        skull costs a second solve.
    meg
        From ``meg_coils``, to fit the MEG too, or with no ``electrodes`` the MEG alone. An array
        then has the rows of the coils, in T or T/m, after those of the electrodes.

    Returns
    -------
    DipoleFit
        The dipoles, from the strongest on the scalp to the weakest.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> cap = hf.read_electrodes("biosemi32")
    >>> eeg = hf.lead_field(model, cap, [0.01, 0.02, 0.05]).apply([0, 0, 1e-8])
    >>> hf.fit_dipoles(model, cap, eeg, count=1).positions.round(3).tolist()
    [[0.01, 0.02, 0.05]]
    """
    number = checked_count(count)
    errors = GainErrors(sensing(head, electrodes, meg), model_error)
    measured = Measurement(data, errors.conductor.sensors, noise_cov=noise_cov, window=window)
    return dipoles_in(errors, measured, number)


def checked_count(count: int | str) -> int | None:
    """The number of dipoles, or None for "auto"."""
    check_choice("count", count, ("auto", *range(1, MOST_DIPOLES + 1)))
    return None if count == "auto" else int(count)


def dipoles_in(errors: GainErrors, measured: Measurement, count: int | None) -> DipoleFit:
    """So many dipoles on a conductor, or as many as the measurement shows."""
    check_components(measured, count or 1)
    search = DipoleSearch(errors, measured)
    with step("Fitting dipoles"):
        found, evidence = search.best(search.window_model(), count)

    values = measured.whole()
    times = measured.times
    if values.ndim == 2:
        values = values[:, search.observed.window]
        times = None if times is None else times[search.observed.window]
    moments, shares = search.time_courses(found, values)
    fitted = shares.sum(axis=0)
    order = np.argsort(-np.sum(shares.reshape(len(shares), values.size) ** 2, axis=1))
    conductor = errors.conductor
    channels = measured.channels
    return DipoleFit(
        positions=found.positions[order],
        positions_mni=in_mni(conductor.head, found.positions[order]),
        covariance=found.position_covariances[order],
        moments=moments[order],
        times=times,
        explained=float(1 - np.sum((values - fitted) ** 2) / np.sum(values**2)),
        evidence=np.array(evidence),
        electrodes=channels.sensors.listing,
        data=channels.at_sensors(values),
        fitted=channels.at_sensors(fitted),
        cortex=conductor.cortex,
        _head=conductor.head,
        settings={
            "count": "auto" if count is None else "given",
            "noise": search.observed.noise.kind.value,
            "model_error": str(errors.model_error),
            **frame_settings(conductor.head, channels.sensors.listing, measured.recording),
        },
    )
