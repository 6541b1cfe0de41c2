"""What the names and landmarks of a montage tell of its own frame."""

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.names import standard_direction
from headfem.geometry.transforms import (
    landmark_frame,
    landmark_points,
    match_points,
    moved,
    rotation_of,
)
from headfem.sensors.electrodes import Electrodes, altered


def transformed(transform: Floats, electrodes: Electrodes) -> Electrodes:
    """Sensors and their landmarks after a transform."""
    marks = {key: moved(transform, point) for key, point in electrodes.landmarks.items()}
    return altered(electrodes, positions=moved(transform, electrodes.positions), landmarks=marks)


def _named(electrodes: Electrodes) -> tuple[Floats, Floats] | None:
    """Positions and standard directions, if enough of the cap has 10-10 names."""
    directions = {i: standard_direction(name) for i, name in enumerate(electrodes.names)}
    known = {i: direction for i, direction in directions.items() if direction is not None}
    # Numbered caps hold a few such names by chance: BioSemi's C1 to C6.
    if len(known) < max(5, len(electrodes) / 8):
        return None
    standard = np.array(list(known.values()))
    spread = np.linalg.svd(standard - standard.mean(axis=0), compute_uv=False)
    return (electrodes.positions[list(known)], standard) if spread[1] > 0.3 * spread[0] else None


def named_axes(electrodes: Electrodes) -> Floats | None:
    """The rotation that turns a cap to RAS, if it lies as its standard names say."""
    if (pairs := _named(electrodes)) is None:
        return None
    transform, misfit = match_points(*pairs, scale=True)
    return rotation_of(transform) if misfit < 0.3 else None


def is_mirrored(electrodes: Electrodes) -> bool:
    """Whether the standard names fit the cap's mirror image, and not the cap."""
    if (pairs := _named(electrodes)) is None:
        return False
    direct, mirror = (match_points(sign * pairs[0], pairs[1], scale=True)[1] for sign in (1, -1))
    return mirror < min(0.3, direct / 2)


def cap_axes(electrodes: Electrodes) -> Floats | None:
    """The rotation that turns a cap to RAS, from its names or else its landmarks."""
    axes, marks = named_axes(electrodes), landmark_points(electrodes.landmarks)
    return landmark_frame(marks)[:3, :3] if axes is None and marks is not None else axes


def upright(electrodes: Electrodes) -> Floats:
    """The rotation that puts Cz on top and the nose in front, as far as the cap tells."""
    axes = cap_axes(electrodes)
    return np.eye(3) if axes is None else axes
