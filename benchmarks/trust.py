"""How well does an image predict a real electrode that it has not seen?

Each electrode in turn is marked bad and predicted from the image of the others, and by MNE's
spherical splines. It needs HEADFEM_TEST_DATA.
"""

import logging
import os
from pathlib import Path

import mne
import numpy as np
from common import heading, row

import headfem as hf


def left_out(head, evoked, trans=None):
    """Root mean square errors in V: ours, refitted without each electrode, and the splines'."""
    imager = hf.cortical_imager(head, hf.align_electrodes(head, evoked, trans=trans).electrodes)
    errors = []
    for name, transfer in zip(imager.electrodes.names, imager.transfer, strict=True):
        others = evoked.copy()
        others.info["bads"] = [name]
        truth, reference = others.get_data(name)[0], others.get_data("eeg").mean(axis=0)
        ours = transfer @ imager.apply(others).potential + reference
        errors.append([ours - truth, others.interpolate_bads().get_data(name)[0] - truth])
    return np.sqrt(np.mean(np.square(errors), axis=(0, 2)))


def real_averages(data):
    sample = data / "mne-sample"
    cases = {
        "mne-sample, Left Auditory, own head": (
            hf.mesh_surfaces(sorted(sample.glob("subjects/sample/bem/*.surf"))),
            hf.read_evoked(sample / "test-ave.fif.gz", event="Left Auditory"),
            sample / "sample_audvis_trunc-trans.fif",
        ),
        "eeglab-sample, square, template": (
            hf.template_head(),
            hf.read_evoked(data / "eeglab-sample/eeglab_data.set", event="square"),
        ),
    }
    heading("left-out electrodes", "headfem", "MNE's splines", "ratio")
    for name, case in cases.items():
        ours, theirs = 1e6 * left_out(*case)
        row(name, f"{ours:.2f} µV", f"{theirs:.2f} µV", f"{ours / theirs:.2f}")


if __name__ == "__main__":
    mne.set_log_level("error")
    logging.getLogger("headfem").setLevel("ERROR")
    real_averages(Path(os.environ["HEADFEM_TEST_DATA"]))
