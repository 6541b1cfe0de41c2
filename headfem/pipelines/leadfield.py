"""From files to a stored lead field: the work of ``headfem leadfield``."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from headfem.alignment.align import Alignment
from headfem.alignment.ears import with_sound_landmarks
from headfem.alignment.routes import by_trans
from headfem.alignment.trans import parse_trans
from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import collected_notes
from headfem.core.parallel import on_root
from headfem.files.archive import archive_kind
from headfem.files.atomic import existing
from headfem.files.foreign import is_fif
from headfem.files.recordings.open import open_recording
from headfem.forward import mne_objects
from headfem.forward.conductor import MeshedConductor
from headfem.forward.fields import ElectrodeFields, load_fields
from headfem.forward.lead_field import LeadField, lead_field
from headfem.forward.mne_forward import sources_in_frame, usable_sources
from headfem.geometry.transforms import moved
from headfem.head.cortical_sheet import outward_at
from headfem.head.frames import frame_of
from headfem.head.head import Head
from headfem.pipelines.inputs import Anatomy
from headfem.pipelines.prepare import match_cap
from headfem.sensors.derivations import channel_gain, check_whole, derive
from headfem.sensors.electrodes import Electrodes
from headfem.sensors.layouts import with_layout_placed
from headfem.sensors.read import listed_electrodes, read_electrodes
from headfem.sources.tables import read_source_table


@dataclass(frozen=True, kw_only=True)
class Sources:
    """MNE's source space or a table in ``file``, or else the head's own. Lengths are in m."""

    file: Path | None = None
    kind: str = "volume"
    spacing: float = 0.007
    mindist: float = 0.0


def write_lead_field(
    anatomy: Anatomy,
    recording: Path | None,
    wanted: Sources,
    output: Path,
    *,
    order: int = 2,
    fields_file: Path | None = None,
) -> LeadField:
    """Store the gain of a recording's EEG channels, the bad ones too, or of a montage."""
    cap, standard, channels = (
        anatomy.electrodes and read_electrodes(anatomy.electrodes),
        False,
        None,
    )
    if recording is not None:
        info = with_layout_placed(open_recording(existing(recording))[0]).info
        cap = cap or listed_electrodes(recording, info)
        evoked, cap, standard = match_cap(mne_objects.empty_average(info), cap)
        channels = evoked.ch_names
    sources = None if wanted.file is None else _read_sources(wanted.file)
    if anatomy.head is not None and archive_kind(anatomy.head) == "fields":
        if anatomy.tissues or anatomy.conductivities:
            raise HeadFemError("Solved fields keep their tissues. Give the head to change them.")
        if order != 2:
            raise HeadFemError("Solved fields keep their order. Give the head to change it.")
        fields = load_fields(anatomy.head)
        cap = cap or fields.electrodes
        alignment = anatomy.aligned(fields.head, cap, standard)
    elif cap is None:
        raise HeadFemError("There are no electrodes. Give a recording, or --electrodes.")
    else:
        fields, alignment = None, anatomy.aligned(anatomy.open_head(), cap, standard)
    head, electrodes = alignment.head, alignment.electrodes
    trans = anatomy.trans if alignment.method == "trans" else None
    to_mri, shift = _mne_frames(alignment, cap, trans)
    sources = sources or _sources_in(head, wanted.kind, wanted.spacing)
    if wanted.file is not None and is_fif(wanted.file):
        positions = mne_objects.source_positions(sources, to_mri)
        sources = sources_in_frame(head, sources, positions, shift)
    else:
        sources = mne_objects.moved_sources(sources, np.linalg.inv(shift))
    positions = moved(shift, mne_objects.source_positions(sources, to_mri))
    kept = usable_sources(head, positions, wanted.mindist)
    fields = fields or ElectrodeFields(MeshedConductor(head, electrodes, order).fields)
    if fields_file is not None:
        fields.save(fields_file)
    field = lead_field(fields, electrodes, positions[kept])
    if is_fif(output):
        forward = _for_mne(field, channels or electrodes.names, to_mri, shift, sources, kept)
        on_root(lambda: mne_objects.write_forward(output, forward))
    else:
        field.save(output)
    return field


def _read_sources(path: Path) -> Any:
    """Source spaces from MNE's file, or from a table of x, y, z in mm, maybe with a direction."""
    if is_fif(path):
        return mne_objects.read_source_spaces(path)
    return mne_objects.discrete_sources(*read_source_table(existing(path)))


def _sources_in(head: Head, kind: str, spacing: float) -> Any:
    """The head's own source space. For MNE's fixed orientations, a cortical one faces outwards."""
    positions = head.source_space(kind, spacing=spacing)
    if kind == "volume":
        return mne_objects.discrete_sources(positions)
    return mne_objects.discrete_sources(positions, outward_at(head, positions))


def _mne_frames(alignment: Alignment, cap: Electrodes, trans: Any) -> tuple[Floats, Floats]:
    """The transforms (4, 4) from MNE's head frame to its MRI frame, and from that to the head's.

    The first is the user's trans, or else follows from a rigid alignment. Where the cap was
    stretched, MNE's head frame counts as the head's own.
    """
    head = alignment.head
    if trans is not None:
        given = parse_trans(trans)
        with collected_notes(shown=False):  # the alignment has said it all
            return given.matrix, by_trans(head, with_sound_landmarks(cap), given).shift
    shift = frame_of(head).from_surface
    shift = np.eye(4) if shift is None else shift
    turn = alignment.transform[:3, :3]
    to_head = alignment.transform if np.allclose(turn.T @ turn, np.eye(3), atol=1e-4) else np.eye(4)
    return np.linalg.solve(shift, to_head), shift


def _for_mne(
    field: LeadField, channels: Sequence[str], to_mri: Floats, shift: Floats, src: Any, kept: Bools
) -> Any:
    """The gain of some channels for the kept sources of these spaces, as an ``mne.Forward``."""
    found = derive(channels, field.electrodes.names)
    check_whole(found, channels)
    places = field.electrodes.positions[found.electrodes][found.ends[np.argsort(found.channels), 0]]
    info = mne_objects.info_at(tuple(channels), moved(np.linalg.inv(shift @ to_mri), places))
    gain = channel_gain(found, field.gain[found.electrodes]) @ shift[:3, :3]
    return mne_objects.build_forward(info, to_mri, src, kept, gain)
