"""Forward solutions for MNE."""

from typing import Any

import numpy as np

from headfem.alignment.trans import read_trans
from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.forward import mne_objects
from headfem.forward.conductor import meshed_head
from headfem.forward.fields import ElectrodeFields
from headfem.forward.lead_field import lead_field
from headfem.geometry.transforms import moved
from headfem.head.head import Head
from headfem.sensors.derivations import channel_gain, check_whole, derive
from headfem.sensors.electrodes import Electrodes
from headfem.sensors.montages import info_electrodes


def make_forward_solution(
    info: Any,
    trans: Any,
    src: Any,
    head: Head | ElectrodeFields,
    meg: bool = False,
    eeg: bool = True,
    *,
    mindist: float = 0.0,
    verbose: Any = None,
) -> Any:
    """An ``mne.Forward`` for the EEG channels: MNE's own function, with a head for the BEM.

    It has free orientations, MNE's head frame and the average reference. A bipolar channel's
    row is the difference of its electrodes'. As in MNE, sources outside the brain are dropped.

    Parameters
    ----------
    info
        An ``mne.Info``, or a .fif file that holds one.
    trans
        From MNE's head frame to the MRI's: a Transform, its file, "fsaverage", or None if the
        two are one.
    src
        Surface, volume, discrete or mixed source spaces, or their file.
    head
        In the MRI's frame (surface RAS); or its ``ElectrodeFields``, which spare the solve.
    meg, eeg
        As in MNE, but only EEG can be had.
    mindist
        Drop sources this close to the cortex. In millimetres, as in MNE.
    verbose
        False or "error" leaves out the note on dropped sources.

    Returns
    -------
    mne.Forward

    Examples
    --------
    >>> import headfem as hf
    >>> import mne
    >>> info = mne.create_info(["Fz", "Cz", "Pz", "C3", "C4"], 250, "eeg")
    >>> info = info.set_montage("fsaverage_1005")
    >>> src = mne.setup_volume_source_space(pos=30, sphere=(0, 0, 0, 0.05), verbose="error")
    >>> forward = hf.make_forward_solution(info, "fsaverage", src, hf.template_head("coarse"))
    """
    if meg or not eeg:
        raise HeadFemError("headfem models EEG alone. Pass meg=False, and let MNE do the MEG.")
    mesh = meshed_head(head)
    info, src = mne_objects.eeg_info(info), mne_objects.read_source_spaces(src)
    to_mri = np.eye(4) if trans is None else read_trans(trans)
    positions = mne_objects.source_positions(src, to_mri)
    kept = usable_sources(
        mesh, positions, mindist / 1e3, quiet=verbose in (False, "error", "ERROR")
    )
    cap = info_electrodes(info)
    found = derive(info.ch_names, cap.names)
    check_whole(found, info.ch_names)
    names, places = [cap.names[i] for i in found.electrodes], cap.positions[found.electrodes]
    electrodes = Electrodes(names, moved(to_mri, places))
    gain = channel_gain(found, lead_field(head, electrodes, positions[kept]).gain)
    return mne_objects.build_forward(info, to_mri, src, kept, gain)


def usable_sources(head: Head, positions: Floats, margin: float, *, quiet: bool = False) -> Bools:
    """Which sources lie inside the cortex by this margin in m. Most of them must be inside."""
    if not margin >= 0:
        raise HeadFemError(f"mindist is {1e3 * margin}. Give zero or more millimetres.")
    kept = head.contains(positions)
    if kept.mean() < 0.25:  # a grid over MNE's default sphere has about half inside
        raise HeadFemError(
            f"Only {kept.sum()} of {len(kept)} sources lie inside the brain. Check that the "
            "sources and the head are of one subject, in one frame and unit."
        )
    if margin:
        kept[kept] = head.cortex.project(positions[kept]).distances >= margin
    if not kept.any():
        raise HeadFemError(f"No source is {1e3 * margin:g} mm inside the cortex. Lower mindist.")
    if not (quiet or kept.all()):
        near = f" or within {1e3 * margin:g} mm of its edge" if margin else ""
        note(f"Dropped {(~kept).sum()} of {len(kept)} sources outside the brain{near}.")
    return kept
