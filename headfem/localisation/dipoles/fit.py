"""Several dipoles, at any places, that explain a map or a window of time."""

from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import check_choice
from headfem.core.log import step
from headfem.forward.fields import ElectrodeFields
from headfem.forward.joint import sensing
from headfem.head.head import Head
from headfem.head.mni import in_mni
from headfem.head.scaling import with_thickness
from headfem.head.spheres import SphereModel
from headfem.inverse.model_error import ModelError, checked_doubt
from headfem.inverse.scan import whitening
from headfem.localisation.dipoles.model import Solution
from headfem.localisation.dipoles.result import DipoleFit
from headfem.localisation.dipoles.search import (
    MOST_DIPOLES,
    DipoleSearch,
    check_components,
    search_for,
)
from headfem.recordings.measurement import measure
from headfem.sensors.coils import Coils
from headfem.sensors.electrodes import Electrodes, in_volts, is_meg

_SILENT = 0.2  # of a dipole's strongest direction: MNE's cut for what MEG cannot see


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
    check_count(count)
    doubt, conductor = checked_doubt(model_error), sensing(head, electrodes, meg)
    doubt = with_thickness(doubt, conductor.head)
    measured = measure(data, conductor.electrodes, None, noise_cov, window, meg)
    check_components(measured, 1 if count == "auto" else int(count))
    search = search_for(conductor, measured, doubt)
    with step("Fitting dipoles"):
        found, evidence = search.best(
            search.window_model(), None if count == "auto" else int(count)
        )
    values, times = search.measured.whole()
    if values.ndim == 2:
        values, times = (
            values[:, search.measured.window],
            times if times is None else times[search.measured.window],
        )
    moments, fitted = time_courses(search, found, values)
    order = np.argsort(-np.sum(fitted.reshape(len(fitted), values.size) ** 2, axis=1))
    assert conductor.scalp is not None
    return DipoleFit(
        positions=found.positions[order],
        positions_mni=in_mni(conductor.head, found.positions[order]),
        covariance=position_covariances(found)[order],
        moments=moments[order],
        times=times,
        explained=float(1 - np.sum((values - fitted.sum(axis=0)) ** 2) / np.sum(values**2)),
        evidence=np.array(evidence),
        electrodes=search.measured.electrodes,
        data=in_volts(values, search.measured.electrodes, -1),
        fitted=in_volts(fitted.sum(axis=0), search.measured.electrodes, -1),
        cortex=conductor.cortex,
        _head=conductor.head,
        settings={
            "count": "auto" if count == "auto" else "given",
            "noise": search.measured.noise_source,
            "model_error": str(doubt),
        },
    )


def check_count(count: int | str) -> None:
    """Refuse what is no number of dipoles."""
    check_choice("count", count, ("auto", *range(1, MOST_DIPOLES + 1)))


def time_courses(search: DipoleSearch, found: Solution, values: Floats) -> tuple[Floats, Floats]:
    """The moments (dipoles, 3, ...) for potentials (electrodes, ...), and each dipole's share.

    They are the least-squares fit under the noise of the strongest map.
    """
    count, z = len(found.positions), whitening(found.noises[0])
    fields = z @ found.gain.reshape(len(z), 3 * count)
    if count and is_meg(search.measured.electrodes).all():
        # A radial moment is nearly silent, and would be fitted to the noise.
        u, sizes, vt = np.linalg.svd(fields.reshape(len(z), count, 3).swapaxes(0, 1), False)
        fields = np.hstack(list(u * (sizes * (sizes > _SILENT * sizes[:, :1]))[:, None] @ vt))
    moments = np.linalg.pinv(fields, rtol=1e-6) @ z @ search.whitener @ values
    moments = moments.reshape(count, 3, *values.shape[1:])
    return moments, np.einsum("ejd,jd...->je...", search.sensor_gain(found), moments)


def position_covariances(found: Solution) -> Floats:
    """(dipoles, 3, 3), each with the other dipoles and the skull left open."""
    count = len(found.positions)
    return np.asarray(
        np.einsum("jajb->jab", found.covariance[:-1, :-1].reshape(count, 3, count, 3))
    )
