import os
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
