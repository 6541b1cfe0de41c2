"""The stored form of electrodes: plain values for an archive's header."""

from collections.abc import Mapping
from typing import Any

from headfem.sensors.electrodes import Electrodes


def pack_electrodes(electrodes: Electrodes) -> dict[str, Any]:
    """Names, kinds, and positions, radii and landmarks in m."""
    return {
        "names": list(electrodes.names),
        "positions": electrodes.positions.tolist(),
        "kinds": list(electrodes.kinds),
        "radii": electrodes.radii.tolist(),
        "landmarks": {name: at.tolist() for name, at in electrodes.landmarks.items()},
    }


def unpack_electrodes(stored: Mapping[str, Any]) -> Electrodes:
    """The electrodes that ``pack_electrodes`` took apart."""
    options = {name: stored[name] for name in ("kinds", "radii", "landmarks")}
    return Electrodes(stored["names"], stored["positions"], **options)
