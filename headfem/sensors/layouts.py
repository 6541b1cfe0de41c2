"""Positions from the flat screen layout that a Neuroscan header holds."""

from typing import Any

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.log import note
from headfem.core.names import is_other_signal, match_names
from headfem.sensors.montages import standard_montage

_HEAD_RADIUS = 0.095  # m, as for MNE's spherical montages
_RIM = np.radians(100)  # from the vertex: between the 10-10 system's two lowest rings, 90 and 112


def with_layout_placed(raw: Any) -> Any:
    """A copy with usable positions, if this is a Neuroscan Raw as MNE reads it. Else itself.

    The header has only each channel's place on the screen, at any aspect ratio, and MNE lifts
    that onto a sphere of 1 m.
    """
    if type(raw).__name__ != "RawCNT" or not np.linalg.norm(raw.info["chs"][0]["loc"][:3]) > 0.5:
        return raw
    from mne.channels import make_dig_montage

    names = [n for n in raw.ch_names if n not in raw.info["bads"] and not is_other_signal(n)]
    flat = np.array([raw.info["chs"][raw.ch_names.index(name)]["loc"][:2] for name in names])
    raw = raw.copy().set_montage(None)
    standard = sum(at is not None for at in match_names(names, standard_montage().names))
    if 2 * standard >= len(names) or (points := _on_sphere(flat)) is None:
        return raw
    sites = {n: point for n, point in zip(names, points, strict=True) if np.isfinite(point).all()}
    raw.set_montage(make_dig_montage(sites, coord_frame="head"), on_missing="ignore")
    note(
        "The recording has only a flat screen layout, which was wrapped over the upper head. Its "
        "positions may be centimetres off: give the cap's own with --electrodes."
    )
    return raw


def _on_sphere(flat: Floats) -> Floats | None:
    """Points (n, 3) of a round layout (n, 2), with NaN for those set aside. None if not round."""
    low, high = np.percentile(flat, [1, 99], axis=0)
    if not (high > low).all():
        return None
    x, y = ((2 * flat - low - high) / (high - low)).T
    radius = np.hypot(x, y)
    if (aside := radius > 1.15).mean() > 0.05:  # a grid has a tenth of its points out there
        return None
    polar, azimuth = np.where(aside, np.nan, _RIM * radius), np.arctan2(y, x)
    ring = np.sin(polar)
    return _HEAD_RADIUS * np.c_[ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)]
