"""Electrodes from MNE: montages, the positions in a recording, and the standard sites."""

from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError
from headfem.files.fif import KINDS, head_landmarks
from headfem.files.foreign import through_mne
from headfem.geometry.points import is_set
from headfem.geometry.transforms import LANDMARKS, angle_of
from headfem.sensors.axes import named_axes
from headfem.sensors.bipolar import between_electrodes, own_electrodes
from headfem.sensors.cap_tables import Entry, Listing, from_als
from headfem.sensors.electrodes import Electrodes
from headfem.sensors.listing import as_electrodes


def montage_names() -> list[str]:
    """The names of the caps that MNE ships."""
    import mne

    return list(mne.channels.get_builtin_montages())


def named_montage(name: str) -> Electrodes | None:
    """One of MNE's caps, or None. The older names, such as "standard_1020", work too."""
    known = {known.casefold(): known for known in montage_names()}
    if (found := known.get(name.casefold().replace("standard_", "colin27_"))) is None:
        return None
    with through_mne(f"make the montage {name}", "Give an electrode file.") as mne:
        # Caps that were placed on an MRI keep their size.
        measured = found.startswith(("colin27", "fsaverage", "mgh"))
        montage = mne.channels.make_standard_montage(found, None if measured else "auto")
    return montage_electrodes(montage, name)


def standard_montage() -> Electrodes:
    """The 10-05 system, with the mastoids and earlobes."""
    sites = named_montage("colin27_1005")
    assert sites is not None
    return sites


def montage_electrodes(
    montage: Any, source: str = "the montage", unit: str | None = None, kind: str = "scalp"
) -> Electrodes:
    """The electrodes of an ``mne.channels.DigMontage``, in its own frame."""
    found = montage.get_positions()
    points = {**(found["ch_pos"] or {}), **{k: found[k] for k in LANDMARKS if found[k] is not None}}
    entries = [Entry(name, np.array(point, float)) for name, point in points.items()]
    return as_electrodes(source, Listing(entries, "m"), unit, kind)


def located_channels(info: Any) -> dict[str, str]:
    """The kind of each electrode in an ``mne.Info`` that has a position."""
    channels = zip(info["chs"], info.get_channel_types(), strict=True)
    kinds = {c["ch_name"]: KINDS[t] for c, t in channels if t in KINDS and is_set(c["loc"][:3])}
    unsure = between_electrodes(info)
    return {name: kind for name, kind in kinds.items() if name not in unsure}


def info_electrodes(info: Any, source: str = "the recording") -> Electrodes:
    """The electrodes of an ``mne.Info`` that have positions, in MNE's head frame."""
    if not (kinds := located_channels(info)):
        raise HeadFemError(
            f"There are no electrode positions in {source}. Give an electrode file, or the name "
            "of a montage such as colin27_1005."
        )
    positions = [channel["loc"][:3] for channel in info["chs"] if channel["ch_name"] in kinds]
    cap = Electrodes(list(kinds), positions, kinds=list(kinds.values()))
    marks = _in_frame_of(cap, head_landmarks(info), source.lower().endswith(".set"))
    located = Electrodes(cap.names, positions, kinds=cap.kinds, landmarks=marks)
    return own_electrodes(located, standard_montage)


def _in_frame_of(cap: Electrodes, marks: dict[str, Any], eeglab: bool) -> dict[str, Any]:
    """MNE brings EEGLAB's electrodes to RAS and metres, but leaves its landmarks as they were."""
    radius = np.linalg.norm(cap.positions, axis=1).mean()
    sizes = np.array([np.linalg.norm(point) for point in marks.values()])
    powers = set(np.round(np.log10(sizes / radius))) if (sizes > 0.3).any() else {0}
    if powers == {0}:  # in one unit, so only the directions tell
        x, y, _ = marks.get("nasion", (0, 1, 0))
        upright = eeglab or ((axes := named_axes(cap)) is not None and angle_of(axes) < 45)
        if not (upright and x > abs(y)):
            return marks
    if len(powers) > 1:  # MNE made up those that the file lacks
        return {}
    return {key: from_als(*point) / 10.0 ** max(powers) for key, point in marks.items()}
