"""These tests read other people's data, which is kept outside the project."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """The folder that holds `records/` and `cases/`."""
    return Path(os.environ["WAVEGATE_REFERENCE_DATA"]).resolve()
