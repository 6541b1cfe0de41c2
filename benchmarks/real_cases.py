"""Real averages: those whose source is known to a region, and those that hold no response.

The folder of data is that of HEADFEM_TEST_DATA. Averages are as their authors saved them, or are
made with MNE in the plainest way.
"""

import logging
import os
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import mne
import nibabel.freesurfer
import numpy as np

import headfem as hf
from headfem.core.log import collected_notes

VISUAL = ("lateraloccipital", "lingual", "cuneus", "pericalcarine", "fusiform")
AUDITORY = ("transversetemporal", "superiortemporal")
TEMPORAL = (*AUDITORY, "middletemporal", "inferiortemporal", "temporalpole", "entorhinal")
TEMPORAL += ("parahippocampal", "fusiform")
HAND = np.array([[-0.039, -0.025, 0.054]])
NINETEEN = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


class Case(NamedTuple):
    """An average and a window in s. ``region`` holds points in MNI space, or None for no source."""

    name: str
    evoked: Any
    window: tuple[float, float]
    region: np.ndarray | None = None


@cache
def region(data, names, sides=("lh", "rh")):
    """The points (n, 3) of some of Desikan and Killiany's regions on fsaverage5, in m."""
    points = []
    for side in sides:
        folder = Path(data, "known-sources/fsaverage")
        pial = nibabel.freesurfer.read_geometry(folder / f"{side}.pial5")[0] / 1e3
        labels, _, known = nibabel.freesurfer.read_annot(folder / f"{side}.aparc.annot")
        numbers = [known.index(name.encode()) for name in names]
        points.append(pial[np.isin(labels[: len(pial)], numbers)])
    return np.vstack(points)


def over_baseline(case):
    """The window's root mean square over the baseline's, with each channel scaled by its own."""
    evoked = case.evoked
    values = evoked.data - evoked.data.mean(axis=0)
    start, end = evoked.baseline or (None, 0)
    quiet = (evoked.times >= (start or -np.inf)) & (evoked.times < end)
    values = (values - values[:, quiet].mean(axis=1, keepdims=True)) / values[:, quiet].std(1)[
        :, None
    ]
    inside = (evoked.times >= case.window[0]) & (evoked.times <= case.window[1])
    return float(np.sqrt(np.mean(values[:, inside] ** 2)))


def picked(evoked, names=NINETEEN):
    wanted = names.lower().split()
    return evoked.copy().pick([name for name in evoked.ch_names if name.lower() in wanted])


def words(data):
    """Each of 13 people's averages of sentences that end as expected, and that do not."""
    for file in sorted(Path(data, "known-sources/words").glob("*-ave.fif")):
        yield file.name[14:17], [one.apply_baseline() for one in mne.read_evokeds(file)]


def responses(data):
    data = Path(data)
    visual = region(data, VISUAL)
    for file in sorted(data.glob("known-sources/visual-p1/*.fif")):
        for kind, evoked in zip(("targets", "others"), mne.read_evokeds(file), strict=False):
            name = f"visual P1, {file.name[4:7]}, {kind}"
            yield Case(name, evoked, (0.1, 0.14), visual)
            fewer = picked(evoked, NINETEEN + " C5 C6")  # this cap has those for T7 and T8
            yield Case(f"{name}, 19 channels", fewer, (0.1, 0.14), visual)
    spike = mne.read_evokeds(data / "known-sources/spike-ave.fif")[0]
    temporal = region(data, TEMPORAL, ("lh",))
    yield Case("spike", spike, (-0.014, 0), temporal)
    yield Case("spike, 19 channels", picked(spike), (-0.014, 0), temporal)
    nerve = hf.read_evoked(data / "median-nerve/sep-ave.fif")
    yield Case("median nerve", nerve, (0.019, 0.035), HAND)
    quarter = nerve.copy().pick(nerve.ch_names[::4])
    yield Case("median nerve, 64 channels", quarter, (0.019, 0.035), HAND)
    for name in ("Left Auditory", "Right Auditory", "Left visual", "Right visual"):
        evoked = hf.read_evoked(data / "mne-sample/test-ave.fif.gz", event=name, lowpass=40)
        evoked.drop_channels("EEG 053")  # its noise covariance marks it as bad
        if "Auditory" in name:
            yield Case(f"MNE's {name.lower()}", evoked, (0.08, 0.12), region(data, AUDITORY))
        else:
            yield Case(f"MNE's {name.lower()}", evoked, (0.08, 0.12), visual)
    means = {name: mne.combine_evoked(both[:2], "nave") for name, both in words(data)}
    for name, mean in means.items():
        yield Case(f"words, {name}", mean, (0.15, 0.2), visual)
    yield Case("words, all", mne.grand_average(list(means.values())), (0.15, 0.2), visual)


