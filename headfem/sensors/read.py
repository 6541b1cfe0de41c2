"""Read electrodes from a file, a recording or a montage."""

import os
from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError, check_choice, listing
from headfem.core.log import note
from headfem.core.units import METRES
from headfem.files.atomic import existing
from headfem.files.bids import coordinate_sidecars, electrode_table
from headfem.files.foreign import is_fif, through_mne
from headfem.files.recordings.open import is_recording, open_recording
from headfem.sensors import montages
from headfem.sensors.derivations import derive
from headfem.sensors.electrodes import KINDS, Electrodes
from headfem.sensors.layouts import with_layout_placed
from headfem.sensors.listing import read_cap


def read_electrodes(source: Any, *, unit: str | None = None, kind: str = "scalp") -> Electrodes:
    """Read names and positions (in m), with the nasion and the ears apart as landmarks.

    Parameters
    ----------
    source
        An electrode file or table; a recording, as a file or from MNE; an MNE montage, or the
        name of one, such as "colin27_1020" or "biosemi64".
    unit
        "m", "cm" or "mm", for a file or montage. By default, the unit that the file states or
        that fits a head. A unit sphere gets a radius of 95 mm.
    kind
        "scalp", "ecog" or "seeg". A recording's channels keep their own kinds.

    Returns
    -------
    Electrodes
        In the source's own frame. ``align_electrodes`` puts them on a head.

    Notes
    -----
    A table has columns x, y, z (or theta, phi) and a name, or rows of three numbers with a name
    before or after them. It may have any common encoding and separator, decimal commas, a title and
    comments. Rows with no name are called E1, E2, ..., and rows with no position are left out.

    BIDS tables take the unit and the landmarks of their coordsystem.json, and serve for a
    recording that has no positions. The positions of .sfp, .xyz, .hpts, .csd, .elc, .bvct and
    SimNIBS's .csv stand as they are. Those of EEGLAB (.loc, .locs, .sph, .ced), BESA (.elp) and
    BrainVision (.bvef) are turned to RAS.

    Examples
    --------
    >>> import headfem as hf
    >>> len(hf.read_electrodes("biosemi64"))
    64
    """
    if unit is not None:
        check_choice("unit", unit, METRES)
    check_choice("kind", kind, KINDS)
    if isinstance(source, Electrodes):
        return source
    if hasattr(source, "get_positions"):
        return montages.montage_electrodes(source, unit=unit, kind=kind)
    if hasattr(info := getattr(source, "info", source), "get_channel_types"):
        return montages.info_electrodes(info)
    if not isinstance(source, str | os.PathLike):
        raise HeadFemError(
            f"Cannot read electrodes from a {type(source).__name__}. Give a file, a montage or "
            "its name, or build Electrodes(names, positions)."
        )
    if not Path(source).expanduser().is_file():
        if (cap := montages.named_montage(str(source))) is not None:
            return cap
        if not Path(source).suffix and not Path(source).exists():
            raise HeadFemError(
                f"{source} is neither a file nor a montage. Check the path, or use one of: "
                f"{listing(montages.montage_names(), 50)}."
            )
    return _read_file(existing(source), unit, kind)


def listed_electrodes(recording: Any, info: Any) -> Electrodes | None:
    """Those in the BIDS electrodes.tsv of a recording's file, if that has no positions itself."""
    if not isinstance(recording, str | os.PathLike) or montages.located_channels(info):
        return None
    path = existing(recording)
    try:
        if "_ieeg" in path.name or (table := electrode_table(path)) is None:
            return None
        cap = read_cap(table, sidecars=coordinate_sidecars(table, path))
    except HeadFemError as error:  # standard names may still place the channels
        note(f"{error} The table of electrodes is not used.")
        return None
    if len(derive(info["ch_names"], cap.names).channels) < min(len(cap), info["nchan"]) / 2:
        note(f"{table.name} is not used: its names are not those of the recording's channels.")
        return None
    note(f"The electrodes' positions are those in {table.name}.")
    return cap


def _read_file(path: Path, unit: str | None, kind: str) -> Electrodes:
    if is_recording(path):
        info = with_layout_placed(open_recording(path)[0]).info
        return listed_electrodes(path, info) or montages.info_electrodes(info, str(path))
    if not is_fif(path):
        return read_cap(path, unit, kind)
    with through_mne(f"read electrodes from {path}", "Give a recording or a montage.") as mne:
        try:
            info = mne.io.read_info(path)
            return listed_electrodes(path, info) or montages.info_electrodes(info, str(path))
        except ValueError:  # no recording: digitised points alone
            montage = mne.channels.read_dig_fif(path)
    return montages.montage_electrodes(montage, str(path), unit, kind)
