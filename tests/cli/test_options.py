import json

import mne
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import headfem as hf
from headfem.cli.options import RecordingInputs, grouped
from headfem.pipelines.prepare import prepare


def parse(*words):
    app, seen = typer.Typer(), []

    @app.command()
    @grouped
    def command(inputs: RecordingInputs, own: int = 0) -> None:
        seen.extend([inputs, own])

    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    return seen


def test_options_reach_the_average_and_the_head(tmp_path, caplog):
    hf.mesh_spheres(hf.SphereModel((0.08, 0.09), (0.3, 0.01)), "coarse").save(tmp_path / "o.head")
    names = mne.channels.make_standard_montage("biosemi16").ch_names
    values = np.random.default_rng(0).normal(0, 1e-6, (16, 1000))
    values[0, 410] = 1e-3
    raw = mne.io.RawArray(values, mne.create_info(names, 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([2, 4, 6, 8], 0, list("aabc")))
    raw.save(tmp_path / "r_raw.fif", verbose="error")
    line = "--event a --event b --window -0.1 0.3 --reject 200 --bad oz --reference Cz --own 3"
    inputs, own = parse(tmp_path / "r_raw.fif", "--head", tmp_path / "o.head", *line.split())
    evoked, alignment = prepare(inputs.parsed())[:2]
    assert (own, evoked.nave, evoked.times[0], len(alignment.electrodes)) == (3, 2, -0.1, 15)
    assert "marked bad: Oz" in caplog.text
    assert not evoked.get_data("Cz").any()
    assert json.loads(json.dumps(inputs.settings()))["window"] == [-0.1, 0.3]


def test_a_fault_shows_before_the_template_is_meshed(tmp_path, monkeypatch, caplog):
    monkeypatch.delattr("headfem.pipelines.inputs.template_head")
    (tmp_path / "erp.csv").write_text("Fz,Cz,Pz,C3\n1,2,3,4\n")
    for option in ("--event", "--electrodes", "--trans", "--landmarks", "--align"):
        with pytest.raises(hf.HeadFemError, match="nothing"):
            prepare(parse(tmp_path / "erp.csv", option, "nothing")[0].parsed())
    assert not caplog.text  # the note on the table's unit is not shown beside a refusal
