"""From a grid of contacts on the cortex to the scalp."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Floats, as_floats, as_points
from headfem.core.errors import HeadFemError, check_choice, check_positive, listing
from headfem.core.limits import check_limit
from headfem.forward.conductor import cortex_of, scalp_conductor
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.spheres import SphereModel
from headfem.inverse.splines import smooth_to_surface
from headfem.recordings.samples import channel_samples
from headfem.sensors.electrodes import Electrodes, check_distinct, check_electrodes

_FAR = 0.25  # of the cortex's radius: 2 cm, more than the brain shifts in surgery


def ecog_grid(
    head: Head | SphereModel | Surface,
    centre: ArrayLike,
    size: float | tuple[float, float],
    spacing: float,
    *,
    along: ArrayLike | None = None,
    radius: float = 0.0,
    prefix: str = "G",
) -> Electrodes:
    """Lay a rectangular grid of contacts on the cortex, named G1, G2, ... row by row.

    The grid is bent over the cortex: each contact keeps its distance from the centre, along it.

    Parameters
    ----------
    centre
        (3,) in m. The grid is centred on the nearest place of the cortex.
    size
        From the first contact to the last in m: one length, or along and across the rows.
    spacing
        Between contacts in m. An 8 by 4 grid at 10 mm has the size (0.07, 0.03).
    along
        The direction of the rows. By default it is y, or x where y leaves the cortex.
    radius
        Of each contact in m.

    Returns
    -------
    Electrodes

    Examples
    --------
    >>> import headfem as hf
    >>> len(hf.ecog_grid(hf.template_head("coarse"), [0, 0, 0.08], (0.07, 0.03), 0.01))
    32
    """
    cortex, sizes = cortex_of(head), as_floats("size", size).ravel()
    gaps = sizes / check_positive("spacing", spacing)
    if len(sizes) not in (1, 2) or not np.all((gaps >= 0) & (np.abs(gaps - gaps.round()) < 0.1)):
        raise HeadFemError(f"size is {size}. Give one or two multiples of the spacing {spacing:g}.")
    if sizes.max() > np.pi * _radius(cortex):
        raise HeadFemError(
            f"A grid of size {size} would reach round the cortex. Give it in metres."
        )
    columns, rows = np.broadcast_to(gaps.round(), 2) + 1
    check_limit("channels", columns * rows, "Use a wider spacing.")
    start = cortex.project(as_points("centre", centre)[:1])
    if start.distances[0] > _radius(cortex):
        raise HeadFemError(f"The centre {centre!r} is far from the cortex. Give it in metres.")
    places = np.indices((int(rows), int(columns)))[::-1].reshape(2, -1).T
    offsets = spacing * (places - places.mean(axis=0))
    positions = _walk(
        cortex, start.points, offsets @ _axes(_normals(cortex, start.points)[0], along)
    )
    names = [f"{prefix}{i + 1}" for i in range(len(positions))]
    return Electrodes(names, positions, kinds="ecog", radii=radius)


def interpolate_ecog(
    head: Head | SphereModel | Surface,
    contacts: Electrodes,
    data: Any,
    *,
    penalty: str = "laplacian",
) -> Floats:
    """Spread the contacts' volts over the whole cortex, keeping their values and their reference.

    Parameters
    ----------
    head
        A head, spheres or a cortex.
    contacts, data
        ECoG electrodes, and their volts: (contacts,), (contacts, times) or one of MNE's
        recordings.
    penalty
        "laplacian" gives the least ∫ (Δu)². "gradient" gives Δu = 0 off the contacts, and so no
        extreme between them.

    Returns
    -------
    array (points,) or (points, times)

    Examples
    --------
    >>> import headfem as hf
    >>> head = hf.template_head("coarse")
    >>> grid = hf.ecog_grid(head, [0, 0, 0.08], 0.01, 0.01)
    >>> cortex = hf.interpolate_ecog(head, grid, [1e-5, 0, 0, -1e-5])
    """
    matrix, values = _interpolation(cortex_of(head), contacts, data, penalty)
    return matrix @ values


def predict_scalp(
    head: Head | SphereModel | Surface,
    contacts: Electrodes,
    electrodes: Electrodes,
    data: Any,
    *,
    penalty: str = "laplacian",
    transfer: ArrayLike | None = None,
) -> Floats:
    """The EEG that an ECoG implies. It holds only over the grid, and for sources under it.

    Parameters
    ----------
    head, contacts, data, penalty
        As in ``interpolate_ecog``, whose result the transfer matrix is applied to.
    electrodes
        On the scalp, in the head's frame.
    transfer
        A matrix (electrodes, cortex points) to use instead of solving.

    Returns
    -------
    array (electrodes,) or (electrodes, times)
        In V, on the ECoG's reference.

    Examples
    --------
    >>> import headfem as hf
    >>> model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    >>> grid = hf.ecog_grid(model, [0, 0, 0.08], 0.01, 0.01)
    >>> eeg = hf.predict_scalp(model, grid, hf.read_electrodes("biosemi32"), [1e-5, 0, 0, -1e-5])
    """
    matrix, values = _interpolation(cortex_of(head), contacts, data, penalty)
    return scalp_conductor(head, electrodes, transfer).transfer @ matrix @ values


def _interpolation(
    cortex: Surface, contacts: Electrodes, data: Any, penalty: str
) -> tuple[Floats, Floats]:
    check_choice("penalty", penalty, ("laplacian", "gradient"))
    check_electrodes(contacts)
    check_distinct(contacts)
    distances = cortex.project(contacts.positions).distances
    if (far := distances > _FAR * _radius(cortex)).any():
        raise HeadFemError(
            f"The contacts {listing(np.array(contacts.names)[far])} lie up to "
            f"{1e3 * distances.max():,.0f} mm off the cortex. Give metres in the head's frame."
        )
    samples = channel_samples(data, contacts)
    return smooth_to_surface(
        cortex, contacts.pick(samples.names).positions, penalty
    ), samples.values


def _radius(cortex: Surface) -> float:
    return float(np.sqrt(cortex.areas.sum() / (4 * np.pi)))


def _normals(cortex: Surface, points: Floats) -> Floats:
    return _unit(cortex.sampler(points) @ cortex.normals)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def _axes(normal: Floats, along: ArrayLike | None) -> Floats:
    """The directions (2, 3) along and across the rows."""
    default = (0, 1, 0) if abs(normal[1]) < 0.9 else (1, 0, 0)
    across = np.cross(normal, _unit(as_points("along", default if along is None else along)[0]))
    if np.linalg.norm(across) < 0.05:
        raise HeadFemError(
            f"along={along!r} points out of the cortex. Give a direction in the grid."
        )
    return _unit(np.array([np.cross(across, normal), across]))


def _walk(cortex: Surface, start: Floats, offsets: Floats, steps: int = 16) -> Floats:
    """Follow a geodesic from the start for each offset (n, 3) in its tangent plane."""
    here, heading = np.repeat(start, len(offsets), axis=0), _unit(offsets)
    stride = np.linalg.norm(offsets, axis=1, keepdims=True) / steps
    for _ in range(steps):
        here = cortex.project(here + stride * heading).points
        normals = _normals(cortex, here)
        heading = _unit(heading - normals * np.sum(heading * normals, axis=1, keepdims=True))
    return here
