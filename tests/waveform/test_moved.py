import importlib

import pytest

from waveform.files import comtrade
from waveform.files.comtrade import writer
from waveform.moved import _MOVED


@pytest.mark.parametrize(("old", "new"), _MOVED.items())
def test_a_released_import_path_gives_today_s_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


def test_the_comtrade_writers_are_where_the_release_had_them():
    assert comtrade.write_comtrade is writer.write_comtrade
    assert comtrade.zip_comtrade is writer.zip_comtrade