def continuous(data):
    """Uncleaned recordings, with the usual filters of an evoked response."""
    folder = Path(data, "known-sources/rest-and-hands")
    files = [*sorted(folder.iterdir()), Path(data, "eeglab-sample/eeglab_data.set")]
    for file in files:
        raw = mne.io.read_raw(file, preload=True)
        raw.rename_channels(lambda name: name.rstrip("."))
        raw.pick([name for name in raw.ch_names if "EOG" not in name])
        yield file.name.partition(".")[0], raw.filter(0.1, 40)


def random_average(raw, trials, rng):
    onsets = np.sort(rng.choice(np.arange(200, raw.n_times - 200), trials, replace=False))
    events = np.column_stack([raw.first_samp + onsets, 0 * onsets, 0 * onsets + 1])
    return mne.Epochs(raw, events, tmin=-0.2, tmax=0.5, reject_by_annotation=False).average()


def nulls(data, seed):
    """Differences of two conditions before they differ, and averages at random times."""
    rng = np.random.default_rng(seed)
    windows = (0.05, 0.15), (0.08, 0.12), (0.0, 0.15), (0.15, 0.2), (0.2, 0.4)
    for k, (name, both) in enumerate(words(data)):
        pair = both[:2] if seed % 2 else both[2:]
        yield Case(f"words, {name}", mne.combine_evoked(pair, [0.5, -0.5]), windows[k % 3])
    for name, raw in continuous(data):
        for k, trials in enumerate((20, 40, 80, 40, 20, 80)):
            yield Case(f"{name}, {trials} trials", random_average(raw, trials, rng), windows[k % 5])


def averages(data):
    """Averages for predicting left-out electrodes. None is of blinks, which no cortex makes."""
    data = Path(data)
    yield "EEGLAB's sample", hf.read_evoked(data / "eeglab-sample/eeglab_data.set", event="square")
    for case in responses(data):
        if "channels" not in case.name and "targets" not in case.name:
            yield case.name, case.evoked


def halves(data):
    """The averages of odd and of even trials, and the window of their response."""
    raws = dict(continuous(data))
    hands = mne.concatenate_raws([raw for name, raw in raws.items() if name.startswith("S001")])
    for name, raw, kinds, window in (
        ("EEGLAB's squares", raws["eeglab_data"], ["square"], (0.25, 0.45)),
        ("EEGLAB's presses", raws["eeglab_data"], ["rt"], (0.0, 0.2)),
        ("cues for hands", hands, ["T1", "T2"], (0.15, 0.4)),
    ):
        events = mne.events_from_annotations(raw, dict.fromkeys(kinds, 1))[0]
        start = -0.7 if "presses" in name else -0.2
        epochs = mne.Epochs(raw, events, None, start, 0.6, (start, start + 0.2), preload=True)
        yield name, epochs[::2].average(), epochs[1::2].average(), window
    pairs = [both[:2] for _, both in words(data)]
    first, second = (mne.grand_average([pair[i] for pair in pairs]) for i in (0, 1))
    yield "words, two conditions", first, second, (0.1, 0.25)


def with_source(case, pattern, size):
    """The average, plus a wave in its window that is so many times the baseline's size."""
    evoked = case.evoked.copy()
    start, end = case.window
    wave = np.sin(np.pi * np.clip((evoked.times - start) / (end - start), 0, 1))
    noise = evoked.data[:, evoked.times < 0]
    level = (noise - noise.mean(axis=0)).std()
    evoked.data += size * level * 2**0.5 * np.outer(pattern / pattern.std(), wave)
    return evoked


def eye_movements(data):
    """Averages round blinks, and after cues that drew the gaze to one side."""
    raws = dict(continuous(data))
    for name in ("S001R03", "eyes-open_raw", "eeglab_data"):
        raw = raws[name]
        forehead = next(name for name in raw.ch_names if name.lower() == "fpz")
        events = mne.preprocessing.find_eog_events(raw, ch_name=forehead)
        epochs = mne.Epochs(raw, events, tmin=-0.5, tmax=0.3, baseline=(-0.5, -0.3))
        yield Case(f"blinks, {name}", epochs.average(), (-0.05, 0.05))
    for name in ("S001R03", "S001R07", "S001R11"):
        epochs = mne.Epochs(raws[name], *mne.events_from_annotations(raws[name]), -0.2, 0.6)
        sides = mne.combine_evoked([epochs["T1"].average(), epochs["T2"].average()], [0.5, -0.5])
        yield Case(f"saccades, {name}", sides, (0.35, 0.5))


def run_studies(studies, options):
    """Run the studies that the options name, on HEADFEM_TEST_DATA. Only their tables are shown."""
    logging.getLogger("headfem").setLevel("WARNING")
    mne.set_log_level("error")
    with collected_notes(shown=False):
        for study in options.studies:
            studies[study](os.environ["HEADFEM_TEST_DATA"], options)
