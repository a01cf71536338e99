import json
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads: the tests already run one to a core
os.environ.setdefault("SEMGYM_INTERPRET", "0")  # the tests are a long job; tests/kernels checks the other way
os.environ.pop("COLUMNS", None)  # which would wrap the output that tests read

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from semgym.cli import app

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=100, database=None,
                          suppress_health_check=list(HealthCheck))  # fmt: skip
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def no_real_data(tmp_path_factory):
    """No test finds the user's own datasets, or reaches their host. A scheme that nothing serves opens no socket."""
    os.environ["SEMGYM_DATA"] = str(tmp_path_factory.mktemp("datasets"))
    os.environ["SEMGYM_DATA_URL"] = "offline://nowhere"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder):
    """Runs a command in this process and checks its status. With --json, returns the parsed document."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        if status:
            assert result.stdout == ""
            return result.stderr
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return run
