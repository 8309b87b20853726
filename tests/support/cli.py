"""The command line, run in this process."""

import json

from click.testing import CliRunner

from wavegate.cli import cli


def run(*arguments, typed=None):
    return CliRunner().invoke(
        cli, [str(argument) for argument in arguments], typed, catch_exceptions=False
    )


def run_json(*arguments, status=0):
    result = run(*arguments, "--json")
    assert result.exit_code == status, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]
