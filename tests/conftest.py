import json
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

import strategy
from strategy.cli import app
from tests.open_meteo_server import serving
from tests.toy import write_case

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "strategy"]
needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="other people's files are not here")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def toy(tmp_path):
    """Loads the toy race, with keys overridden by `keys` and its road and sky by keyword."""

    def load(keys=None, **world):
        return strategy.load_case(write_case(tmp_path, **world), keys)

    return load


@pytest.fixture
def run():
    def invoke(*words):
        done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False, env={"COLUMNS": "120"})
        data = json.loads(done.stdout) if "--json" in words and done.stdout else None
        return SimpleNamespace(code=done.exit_code, out=done.stdout, err=done.stderr, json=data)

    return invoke


@pytest.fixture
def service(monkeypatch):
    """Open-Meteo's stand-in. The fetcher's waits are recorded in `sleeps`, and not waited."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with serving() as server:
        server.sleeps = []
        monkeypatch.setattr(
            "strategy.weather.fetch.time", SimpleNamespace(sleep=server.sleeps.append, monotonic=time.monotonic)
        )
        yield server
