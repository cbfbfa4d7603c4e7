import json
import shlex

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from dfitool.cli.app import app

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Cli:
    """Runs a command line in this process. Any exception but an exit fails the test."""

    def __call__(self, line, *words, status=0, stdin=None):
        arguments = [*shlex.split(line), *map(str, words)]
        result = CliRunner().invoke(app, arguments, input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, line, *words, **options):
        return json.loads(self(line, *words, "--json", **options).stdout)

    def error(self, line, *words, **options):
        result = self(line, *words, status=1, **options)
        assert not result.stdout
        return result.stderr


@pytest.fixture
def cli():
    return Cli()
