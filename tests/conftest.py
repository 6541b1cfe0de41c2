import os
import runpy
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of other people's heads, recordings and reference tables."""
    folder = os.environ.get("HEADFEM_TEST_DATA")
    if not folder:
        pytest.skip("needs outside data: set HEADFEM_TEST_DATA to its folder")
    return Path(folder)


@pytest.fixture
def demo(tmp_path, monkeypatch):
    """Run a script of demos/ at its small size, and return the figures that it prints."""
    folder = Path(__file__).parents[1] / "demos"
    monkeypatch.syspath_prepend(folder)

    def run(name):
        figures = runpy.run_path(str(folder / f"{name}.py"))["main"](tmp_path, small=True)
        assert (tmp_path / f"{name}.png").stat().st_size > 5000
        return figures

    return run
