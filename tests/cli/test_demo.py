import json
from functools import partial

import mne
import pytest

from headfem.cli.demo import demo
from headfem.pipelines import demo as workflow


def test_the_demo_tells_two_sources_apart_where_the_scalp_does_not(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(
        workflow, "run_demo", partial(workflow.run_demo, resolutions=("coarse", 0.013))
    )
    demo(tmp_path)
    found = json.loads((tmp_path / "summary.json").read_text())["simulation"]
    # Half of the 32 % that Tikhonov's method leaves of a few sources.
    assert found["cortex_error_percent"] < 16 and found["scalp_error_percent"] > 55
    assert found["cortex_correlation"] > 0.987  # what that error allows
    assert found["scalp_dip_percent"] < 8
    assert found["cortex_dip_percent"] == pytest.approx(found["true_dip_percent"], abs=16)
    assert found["separation_mm"] == pytest.approx(48, abs=2)
    assert f"{found['cortex_error_percent']:.1f} %" in capsys.readouterr().out
    assert (tmp_path / "demo.png").stat().st_size > 50_000
    assert len(mne.read_evokeds(tmp_path / "simulated-ave.fif", verbose="error")[0].ch_names) == 130
