"""Runs a JSON list of command lines, and prints the list of their outputs.

A line that ends in "<" and a text has that text typed in.
"""

import json
import sys

from click.testing import CliRunner

from wavegate.cli import cli


def output_of(words):
    words, typed = (words[:-2], words[-1]) if words[-2:-1] == ["<"] else (words, None)
    result = CliRunner().invoke(cli, list(map(str, words)), typed, catch_exceptions=False)
    if result.exit_code:
        sys.exit(f"{words} ended with {result.exit_code}: {result.output}")
    return result.stdout


print(json.dumps([output_of(words) for words in json.loads(sys.argv[1])]))
