"""Runs a command in this process, which is far quicker than starting Python for each."""

import csv
import shlex

from typer.testing import CliRunner

from santulan.cli.main import app
from santulan.errors import Refusal


def command(home, words, *more, code=0):
    """A refusal's message is the result's `exception`."""
    done = CliRunner().invoke(app, [*(["--home", str(home)] if home else []), *shlex.split(words), *map(str, more)])
    if done.exception and not isinstance(done.exception, Refusal | SystemExit):
        raise done.exception
    assert done.exit_code == code, (done.output, done.exception)
    return done


def csv_rows(done):
    return list(csv.DictReader(done.stdout.splitlines()))
