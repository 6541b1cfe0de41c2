"""From files to a stored lead field: the work of ``headfem leadfield``."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from headfem.alignment.trans import read_trans
from headfem.core.arrays import Bools, Floats
from headfem.core.errors import HeadFemError
from headfem.core.parallel import on_root
from headfem.files.archive import archive_kind
from headfem.files.atomic import existing
from headfem.files.foreign import is_fif
from headfem.files.recordings.open import open_recording
from headfem.forward import mne_objects
from headfem.forward.conductor import MeshedConductor
from headfem.forward.fields import ElectrodeFields, load_fields
from headfem.forward.lead_field import LeadField, lead_field
from headfem.forward.mne_forward import usable_sources
from headfem.geometry.transforms import moved
from headfem.head.cortical_sheet import outward_at
from headfem.head.head import Head
from headfem.pipelines.inputs import Anatomy
from headfem.pipelines.prepare import match_cap
from headfem.sensors.derivations import channel_gain, check_whole, derive
from headfem.sensors.layouts import with_layout_placed
from headfem.sensors.read import read_electrodes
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
        evoked, cap, standard = match_cap(mne_objects.empty_average(info), cap)
        channels = evoked.ch_names
    sources = None if wanted.file is None else _read_sources(wanted.file)
    if anatomy.head is not None and archive_kind(anatomy.head) == "fields":
        if anatomy.tissues or anatomy.conductivities:
            raise HeadFemError("Solved fields keep their tissues. Give the head to change them.")
        if order != 2:
            raise HeadFemError("Solved fields keep their order. Give the head to change it.")
        fields = load_fields(anatomy.head)
        alignment = anatomy.aligned(fields.head, cap or fields.electrodes, standard)
    elif cap is None:
        raise HeadFemError("There are no electrodes. Give a recording, or --electrodes.")
    else:
        fields, alignment = None, anatomy.aligned(anatomy.open_head(), cap, standard)
    head, electrodes = alignment.head, alignment.electrodes
    to_mri = _cap_to_head(
        alignment.transform, anatomy.trans if alignment.method == "trans" else None
    )
    sources = sources or _sources_in(head, wanted.kind, wanted.spacing)
    positions = mne_objects.source_positions(sources, to_mri)
    kept = usable_sources(head, positions, wanted.mindist)
    fields = fields or ElectrodeFields(MeshedConductor(head, electrodes, order).fields)
    if fields_file is not None:
        fields.save(fields_file)
    field = lead_field(fields, electrodes, positions[kept])
    if is_fif(output):
        _write_for_mne(output, field, channels or electrodes.names, to_mri, sources, kept)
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


def _cap_to_head(transform: Floats, trans: Any) -> Floats:
    """From MNE's head frame to the MRI's: the user's trans, or else a rigid alignment's transform.

    Where the cap was stretched, the two frames count as one.
    """
    if trans is not None:
        return read_trans(trans)
    turn = transform[:3, :3]
    return transform if np.allclose(turn.T @ turn, np.eye(3), atol=1e-4) else np.eye(4)


def _write_for_mne(
    path: Path, field: LeadField, channels: Sequence[str], to_mri: Floats, src: Any, kept: Bools
) -> None:
    """Write the gain of some channels for the kept sources of these spaces as a -fwd.fif file."""
    found = derive(channels, field.electrodes.names)
    check_whole(found, channels)
    places = field.electrodes.positions[found.electrodes][found.ends[np.argsort(found.channels), 0]]
    info = mne_objects.info_at(tuple(channels), moved(np.linalg.inv(to_mri), places))
    gain = channel_gain(found, field.gain[found.electrodes])
    forward = mne_objects.build_forward(info, to_mri, src, kept, gain)
    on_root(lambda: mne_objects.write_forward(path, forward))
