"""A release's settings over a gateway's own file."""

import shutil
from pathlib import Path

import pytest

from firmware_interface.config import SpiSource
from gateway.config import load_config
from gateway.updates.formats import File, Release
from gateway.updates.overlay import load_overlay, load_with_slot
from gateway.updates.slots import Slot, SlotContents
from waveform.errors import InputError

EXAMPLE = Path(__file__).parents[3] / "examples/gateway.toml"


def configured(folder, *texts, model=None):
    overlays = []
    for text in texts:
        (folder / "overlay.toml").write_text(text)
        overlays.append(load_overlay(folder / "overlay.toml"))
    contents = SlotContents(release=Release(name="v1", model=model), settings=tuple(overlays))
    Slot(folder).contents_file.write_bytes(contents.encode())
    return load_with_slot(Path(shutil.copy(EXAMPLE, folder)), Slot(folder))[0]


def test_no_settings_change_nothing(tmp_path):
    assert configured(tmp_path, "") == load_config(tmp_path / "gateway.toml")


def test_later_settings_win_key_by_key_and_the_rest_stay(tmp_path):
    config = configured(
        tmp_path,
        "Heartbeat_S = “30”\n[limits]\noutbox_mb = 10\nstorm_burst = 5",
        "calibration = 'new.toml'\nlimits.storm_burst = 6\nsource.kind = 'spi'",
        model=File.of("model.tflite", b""),
    )
    limits = config.limits
    assert (limits.outbox_mb, limits.storm_burst, limits.records_mb) == (10, 6, 1_000)
    assert (config.heartbeat_s, config.source, len(config.channels)) == (30, SpiSource(), 6)
    assert config.calibration == str(tmp_path / "new.toml")
    assert config.model == str(Slot(tmp_path).model)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[limits]\noutbox = 1", "limits: there is no key 'outbox'; did you mean 'outbox_mb'"),
        ("heartbeat_s = -1", "heartbeat_s: it must be a number >= 0.1"),
        ("sensor = 'other'", "sensor: a release cannot change this"),
        ("updates.url = 'http://127.0.0.1'", "updates: a release cannot change this"),
        ("frequency_hz = 55", "with the settings of release v1, frequency_hz must be 50 or 60"),
    ],
)
def test_bad_settings_are_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        configured(tmp_path, text)
