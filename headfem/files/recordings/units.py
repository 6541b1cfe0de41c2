"""The unit of a recording's samples: from the user, else the header, else a BIDS sidecar."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.files.fif import KINDS
from headfem.files.foreign import is_fif
from headfem.files.recordings.amplitudes import amplitude_fault
from headfem.files.recordings.edf import header_units

# The last two spellings of µ are its bytes in UTF-8 and in Shift JIS, read as Latin-1.
_PREFIXES = {"": 1.0, "m|milli": 1e-3, "n|nano": 1e-9, "u|μ|mi[ck]ro|mc|[âî][μ¼]|\x83ê": 1e-6}


def volts_per(unit: str) -> float | None:
    """The size in V of a unit in any usual spelling. None if it is no voltage."""
    text = unit.casefold().strip(" \0[]()")
    sizes = (v for k, v in _PREFIXES.items() if re.fullmatch(rf"({k})[ -]?v(olts?)?", text))
    return next(sizes, None)


def set_units(path: Path, parts: list[Any], unit: str | None, listed: Mapping[str, str]) -> None:
    """Scale a file's recordings to volts, in place. ``listed`` has the sidecar's units."""
    first = parts[0]
    read_as, stated = _read_as(path, first), header_units(path, first)
    if path.suffix.lower() == ".vhdr":
        stated = _brainvision_units(first, read_as)
    types = dict(zip(first.ch_names, first.get_channel_types(), strict=True))
    names = [name for name, kind in types.items() if kind in KINDS]
    sizes = {
        name: volts_per(stated[name]) or volts_per(listed.get(name, "")) if name in stated else size
        for name, size in read_as.items()
        if name in names
    }
    unknown = [name for name in names if sizes[name] is None]
    if unit is not None:
        if (given := volts_per(str(unit))) is None:
            raise HeadFemError(f"The samples' unit is {unit!r}. Use V, mV, uV or nV.")
        sizes |= dict.fromkeys(unknown or names, given)
    elif unknown and len(unknown) < 0.75 * len(names):
        note(f"{path} states no unit of voltage for {listing(unknown)}. To use them, give --unit.")
        for part in parts:
            part.info["bads"] = list(dict.fromkeys(part.info["bads"] + unknown))
    # A trigger channel that only the sidecar names was scaled as a potential.
    sizes |= {name: 1.0 for name in stated if types[name] == "stim"}
    factors = np.array([(sizes.get(name) or size) / size for name, size in read_as.items()])
    if np.allclose(factors, 1):
        return
    sound = unit is not None and not unknown and not amplitude_fault(first)
    for part in parts:
        _scale(part, factors)
    if sound and amplitude_fault(first):
        raise HeadFemError(
            f"{path} states its own unit, and in {unit} it would be no EEG. Leave out the unit."
        )


def unit_refusal(path: Path, recording: Any, fault: str) -> HeadFemError:
    """The error for a file whose potentials have a size that no head makes."""
    stated = header_units(path, recording)
    odd = sorted({repr(text) for text in stated.values() if volts_per(text) is None})
    size = np.median(list(_read_as(path, recording).values()))
    read = {0: "V", -3: "mV", -6: "uV", -9: "nV"}.get(round(np.log10(size)), f"{size:g} V")
    cause = f"states its unit as {listing(odd)}" if odd else f"was read in the unit {read}"
    likely = "uV" if "large" in fault and size > 1e-6 else "nV" if "large" in fault else "V"
    return HeadFemError(
        f"{path} {cause}. {fault} Give the true unit of its numbers, as in "
        f'headfem image --unit {likely} (unit="{likely}" in Python).'
    )


def _brainvision_units(raw: Any, read_as: dict[str, float]) -> dict[str, str]:
    """Voltages in a spelling that made MNE take the channel for no EEG. Its type is restored."""
    units = {name: text for name, text in raw._orig_units.items() if read_as.get(name) == 1}  # noqa: SLF001
    units = {name: text for name, text in units.items() if volts_per(text) not in (None, 1)}
    raw.set_channel_types(dict.fromkeys(units, "eeg"), on_unit_change="ignore")
    return units


def _read_as(path: Path, recording: Any) -> dict[str, float]:
    """For each channel, the volts that MNE took one of the file's units for."""
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf", ".gdf"):
        sizes = recording._raw_extras[0]["units"]  # noqa: SLF001
    elif suffix in (".vhdr", ".ahdr"):
        sizes = [channel["range"] for channel in recording.info["chs"]]
    else:
        sizes = [1.0 if is_fif(path) or suffix == ".mat" else 1e-6] * len(recording.ch_names)
    return dict(zip(recording.ch_names, map(float, sizes), strict=False))


def _scale(recording: Any, factors: Any) -> None:
    if hasattr(recording, "n_times") and not recording.preload:
        recording._cals = recording._cals * factors  # noqa: SLF001  # MNE has no public way that reads nothing
        return
    if hasattr(recording, "load_data"):
        recording.load_data()
    recording.apply_function(lambda x: x * factors[:, None], picks="all", channel_wise=False)
