"""MNE's source spaces in, and its Forward out. The one private key that we write is set here."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.files.atomic import PathLike, existing, staged_file
from headfem.files.foreign import through_mne
from headfem.sensors.bipolar import potential_channels

_HEAD = mne.io.constants.FIFF.FIFFV_COORD_HEAD


def _read(value: Any, kind: type, reader: Callable[..., Any]) -> Any:
    if isinstance(value, kind):
        return value
    task = f"read {value!s:.200} as {kind.__name__}"
    with through_mne(task, f"Give an mne.{kind.__name__}, or its .fif file."):
        return reader(existing(value))


def _eeg_alone(info: Any) -> Any:
    picks = mne.pick_types(info, eeg=True, exclude=[])
    if not len(picks):
        raise HeadFemError("There is no EEG channel. Set the channels' types, or use lead_field.")
    return mne.pick_info(info, picks)


def eeg_info(info: Any) -> Any:
    """The EEG channels of an Info or a .fif file. Bad ones stay, unless they have no position."""
    info = _read(info, mne.Info, mne.io.read_info)
    info = _eeg_alone(mne.pick_info(info, potential_channels(info) or None))
    positions = channel_positions(info)
    known = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    unknown = [name for name, has in zip(info.ch_names, known, strict=True) if not has]
    if good := [name for name in unknown if name not in info["bads"]]:
        raise HeadFemError(
            f"The channels {listing(good)} have no position. Set a montage, or mark them as bad."
        )
    if unknown:
        note(f"The bad channels {listing(unknown)} have no position, and are left out.")
    return mne.pick_info(info, np.flatnonzero(known))


def empty_average(info: Any) -> Any:
    """An Evoked of zeros with a recording's EEG channels, none of them marked as bad."""
    info = _eeg_alone(info)
    info["bads"] = []
    return mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")


def channel_positions(info: Any) -> Floats:
    """(channels, 3) in m, in MNE's head frame."""
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def info_at(names: tuple[str, ...], positions: Floats) -> Any:
    """An Info of EEG channels at these positions."""
    info = mne.create_info(list(names), 1000.0, "eeg")
    for channel, position in zip(info["chs"], positions, strict=True):
        channel["loc"][:] = np.pad(position, (0, 9))
    return info


def read_source_spaces(src: Any) -> Any:
    """Surface, volume, discrete or mixed source spaces, from MNE's object or its file."""
    return _read(src, mne.SourceSpaces, mne.read_source_spaces)


def discrete_sources(positions: Floats, normals: Floats | None = None) -> Any:
    """A source space of these points, in the MRI's frame."""
    normals = np.tile([0.0, 0.0, 1.0], (len(positions), 1)) if normals is None else normals
    return mne.setup_volume_source_space(pos={"rr": positions, "nn": normals}, verbose="error")


def source_positions(src: Any, to_mri: Floats) -> Floats:
    """The sources in use, (sources, 3) in m, in the MRI's frame."""
    positions = (space["rr"][space["vertno"]] for space in src)
    return np.vstack(
        [
            mne.transforms.apply_trans(to_mri, points) if _in_head(space) else points
            for space, points in zip(src, positions, strict=True)
        ]
    )


def _in_head(space: Any) -> bool:
    return bool(space["coord_frame"] == _HEAD)


def build_forward(info: Any, to_mri: Floats, src: Any, kept: Bools, gain: Floats) -> Any:
    """A Forward for the kept sources, from their gain (channels, kept, 3) in the MRI's frame.

    MNE has no constructor that takes a gain. So it makes a Forward for a sphere that holds the
    kept sources, with the others moved out of it to be dropped in MNE's own way.
    """
    trans = mne.transforms.Transform("head", "mri", to_mri)
    to_head = np.linalg.inv(to_mri)
    reach = 3 * np.abs(np.vstack([channel_positions(info), source_positions(src, to_mri)])).max()
    reach += 3 * np.abs(to_mri[:3, 3]).max()
    sphere = mne.make_sphere_model(reach * np.array([1, 2, 3]) / 1e3, reach, verbose="error")
    moved = src.copy()
    masks = np.split(kept, np.cumsum([space["nuse"] for space in src])[:-1])
    for space, mask in zip(moved, masks, strict=True):
        space["rr"][space["vertno"][~mask]] = 10 * reach
    plain = info.copy()  # MNE's sphere takes no bipolar channels
    for channel in plain["chs"]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_EEG
    with np.errstate(all="ignore"):
        forward = mne.make_forward_solution(plain, trans, moved, sphere, meg=False, verbose="error")
    for space, given in zip(forward["src"], src, strict=True):
        rr = given["rr"].copy()
        space["rr"] = rr if _in_head(given) else mne.transforms.apply_trans(to_head, rr)
    data = (gain @ to_mri[:3, :3]).reshape(len(gain), -1)  # moments along the head frame's axes
    if data.shape != forward["sol"]["data"].shape:
        raise RuntimeError("MNE kept other sources or channels than headfem did.")
    # MNE converts and saves from the second: without it, the sphere's gain would come back.
    forward["sol"]["data"], forward["_orig_sol"] = data, data.copy()
    return forward


def write_forward(path: PathLike, forward: Any) -> None:
    """Write a -fwd.fif file, all or nothing."""
    with staged_file(path) as temporary:
        mne.write_forward_solution(temporary, forward, verbose="error")
