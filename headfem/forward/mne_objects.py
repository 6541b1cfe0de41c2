"""MNE's source spaces in, and its Forward out."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_limit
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
        advice = "Set the channels' types, or use lead_field."
        if len(mne.pick_types(info, meg=True, ref_meg=False)):
            advice = "For the MEG, use make_forward_solution with meg=True."
        raise HeadFemError(f"There is no EEG channel. {advice}")
    return mne.pick_info(info, picks, verbose="error")


def read_info(info: Any) -> Any:
    """An ``mne.Info``, or the one in a .fif file."""
    return _read(info, mne.Info, mne.io.read_info)


def modelled(info: Any, meg: bool, eeg: list[str]) -> Any:
    """An Info with only these EEG channels, and maybe the MEG with its references."""
    picks = mne.pick_types(info, meg=meg, ref_meg=meg, include=eeg, exclude=[])
    return mne.pick_info(info, picks, verbose="error")


def eeg_info(info: Any) -> Any:
    """The EEG channels of an Info. Bad ones stay, unless they have no position."""
    info = _eeg_alone(info)
    info = mne.pick_info(info, potential_channels(info) or None)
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
    src = _read(src, mne.SourceSpaces, mne.read_source_spaces)
    check_limit("sources", sum(space["nuse"] for space in src), "Give a wider spacing.")
    return src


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


def moved_sources(src: Any, transform: Floats) -> Any:
    """A copy of source spaces, with those in the MRI's frame after a rigid transform (4, 4)."""
    src = src.copy()
    for space in src:
        if not _in_head(space):
            space["rr"] = mne.transforms.apply_trans(transform, space["rr"])
            space["nn"] = mne.transforms.apply_trans(transform, space["nn"], move=False)
    return src


def _in_head(space: Any) -> bool:
    return bool(space["coord_frame"] == _HEAD)


def build_forward(info: Any, to_mri: Floats, src: Any, kept: Bools, gain: Floats) -> Any:
    """A Forward for the kept sources, from their gain (channels, kept, 3) in the MRI's frame.

    The gain has the MEG's rows first. MNE has no constructor that takes a gain, so this calls the
    two private steps that MNE takes before and after its own computation. The first is shown a
    sphere that holds the kept sources, with the others moved out to be dropped in MNE's own way.
    """
    to_head = np.linalg.inv(to_mri)
    reach = 3 * (1 + np.abs(source_positions(src, to_mri)).max() + np.abs(to_mri[:3, 3]).max())
    sphere = mne.bem.ConductorModel(
        is_sphere=True, r0=np.zeros(3), coord_frame=_HEAD, layers=[{"rad": reach}]
    )
    moved = src.copy()
    masks = np.split(kept, np.cumsum([space["nuse"] for space in src])[:-1])
    for space, mask in zip(moved, masks, strict=True):
        space["rr"][space["vertno"][~mask]] = 10 * reach
    trans = mne.transforms.Transform("mri", "head", to_head)
    options = {"ignore_ref": True, "on_inside": "ignore", "verbose": "error"}
    sensors, places, _, members, _ = mne.forward._prepare_for_forward(  # noqa: SLF001
        moved, trans, info, sphere, 0.0, None, trans="instance of Transform", **options
    )
    for space, given in zip(members["src"], src, strict=True):
        rr = given["rr"].copy()
        space["rr"] = rr if _in_head(given) else mne.transforms.apply_trans(to_head, rr)
    names = [
        name for kind in ("meg", "eeg") if kind in sensors for name in sensors[kind]["ch_names"]
    ]
    if gain.shape[:2] != (len(names), len(places)):
        raise RuntimeError("MNE kept other sources or channels than headfem did.")
    data = (gain @ to_mri[:3, :3]).reshape(len(gain), -1)  # moments along the head frame's axes
    forward = mne.forward._to_forward_dict(data.T, names)  # noqa: SLF001
    forward.update(members)
    return forward


def sphere_forward(info: Any, to_mri: Floats, src: Any, sphere: Any, **options: Any) -> Any:
    """MNE's own Forward for its sphere model, with the EEG on the average reference."""
    trans = mne.transforms.Transform("head", "mri", to_mri)
    options["ignore_ref"] = options["ignore_ref"] or not info.compensation_grade
    with through_mne("solve MNE's sphere model", "Check the sphere, or give a head."):
        forward = mne.make_forward_solution(info, trans, src, sphere, **options)
    if count := info.get_channel_types().count("eeg"):
        for data in (forward["sol"]["data"], forward["_orig_sol"]):
            data[-count:] -= data[-count:].mean(axis=0)
    return forward


def write_forward(path: PathLike, forward: Any) -> None:
    """Write a -fwd.fif file, all or nothing."""
    with staged_file(path) as temporary:
        mne.write_forward_solution(temporary, forward, verbose="error")
