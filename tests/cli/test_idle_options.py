"""An option either acts or is refused."""

import mne
import numpy as np
import pytest

import headfem as hf
from headfem.cli.main import app

CAP = hf.Electrodes(["A", "B", "C", "D"], 0.092 * hf.spiral_points(4))


def run(line):
    app(line.split(), standalone_mode=False)


@pytest.fixture(autouse=True)
def _among_fields(three_shells, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hf.electrode_fields(hf.mesh_spheres(three_shells, 0.03), CAP, order=1).save("a.fields")


def test_options_that_would_do_nothing_are_refused():
    for line, advice in {
        "depth a-ave.fif --epsilon 0.01": "Add --sweep",
        "leadfield --src a-src.fif --spacing 5 -o a-fwd.fif": "--src gives the sources",
        "leadfield --src a-src.fif --space cortex -o a-fwd.fif": "--src gives the sources",
        "leadfield --head a.fields --order 1 -o a-fwd.fif": "keep their order",
        "leadfield --head a.fields --spacing 0.007 -o a-fwd.fif": "Give millimetres",
    }.items():
        with pytest.raises(hf.HeadFemError, match=advice):
            run(line)


def test_sources_under_the_cortex_face_outwards_in_mne():
    run("leadfield --head a.fields --space cortex --spacing 30 -o a-fwd.fif")
    forward = mne.convert_forward_solution(mne.read_forward_solution("a-fwd.fif"), force_fixed=True)
    radial = forward["source_rr"] / np.linalg.norm(forward["source_rr"], axis=1, keepdims=True)
    assert np.einsum("si,si->s", forward["source_nn"], radial).min() > 0.99


def test_a_table_of_sources_is_read_by_its_titles(tmp_path):
    (tmp_path / "a.csv").write_text("z (m),y (m),x (m)\n0.03,0.02,0.01\n0.04,0,0\n")
    run("leadfield --head a.fields --src a.csv -o a.lead")
    assert np.allclose(hf.load("a.lead").positions, [(0.01, 0.02, 0.03), (0, 0, 0.04)])
