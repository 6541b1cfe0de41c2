"""EEGLAB's files of trials, written as MATLAB does."""

import numpy as np
from scipy.io import savemat

import headfem as hf


def records(fields, rows):
    return np.array(list(rows), [(field, "O") for field in fields.split()])


def test_an_epoched_set_gives_its_average_and_its_cap(tmp_path):
    sites = {"Fz": (60.0, 0.0, 60.0), "Cz": (0.0, 0.0, 85.0), "C3": (0.0, 60.0, 60.0)}  # x: nose
    microvolts, kinds = np.random.default_rng(0).normal(size=(3, 50, 4)), list(enumerate("abab"))
    content = {"nbchan": 3.0, "pnts": 50.0, "trials": 4.0, "srate": 100.0, "xmin": -0.1}
    content |= {
        "xmax": 0.39,
        "data": microvolts,
        "chanlocs": records("labels X Y Z", ((name, *at) for name, at in sites.items())),
        "event": records("type latency epoch", ((k, 50.0 * i + 11, i + 1.0) for i, k in kinds)),
        "epoch": records("event eventtype eventlatency", ((i + 1.0, k, 0.0) for i, k in kinds)),
    }
    path = tmp_path / "trials.set"
    savemat(path, content, appendmat=False)

    evoked, mean = hf.read_evoked(path, event="b"), 1e-6 * microvolts[:, :, 1::2].mean(axis=2)
    mean -= mean.mean(axis=0)
    assert evoked.nave == 2 and evoked.times[0] == -0.1
    # Steps between samples do not depend on the baseline.
    np.testing.assert_allclose(np.diff(evoked.data), np.diff(mean), atol=1e-12)
    found = hf.read_electrodes(path).positions
    np.testing.assert_allclose(found, [[0, 0.06, 0.06], [0, 0, 0.085], [-0.06, 0, 0.06]], atol=1e-6)
