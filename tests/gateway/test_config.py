from pathlib import Path

import pytest
from click.testing import CliRunner

from gateway.config import load_config, write_config
from waveform.errors import InputError
from wavegate.cli import cli

EXAMPLE = Path(__file__).parents[2] / "examples/gateway.toml"
TOP = 'feeder = "north"\nsensor = "head"\nfrequency_hz = 50\n'
REPLAY = '[source]\nkind = "replay"\npath = "a.cfg"\n'
TLS = '[mqtt]\nhost = "broker.example"\n[mqtt.tls]\nca = "ca"\ncertificate = "/crt"\nkey = "k"\n'


def test_the_example_loads_and_survives_being_written(tmp_path):
    config = load_config(EXAMPLE)
    assert len(config.channels) == 6
    assert config.pipeline_settings.voltage_kv == config.voltage_kv
    write_config(tmp_path / "copy.toml", config)
    assert load_config(tmp_path / "copy.toml") == config


def test_relative_paths_start_from_the_files_folder(tmp_path, monkeypatch):
    folder = tmp_path / "etc"
    folder.mkdir()
    (folder / "g.toml").write_text(f'{TOP}model = "m"\ncalibration = "c"\n{REPLAY}{TLS}')
    monkeypatch.chdir(tmp_path)
    config = load_config(Path("etc/g.toml"))
    paths = config.state, config.model, config.calibration, config.source.path, config.mqtt.tls.ca
    assert paths == tuple(str(folder / name) for name in ("state", "m", "c", "a.cfg", "ca"))
    assert config.mqtt.tls.certificate == "/crt"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"version = 2\nnovelty = true\n{TOP}{REPLAY}", "reads version 1"),
        (TOP, "source"),
        (TOP.replace("50", "55") + REPLAY, "50 or 60"),
        (TOP.replace("head", "") + REPLAY, "sensor's name"),
        (f"{TOP}voltage_kv = nan\n{REPLAY}", "voltage_kv"),
        (f"{TOP}{REPLAY}[pipeline]\nvoltage_kv = 11\n", "top of the file"),
        (f"{TOP}{REPLAY}[limits]\noutbox_gb = 1\n", "outbox_gb"),
        (f'{TOP}{REPLAY}[mqtt]\nhost = "broker.example"\n', "allow_plain"),
        (f'{TOP}[source]\nkind = "serial"\nport = "adc"\n', "channels"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, words):
    (path := tmp_path / "gateway.toml").write_text(text)
    with pytest.raises(InputError, match=words) as refusal:
        load_config(path)
    assert refusal.value.path == str(path)


def test_the_command_refuses_a_missing_file_in_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    result = CliRunner().invoke(cli, ["gateway", "--config", str(tmp_path / "absent.toml")])
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert "absent.toml" in result.stderr
