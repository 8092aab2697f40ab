"""Running `mambench` in this process."""

import json

from typer.testing import CliRunner

from harness.cli import app


def mambench(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def json_lines(*words):
    done = mambench(*words, "--json")
    return [json.loads(line) for line in done.stdout.splitlines()], done.exit_code
