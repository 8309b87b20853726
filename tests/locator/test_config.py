from pathlib import Path

import pytest
from click.testing import CliRunner

from locator.config import load_config, load_feeders
from locator.feeder.files import write_feeder
from tests.support.locator import make_feeder
from wavegate.cli import cli

FEEDERS = 'feeders = ["north.toml"]\n'


@pytest.fixture
def folder(tmp_path):
    site = tmp_path / "site [1]"
    site.mkdir()
    write_feeder(site / "north.toml", make_feeder())
    return site


def write(folder, text, name="locator.toml"):
    (folder / name).write_text(text)
    return folder / name


def test_paths_and_patterns_count_from_the_file(folder):
    (folder / "more").mkdir()
    for name in "south", "east":
        write_feeder(folder / "more" / f"{name}.toml", make_feeder(name))
    config = load_config(write(folder, 'feeders = ["north.toml", "more/*.toml", "more/east.toml"]'))
    assert [feeder.name for feeder in load_feeders(config.feeders)] == ["north", "east", "south"]
    assert config.database == str(folder / "locator.db")


def test_a_locator_keeps_its_name_and_another_file_gets_another(folder):
    one, other = write(folder, FEEDERS), write(folder, FEEDERS, "other.toml")
    assert load_config(one).name == load_config(one).name != load_config(other).name


def test_the_example_is_sound():
    example = Path(__file__).parents[2] / "examples" / "locator.toml"
    result = CliRunner().invoke(cli, ["locator", "--config", str(example), "--check"])
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "names no feeder"),
        ('feeders = ["nowhere/*.toml"]', "nowhere/*.toml"),
        ('feeders = ["north.toml", "copy.toml"]', "has the name 'north' too"),
        (FEEDERS + "version = 2", "version 1 of the file, not 2"),
        (FEEDERS + "retention_dais = 3", "retention_dais"),
        (FEEDERS + "retention_days = -1", "retention_days"),
        (FEEDERS + 'database = "mysql://localhost/x"', "SQLite file or a postgresql://"),
        (FEEDERS + 'database = "postgresql://u:secret@[/x"', "not a valid PostgreSQL URL"),
        (FEEDERS + '[broker]\nhost = "0.0.0.0"', "allow_plain"),
        (FEEDERS + '[mqtt]\nhost = "broker.invalid"', "allow_plain"),
        (FEEDERS + "[broker]\n[mqtt]", "not both"),
        (FEEDERS + '[webhook]\nurl = "http://hooks.invalid/x"', "allow_plain"),
        (FEEDERS + '[webhook]\nurl = "hooks.invalid/x"', "https://host/path"),
        (FEEDERS + '[webhook]\nurl = "https://hooks.invalid/a b"', "no spaces"),
    ],
)
def test_a_bad_file_gets_one_sentence(folder, text, cause):
    write_feeder(folder / "copy.toml", make_feeder())
    result = CliRunner().invoke(cli, ["locator", "--config", str(write(folder, text)), "--check"])
    assert result.exit_code == 2
    assert cause in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert "secret" not in result.stderr
