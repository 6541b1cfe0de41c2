"""Forward solutions for MNE."""

from typing import Any

import numpy as np

from headfem.alignment.mne_frame import digitised_points
from headfem.alignment.origin import (
    check_origin,
    frame_by_brain,
    frame_by_skin,
    is_shift,
    note_shift,
)
from headfem.alignment.trans import Trans, parse_trans
from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.core.parallel import with_threads
from headfem.forward import mne_objects
from headfem.forward.bem_models import head_of_model, is_mne_sphere
from headfem.forward.conductor import meshed_head, with_stored_contacts
from headfem.forward.lead_field import lead_field
from headfem.forward.meg import CoilConductor
from headfem.geometry.transforms import moved
from headfem.head.head import Head
from headfem.sensors.coils import coils_of
from headfem.sensors.derivations import channel_gain, check_whole, derive
from headfem.sensors.electrodes import Electrodes
from headfem.sensors.montages import info_electrodes


def make_forward_solution(
    info: Any,
    trans: Any,
    src: Any,
    head: Any = None,
    meg: bool = False,
    eeg: bool = True,
    *,
    mindist: float = 0.0,
    verbose: Any = None,
    ignore_ref: bool = False,
    n_jobs: int | None = None,
    on_inside: str = "raise",
    bem: Any = None,
) -> Any:
    """An ``mne.Forward`` for MEG and EEG: MNE's own function, with finite elements for the BEM.

    It has free orientations and MNE's head frame. The EEG has the average reference, and a bipolar
    channel's row is the difference of its electrodes'. Sources outside the brain are dropped.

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
        A ``Head`` in surface RAS or from the subject's scan; its ``ElectrodeFields``, which spare
        the EEG's solve and bring their contacts; a BEM model or solution, whose surfaces are
        meshed; or the file of any of these. MNE's sphere model needs no mesh, and is handed to MNE.
    meg, eeg
        Which channels to model, where the recording has them. Unlike in MNE, MEG is off by default.
    mindist
        Drop sources this close to the cortex. In millimetres, as in MNE.
    verbose
        False or "error" leaves out the note on dropped sources.
    ignore_ref
        Leave out the compensation by reference coils. KIT's references need no such care.
    n_jobs
        The number of threads. None takes ``OMP_NUM_THREADS``, or else every core.
    on_inside
        "raise", "warn" or "ignore", for a coil that reaches inside the head.
    bem
        MNE's name for ``head``.

    Returns
    -------
    mne.Forward

    Notes
    -----
    MNE's forward solutions hold neither ECoG nor sEEG, so those go through ``lead_field``.

    Examples
    --------
    >>> import headfem as hf
    >>> import mne
    >>> info = mne.create_info(["Fz", "Cz", "Pz", "C3", "C4"], 250, "eeg")
    >>> info = info.set_montage("fsaverage_1005")
    >>> src = mne.setup_volume_source_space(pos=30, sphere=(0, 0, 0, 0.05), verbose="error")
    >>> forward = hf.make_forward_solution(info, "fsaverage", src, hf.template_head("coarse"))
    """
    if (head is None) == (bem is None):
        raise HeadFemError("Give one volume conductor, as head or as bem.")
    model = bem if head is None else head
    info, src = mne_objects.read_info(info), mne_objects.read_source_spaces(src)
    given = None if trans is None else parse_trans(trans)
    to_mri = np.eye(4) if given is None else given.matrix
    kinds = set(info.get_channel_types())
    meg = meg and bool(kinds & {"mag", "grad"})
    eeg = eeg and not (meg and "eeg" not in kinds)
    if not (meg or eeg):
        raise HeadFemError("No channel is left to model. Give MEG with meg=True, or set eeg=True.")
    skin = moved(to_mri, digitised_points(info))
    channels = mne_objects.eeg_info(info) if eeg else None
    info = mne_objects.modelled(info, meg, channels.ch_names if channels else [])
    if is_mne_sphere(model):
        options = {"mindist": mindist, "ignore_ref": ignore_ref, "on_inside": on_inside}
        return mne_objects.sphere_forward(info, to_mri, src, model, n_jobs=n_jobs, **options)

    coils = coils_of(info, to_mri, ignore_ref=ignore_ref) if meg else None  # refuses early
    with with_threads(n_jobs):
        model = head_of_model(model, eeg=eeg)
        mesh = meshed_head(model)
        shift = np.eye(4)  # from the MRI's frame to the head's
        if given is not None:
            shift, src = _into_frame(mesh, given, skin, src)
        to_head = shift @ to_mri
        positions = moved(shift, mne_objects.source_positions(src, to_mri))
        quiet = verbose in (False, "error", "ERROR")
        kept = usable_sources(mesh, positions, mindist / 1e3, quiet=quiet)
        magnetic = None
        if coils is not None:
            if is_shift(shift):
                coils = coils_of(info, to_head, ignore_ref=ignore_ref)
            magnetic = CoilConductor(mesh, coils, on_inside=on_inside)
        gains = [] if channels is None else [_eeg_gain(model, channels, to_head, positions[kept])]
        if magnetic is not None:
            gains.insert(0, magnetic.gain(positions[kept]))
    gain = np.concatenate(gains) @ shift[:3, :3]  # moments along the MRI's axes
    return mne_objects.build_forward(info, to_mri, src, kept, gain)


def _into_frame(head: Head, trans: Trans, skin: Floats, src: Any) -> tuple[Floats, Any]:
    """The transform (4, 4) from the trans's end to the head's frame, and sources at that end.

    ``skin`` (n, 3) holds the digitised points after the trans. Without any, the sources decide.
    """
    positions = mne_objects.source_positions(src, trans.matrix)
    if len(skin):
        shift = frame_by_skin(head, skin, of_mne=trans.of_mne)
        check_origin(head, moved(shift, skin), of_mne=trans.of_mne)
    else:
        shift = frame_by_brain(head, positions, of_mne=trans.of_mne)
    note_shift(head, "The trans was taken to end", shift)
    return shift, sources_in_frame(head, src, positions, shift)


def sources_in_frame(head: Head, src: Any, positions: Floats, shift: Floats) -> Any:
    """The source spaces in the frame that ``shift`` starts from, if they were in the other RAS."""
    own = frame_by_brain(head, positions, of_mne=is_shift(shift))
    change = np.linalg.solve(shift, own)
    if not is_shift(change):
        return src
    note("The sources fit the brain only in the other of scanner RAS and surface RAS: moved.")
    return mne_objects.moved_sources(src, change)


def _eeg_gain(model: Any, info: Any, to_mri: Floats, positions: Floats) -> Floats:
    """(channels, sources, 3) in V/(A·m)."""
    cap = info_electrodes(info)
    found = derive(info.ch_names, cap.names)
    check_whole(found, info.ch_names)
    names, places = [cap.names[i] for i in found.electrodes], cap.positions[found.electrodes]
    electrodes = with_stored_contacts(model, Electrodes(names, moved(to_mri, places)))
    return channel_gain(found, lead_field(model, electrodes, positions).gain)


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
