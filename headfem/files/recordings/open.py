"""Open any recording that MNE reads, or a table of samples."""

from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError
from headfem.core.limits import check_limit
from headfem.core.log import note
from headfem.files.foreign import is_fif, through_mne
from headfem.files.recordings import amplifiers
from headfem.files.recordings.amplitudes import amplitude_fault
from headfem.files.recordings.bids_channels import ListedChannels
from headfem.files.recordings.bids_events import apply_events
from headfem.files.recordings.edf import open_edf
from headfem.files.recordings.tables import read_sample_table
from headfem.files.recordings.units import set_units, unit_refusal
from headfem.files.text import check_text, check_xml

_TABLES = (".csv", ".tsv", ".txt", ".tab")
# Files that hold a part of a recording, and the headers beside each that MNE opens.
_HEADERS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".lay", ".dap"),
    ".fdt": (".set",),
}
_CURRY = (".cdt", ".dap", ".rs3", ".cef", ".dpa", ".dpo")
_CURRY_TEXTS = (".dap", ".rs3", ".cef", ".cdt.dpa", ".cdt.dpo", ".cdt.cef")
_TEXT_PARTS: dict[str, tuple[str, ...]] = {
    ".vhdr": (".vhdr", ".vmrk"),
    ".ahdr": (".ahdr", ".amrk"),
    ".lay": (".lay",),
}
_TEXT_PARTS |= dict.fromkeys(_CURRY, _CURRY_TEXTS)
_BLACKROCK = tuple(f".ns{number}" for number in range(1, 7))
_PLAIN = (".vhdr", ".ahdr", ".gdf", ".eeg", ".nedf", ".nxe", ".lay", ".mefd", ".ds", ".con", ".sqd")
_UNREAD = {
    ".xdf": "a Lab Streaming Layer recording (XDF)",
    ".xdfz": "a Lab Streaming Layer recording (XDF)",
    ".nwb": "a Neurodata Without Borders file",
    ".trc": "a Micromed recording",
    ".e": "a Nicolet (Natus) recording",
    ".erd": "an XLTEK (Natus) recording",
    ".ncs": "one channel of a Neuralynx recording",
    ".smr": "a Spike2 recording",
    ".smrx": "a Spike2 recording",
    ".plx": "a Plexon recording",
    ".acq": "a BIOPAC recording",
    ".poly5": "a TMSi recording",
    ".easy": "a Neuroelectrics text recording",
    ".avg": "a Neuroscan average",
    ".erp": "an ERPLAB average",
    ".study": "an EEGLAB study, which lists recordings",
}
# The suffixes that no head, surface or cap has.
RECORDING_SUFFIXES = (
    *(".set", ".fdt", ".vmrk", ".amrk", ".edf", ".bdf", ".cnt", ".mff", ".avr", ".mul"),
    *(*_CURRY, *_BLACKROCK, *_PLAIN, *_UNREAD),
)


def is_recording(path: Path) -> bool:
    """Whether the name, or a header beside the file, shows it to be a recording."""
    return _header(path).suffix.lower() in RECORDING_SUFFIXES


def open_recording(path: Path, sfreq: float | None = None, unit: str | None = None) -> list[Any]:
    """A file's averages, or its one Epochs or Raw, in V. Samples stay on disk where they can."""
    if path.suffix.lower() in _TABLES:
        return [read_sample_table(path, sfreq, unit)]
    if sfreq is not None:
        raise HeadFemError(f"{path} states its own rate. Give one only for a table.")
    path = _header(path)
    _check_text_parts(path)
    advice = "Give a whole EEG file that MNE reads, or a .csv of samples."
    with through_mne(f"read {path} as a recording", advice) as mne:
        parts = _open(mne, path)
        for part in parts:
            _check_length(mne, part)
        channels = ListedChannels(path, parts[0].ch_names)
        channels.set_types_and_bads(parts)
        set_units(path, parts, unit, channels.units)
        channels.set_references(parts)
        return [apply_events(mne, path, part) for part in parts]


def check_size(parts: list[Any], path: Path | None = None) -> None:
    """Warn of potentials that no head makes. With the path of their file, refuse them."""
    longest = max(parts, key=lambda part: len(part.times))
    if not (fault := amplitude_fault(longest)):
        return
    if path is None:
        note(f"{fault} Check the unit: values are taken as volts.")
    elif path.suffix.lower() in _TABLES:
        raise HeadFemError(f"In {path}: {fault} Give the true unit of its numbers with --unit.")
    else:
        raise unit_refusal(_header(path), longest, fault)


