"""The real head of benchmarks/peers.py. The BEM itself is too slow to run here."""

import importlib
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.spatial.distance import cdist


@pytest.fixture
def cases(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("peer_cases")


def test_a_stored_solution_loses_the_sources_at_the_skull(cases, data, tmp_path):
    folder = data / "mne-sample"
    skull = mne.read_surface(cases.surface_files(folder)[0])[0] / 1e3
    top = skull[skull[:, 2].argmax()]
    positions = top - np.outer([0.002, 0.008, 0.004, 0.02], (0, 0, 1))
    gain = np.arange(24.0).reshape(2, 4, 3)
    np.savez(tmp_path / "a.npz", electrodes=np.eye(2, 3), positions=positions, gain=gain)
    case = cases.stored_sample(folder, tmp_path / "a.npz")
    assert np.array_equal(case["positions"], positions[1::2])
    assert np.array_equal(case["gain"], gain[:, 1::2])


def test_the_reference_is_solved_again_only_for_other_content(cases, data, tmp_path, monkeypatch):
    pytest.importorskip("openmeeg")
    solves, folder = [], tmp_path / "head"
    monkeypatch.setattr(cases, "bem_gain", lambda *_: solves.append(1) or len(solves))
    cases.surface_files(folder)[0].parent.mkdir(parents=True)
    for file in (*cases.surface_files(""), cases.MONTAGE):
        shutil.copyfile(data / "mne-sample" / file, folder / file)

    first = cases.sample(data / "mne-sample", 0.03, 4, tmp_path)
    skull, triangles = mne.read_surface(cases.surface_files(folder)[0])
    assert cdist(1e3 * first["positions"], skull).min() > 5
    assert cases.sample(folder, 0.03, 4, tmp_path)["gain"] == first["gain"] == 1
    assert cases.sample(folder, 0.03, 3, tmp_path)["gain"] == 2
    assert cases.sample(folder, 0.04, 4, tmp_path)["gain"] == 3
    mne.write_surface(cases.surface_files(folder)[1], 1.03 * skull, triangles, overwrite=True)
    assert cases.sample(folder, 0.03, 4, tmp_path)["gain"] == 4
