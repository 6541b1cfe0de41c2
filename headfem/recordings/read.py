"""From a recording to an average of its good EEG channels."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.files.atomic import existing
from headfem.files.recordings.open import check_size, open_recording
from headfem.recordings.average import Averaging, Span, average
from headfem.recordings.events import Event
from headfem.sensors.layouts import with_layout_placed


def read_evoked(
    recording: Any,
    *,
    event: Event = None,
    window: Span | None = None,
    baseline: Span | str | None = "auto",
    highpass: float | None = None,
    lowpass: float | None = None,
    notch: float | None = None,
    reject: float | Mapping[str, float] | None = None,
    reference: str | Sequence[str] | None = "average",
    bads: str | Sequence[str] = (),
    continuous: bool = False,
    sfreq: float | None = None,
    unit: str | None = None,
) -> Any:
    """Make an ``mne.Evoked`` of a recording's good EEG channels. The input is not changed.

    Parameters
    ----------
    recording
        A file that MNE reads, a table of samples, or an Evoked, Epochs or Raw.
    event
        A condition, annotation or trigger code, or several to pool. By default the first
        average or the commonest event, with a note of the others.
    window
        Start and end in s. By default -0.2 to 0.6 around the events of continuous data.
    baseline
        Start and end in s of the stretch whose mean is subtracted; None in it stands for the
        data's edge. "auto" takes all before time zero if the data have no baseline.
    highpass
        In Hz.
    lowpass
        In Hz.
    notch
        The mains frequency in Hz. Its harmonics go too.
    reject
        Drop trials in which a channel swings by more than this, in V peak to peak. MNE's
        {"eeg": limit} will do too.
    reference
        "average", one or more channels, or None to keep the recording's.
    bads
        Channels to leave out, besides those that the recording marks.
    continuous
        Ignore events, and take the window from the recording's start, unaveraged.
    sfreq
        The rate in Hz of a table with no times.
    unit
        "V", "mV", "uV" or "nV", for a file that states none or the wrong one.

    Returns
    -------
    mne.Evoked

    Notes
    -----
    Filters have zero phase, and are FIR on continuous data and IIR on epochs and averages. Channels
    of other types, or named like an EOG, ECG, EMG or trigger, are left out. One all-zero channel is
    the reference, and stays.

    The tested formats are FIF, BrainVision, EDF, BDF, GDF, EEGLAB, EGI's .mff, the .cnt of ANT and
    of Neuroscan, Curry and FieldTrip. The other formats of MNE are passed to its readers, and MEF3
    needs the package pymef. For XDF, NWB, Micromed or Neuralynx, pass an MNE object. A Neuroscan
    header holds only a screen layout, which can be centimetres off, so give the cap's own
    positions.

    A table has a column or a row for each channel, and may state units in its header, as in "Cz
    (µV)". A column titled event, trigger or marker makes it continuous data. Without a unit, the
    size tells volts from microvolts. A file is refused if its median channel swings by more than 10
    mV (100 mV inside the head) or less than 1 nV in 256 samples.

    Breaks are EEGLAB's boundaries, BrainVision's new segments and DC corrections, MNE's joins and
    skips, ANT's impedance checks, and the pauses of EDF+D and BioSemi files. A trigger counts when
    a line leaves its idle level.

    Examples
    --------
    >>> import headfem as hf
    >>> import pathlib
    >>> _ = pathlib.Path("erp.csv").write_text("Fz,Cz,Pz\\n1,2,3\\n2,4,1\\n")
    >>> hf.read_evoked("erp.csv", sfreq=250, unit="uV").ch_names
    ['Fz', 'Cz', 'Pz']
    """
    if isinstance(reject, Mapping):
        if "eeg" not in reject:
            raise HeadFemError("reject has no entry 'eeg'. Give the limit for the EEG, in V.")
        if others := [kind for kind in reject if kind != "eeg"]:
            note(f"Only the EEG rejects trials, so the limits for {listing(others)} are unused.")
        reject = reject["eeg"]
    settings = Averaging(
        event=event,
        window=window,
        baseline=baseline,
        highpass=highpass,
        lowpass=lowpass,
        notch=notch,
        reject=reject,
        reference=reference,
        bads=bads,
        continuous=continuous,
    )
    return average(opened(recording, sfreq, unit), settings)


def opened(recording: Any, sfreq: float | None, unit: str | None) -> list[Any]:
    """The averages, or the one Epochs or Raw, of a file or an object, if their size is an EEG's."""
    path = existing(recording) if isinstance(recording, str | os.PathLike) else None
    if path is not None:
        found = open_recording(path, sfreq, unit)
    else:
        found = list(recording) if isinstance(recording, list | tuple) else [recording]
    if not found or not all(hasattr(one, "info") and hasattr(one, "times") for one in found):
        raise HeadFemError(
            f"The recording is a {type(recording).__name__}. Give a file, or an MNE Evoked, "
            "Epochs or Raw."
        )
    found = [with_layout_placed(one) for one in found]
    check_size(found, path if unit is None else None)
    return found
