"""Open any recording that MNE reads, or a table of samples."""

from pathlib import Path
from typing import Any

from headfem.io.mne_files import is_fif, through_mne
from headfem.io.sample_tables import read_sample_table
from headfem.model.errors import HeadFemError

_TABLES = (".csv", ".tsv", ".txt", ".tab")
# Files that hold a part of a recording, and the header beside each that MNE opens.
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


def open_recording(path: Path, sfreq: float | None = None, unit: str | None = None) -> list[Any]:
    """A file's averages, or its one Epochs or Raw. Samples stay on disk where they can."""
    suffix = path.suffix.lower()
    if suffix in _TABLES:
        return [read_sample_table(path, sfreq, unit)]
    if sfreq is not None or unit is not None:
        raise HeadFemError(f"{path} states its own rate and unit. Give them only for a table.")
    if suffix in _HEADERS and path.with_suffix(_HEADERS[suffix]).exists():
        return open_recording(path.with_suffix(_HEADERS[suffix]))
    advice = "Give a whole EEG file that MNE reads, or a .csv of samples."
    with through_mne(f"read {path} as a recording", advice) as mne:
        if is_fif(path):
            return _open_fif(mne, path)
        if suffix == ".set":
            try:
                return [mne.io.read_raw_eeglab(path)]
            except TypeError:  # how MNE says that the file holds trials
                return [mne.read_epochs_eeglab(path)]
        return [mne.io.read_raw(path)]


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