def _check_text_parts(path: Path) -> None:
    """MNE reads a header or a table whole, however large it is."""
    if path.suffix.lower() in (".avr", ".mul"):
        check_text(path)
    for suffix in _TEXT_PARTS.get(path.suffix.lower(), ()):
        if (part := path.with_suffix(suffix)).is_file():
            check_text(part)
    for part in sorted(path.glob("*.xml")):  # in EGI's folder
        check_xml(part)


def _check_length(mne: Any, part: Any) -> None:
    if isinstance(part, mne.io.BaseRaw):
        samples = part.n_times
    else:
        samples = len(part.times) * (len(part.events) if isinstance(part, mne.BaseEpochs) else 1)
    check_limit("samples", samples, "Crop the recording, or resample it.")


def _header(path: Path) -> Path:
    if path.parent.suffix.lower() == ".mff" and path.suffix.lower() == ".bin":
        return path.parent
    beside = (path.with_suffix(suffix) for suffix in _HEADERS.get(path.suffix.lower(), ()))
    return next((header for header in beside if header.exists()), path)


def _open(mne: Any, path: Path) -> list[Any]:
    suffix = path.suffix.lower()
    if kind := _unread_kind(path):
        raise HeadFemError(
            f"{path} is {kind}, which headfem does not read. Export it as EDF, BrainVision or "
            "EEGLAB, or load it in Python and pass the MNE object."
        )
    if is_fif(path):
        return _open_fif(mne, path)
    if suffix in _CURRY:
        return amplifiers.open_curry(mne, path)
    if suffix in _BLACKROCK:
        return [mne.io.read_raw_nsx(path)]
    match suffix:
        case ".edf" | ".bdf":
            return [open_edf(mne, path)]
        case ".cnt":
            return amplifiers.open_cnt(mne, path)
        case ".mff":
            return amplifiers.open_mff(mne, path)
        case ".raw":
            return [mne.io.read_raw_egi(path)]
        case ".data":
            return [mne.io.read_raw_nicolet(path, "eeg")]
        case ".avr" | ".mul":
            return [mne.read_evoked_besa(path)]
        case ".mat":
            return [_open_fieldtrip(mne, path)]
        case ".set":
            try:
                return [mne.io.read_raw_eeglab(path)]
            except TypeError:  # how MNE says that the file holds trials
                return [mne.read_epochs_eeglab(path)]
    return [mne.io.read_raw(path)]


def _unread_kind(path: Path) -> str | None:
    suffix = path.suffix.lower()
    if suffix in (".eeg", ".avr") and path.is_file():
        with path.open("rb") as file:
            start = file.read(11)
        if start == b"Version 3.0":
            return "a file of Neuroscan epochs"
        if suffix == ".avr" and not start.startswith(b"Npts"):
            return "an ANT Neuro average"
    return _UNREAD.get(suffix)


def _open_fieldtrip(mne: Any, path: Path) -> Any:
    """The first of FieldTrip's raw or timelock structures, under any name."""
    from pymatreader import read_mat

    for name, value in read_mat(path, ignore_fields=["previous"]).items():
        if not (isinstance(value, dict) and {"label", "time"} <= set(value)):
            continue
        if "avg" in value:
            found = mne.read_evoked_fieldtrip(path, None, name, name)
        elif isinstance(value.get("trial"), list):
            found = mne.read_epochs_fieldtrip(path, None, name)
        else:
            found = mne.io.read_raw_fieldtrip(path, None, name)
        if set(found.get_channel_types()) == {"misc"}:  # the structure describes no sensors
            found.set_channel_types(dict.fromkeys(found.ch_names, "eeg"), on_unit_change="ignore")
        return found
    raise HeadFemError(
        f"{path} is a MATLAB file with no FieldTrip recording in it. Save an EEGLAB .set, or "
        "a .csv of samples."
    )


def _open_fif(mne: Any, path: Path) -> list[Any]:
    """The name of a FIF file need not tell what it holds."""
    readers = (
        lambda: [mne.io.read_raw_fif(path, allow_maxshield="yes")],
        lambda: [mne.read_epochs(path, proj=False, preload=False)],
        lambda: [e for e in mne.read_evokeds(path, proj=False) if e.kind == "average"],
    )
    for read in readers:
        try:
            if found := read():
                return list(found)
        except (ValueError, RuntimeError, AttributeError):
            continue
    raise HeadFemError(
        f"{path} holds no continuous data, epochs or average, or is cut off. Give a recording."
    )
