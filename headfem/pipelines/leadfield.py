"""From files to a stored lead field: the work of ``headfem leadfield``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from headfem.alignment.trans import read_trans
from headfem.core.arrays import Bools, Floats
from headfem.core.parallel import on_root
from headfem.files.atomic import existing
from headfem.files.foreign import is_fif
from headfem.files.recordings.open import open_recording
from headfem.forward import mne_objects as adapter
from headfem.forward.lead_field import LeadField
from headfem.geometry.transforms import moved
from headfem.meshing.convert import Head
from headfem.pipelines.prepare import Matched, match_cap
from headfem.sensors.derivations import channel_gain, check_whole, derive
from headfem.sources.tables import read_source_table


def recording_cap(recording: Path, electrodes: str | None) -> Matched:
    """The cap of all a recording's EEG channels, the bad ones too, as in MNE's own solutions."""
    return match_cap(adapter.empty_average(open_recording(existing(recording))[0].info), electrodes)


def read_sources(path: Path) -> Any:
    """Source spaces from MNE's file, or from a table of x, y, z in mm, maybe with a direction."""
    if is_fif(path):
        return adapter.read_source_spaces(path)
    return adapter.discrete_sources(*read_source_table(existing(path)))


def sources_in(head: Head, kind: str, spacing: float) -> Any:
    """The head's own source space. For MNE's fixed orientations, a cortical one faces outwards."""
    positions = head.source_space(kind, spacing=spacing)
    if kind == "volume":
        return adapter.discrete_sources(positions)
    normals = head.cortex.sampler(positions) @ head.cortex.normals
    return adapter.discrete_sources(positions, normals / np.linalg.norm(normals, axis=1)[:, None])


def cap_to_head(transform: Floats, trans: Any) -> Floats:
    """From MNE's head frame to the MRI's: the user's trans, or else a rigid alignment's transform.

    Where the cap was stretched, the two frames count as one.
    """
    if trans is not None:
        return read_trans(trans)
    turn = transform[:3, :3]
    return transform if np.allclose(turn.T @ turn, np.eye(3), atol=1e-4) else np.eye(4)


def write_for_mne(
    path: Path, field: LeadField, channels: Sequence[str], to_mri: Floats, src: Any, kept: Bools
) -> None:
    """Write the gain of some channels for the kept sources of these spaces as a -fwd.fif file."""
    found = derive(channels, field.electrodes.names)
    check_whole(found, channels)
    places = field.electrodes.positions[found.electrodes][found.ends[np.argsort(found.channels), 0]]
    info = adapter.info_at(tuple(channels), moved(np.linalg.inv(to_mri), places))
    gain = channel_gain(found, field.gain[found.electrodes])
    forward = adapter.build_forward(info, to_mri, src, kept, gain)
    on_root(lambda: adapter.write_forward(path, forward))
