"""The peak memory and the time of ``headfem bids ... group``, for 3 and for 30 subjects.

One simulated subject is imaged, with 32 channels and 401 samples. The others are copies of its
recording and its results, which the group level reads and maps one by one like any others.
"""

import shutil
import tempfile
from pathlib import Path

import mne
import numpy as np
from common import heading, measure, row, serve

import headfem as hf
from headfem.pipelines.bids.conditions import Conditions
from headfem.pipelines.bids.dataset import read_dataset
from headfem.pipelines.bids.group import run_group
from headfem.pipelines.bids.participant import run_participants
from headfem.pipelines.bids.provenance import RECORD, read_record, write_record
from headfem.pipelines.bids.results import plan
from headfem.pipelines.bids.study import Study

COUNTS = (3, 30)


def study_in(folder, count):
    labels = [f"{number:02}" for number in range(1, count + 1)]
    return Study(root=Path(folder), out=Path(folder, "derivatives/headfem"), labels=labels)


def write_study(folder):
    cap = hf.read_electrodes("biosemi32")
    model = hf.SphereModel((0.083, 0.089, 0.095), (0.33, 0.0042, 0.33))
    pattern = hf.lead_field(model, cap, [-0.03, 0, 0.05]).apply([0, 0, 2e-8])
    values = np.outer(pattern, np.sin(np.arange(2500) / 500 * np.pi) ** 20)
    values += np.random.default_rng(0).normal(0, 2e-7, values.shape)
    raw = mne.io.RawArray(values, mne.create_info(cap.names, 500, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([0.3, 1.3, 2.3, 3.3], 0, "touch"))
    Path(folder, "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.9.0"}')
    for label in study_in(folder, max(COUNTS)).labels:
        place = Path(folder, f"sub-{label}/eeg")
        place.mkdir(parents=True)
        raw.save(place / f"sub-{label}_task-touch_eeg.fif", verbose="error")
    study = study_in(folder, 1)
    assert [attempt.status for attempt in run_participants(study)] == ["imaged"]
    first, *others = (
        plan(study, own[0], Conditions()) for own in read_dataset(study.root).values()
    )
    for job in others:
        shutil.copytree(first.folder, job.folder)
        write_record(job.folder / RECORD, read_record(first.folder / RECORD) | job.record)


def average(folder, count):
    (mean,) = run_group(study_in(folder, count))
    with np.load(mean / "group.npz") as stored:
        return {"subjects": int(stored["subjects"].max())}


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_study(folder)
        heading("subjects", "peak memory (MB)", "time (s)")
        for count in COUNTS:
            found = measure(__file__, average, folder, count, threads=1)
            row(found["subjects"], f"{1e3 * found['gigabytes']:.0f}", f"{found['seconds']:.0f}")


if __name__ == "__main__":
    serve(main)
