import importlib

import pytest

from waveform.moved import _MOVED


@pytest.mark.parametrize(("old", "new"), _MOVED.items())
def test_a_released_import_path_gives_today_s_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)
