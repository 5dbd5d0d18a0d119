import gc
import json
from pathlib import Path

import brian2
import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from brian2wiring_cli.main import app

matplotlib.use("Agg")
brian2.prefs.codegen.target = "numpy"
settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="module", autouse=True)
def _spare_the_collector():
    """Brian2 collects garbage before every run, and would search all libraries and all tests each time."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data are not beside this checkout")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder. The result has exit_code, stdout, stderr and, with --json, json."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        if "--json" in arguments and status != 2:
            result.json = json.loads(result.stdout)
        return result

    return run
