import json
import re
import shutil
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

import strategy
from tests.conftest import SHARED, needs_shared
from tests.files.test_atomic import lock
from tests.release_1.test_stored_files import STORED
from tests.toy import write_case


def test_the_default_plan_and_its_files(run):
    done = run("plan")
    assert done.code == 0
    for words in ("Finish on day 5", "one speed a day", "Camp", "Katherine", "Margin", "Air drag"):
        assert words in done.out
    folder = Path("runs/results/bwsc-2027")
    summary, plan = json.loads((folder / "summary.json").read_text()), pd.read_csv(folder / "plan.csv")
    assert (summary["format"], summary["status"], summary["distance_km"]) == (1, "finished", 3024.5)
    assert datetime.fromisoformat(summary["finish_time"]).utcoffset() == timedelta(hours=9.5)
    assert plan.end_time.iloc[-1] == summary["finish_time"]
    assert (plan.start_km[1:].to_numpy() == plan.end_km[:-1].to_numpy()).all()
    assert (plan.end_km - plan.start_km).max() <= 5.002
    assert {stop["km"] for stop in summary["stops"]} | {1787} <= set(plan.end_km)
    hours = (pd.to_datetime(plan.end_time) - pd.to_datetime(plan.start_time)).dt.total_seconds() / 3600
    assert (hours * plan.speed_kmh).to_numpy() == pytest.approx((plan.end_km - plan.start_km).to_numpy(), abs=0.002)

    again = run("simulate", "bwsc-2027", "--plan", folder / "plan.csv", "--json").json
    assert again["status"] == "finished"
    assert again["race_time_h"] == pytest.approx(summary["race_time_h"], abs=1e-6)
    assert again["input_hashes"] == summary["input_hashes"]


@pytest.mark.slow
@needs_shared
def test_the_organisers_route_as_it_is(run):
    done = run("plan", "--set", f"route.file={SHARED}/data/routes/bwsc-2025-organiser.txt", "--json")
    assert (done.code, done.json["distance_km"]) == (0, 3024.5)


def test_a_broken_limit_exits_3_with_its_results(run, tmp_path):
    done = run("simulate", write_case(tmp_path), "--speed", 140, "--out", "out")
    assert done.code == 3
    assert "Not legal" in done.out
    assert json.loads(Path("out/summary.json").read_text())["status"] == "limit_broken"


@pytest.mark.parametrize("group", [[], ["battery"], ["weather"], ["route"], ["telemetry"]])
def test_help_cuts_no_summary_short(run, group):
    summaries = re.split(r"\n  (?=\S)", run(*group, "--help").out.split("Commands:")[1].rstrip())[1:]
    assert summaries
    assert [text for text in summaries if text.endswith("...") or not text.endswith(".")] == []


def test_help_lists_the_commands_as_a_team_meets_them(run):
    names = re.findall(r"^  (\w+)", run("--help").out.split("Commands:")[1], re.MULTILINE)
    story = ["init", "plan", "whatif", "telemetry", "calibrate", "live", "replan"]
    assert [name for name in names if name in story] == story


def test_init_writes_a_case_that_runs_and_never_overwrites(run):
    assert 'strategy plan "My Team/case.toml"' in run("init", "My Team").out
    assert run("init", "team").code == 0
    assert run("plan", "team/case.toml", "--json").json["status"] == "finished"
    Path("team/case.toml").write_text("mine")
    assert run("init", "team").code == 2
    assert Path("team/case.toml").read_text() == "mine"


def test_names_stay_text(run, tmp_path):
    stops = r'race.stops=[{name="=1+1 [bold]x[/y] \u001b[2J", km=100, minutes=5}]'
    done = run("simulate", write_case(tmp_path), "--speed", 60, "--set", stops, "--out", "out")
    assert "[bold]x[/y]" in done.out
    assert "\x1b" not in done.out + Path("out/events.csv").read_text()
    assert pd.read_csv("out/events.csv").name.dropna().iloc[0].startswith("'=1+1")


def test_a_failed_write_leaves_the_earlier_results(run, tmp_path, monkeypatch):
    case = write_case(tmp_path)
    run("simulate", case, "--speed", 60, "--out", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    writes = iter(range(2))

    def fill_up(_):
        if next(writes, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fill_up)
    done = run("simulate", case, "--speed", 70, "--out", "out")
    assert done.code == 2
    assert "No space left" in done.err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_help_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "strategy", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pvlib", "pyomo", "simpy", "highspy", "pandas", "numpy"}


def test_the_public_names_resolve_and_planning_prints_nothing(capfd, toy):
    assert all(hasattr(strategy, name) for name in strategy.__all__)
    result = strategy.plan(toy())
    assert isinstance(result, strategy.Result)
    assert (strategy.save(result, "out") / "plan.csv").is_file()
    assert capfd.readouterr() == ("", "")


def test_the_answer_is_shown_though_a_file_is_locked(run, tmp_path, monkeypatch):
    words = ("simulate", write_case(tmp_path, km=60), "--out", "out", "--speed")
    run(*words, 60)
    lock(monkeypatch, "trace.csv")
    done = run(*words, 70, "--json")
    assert (done.code, done.json["status"], "trace.csv" in done.err) == (2, "finished", True)
    assert set(pd.read_csv("out/plan.csv").speed_kmh) == {60}


def test_a_folder_from_release_1_loses_nothing(run):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    before = {path.read_bytes() for path in Path("plan").iterdir()}
    done = run("simulate", "case.toml", "--plan", "plan/card.csv", "--out", "plan")
    assert "card.csv as card.kept.csv" in done.out
    assert before <= {path.read_bytes() for path in Path("plan").iterdir()}
    assert not Path("plan/card.csv").exists(), "a stale card could be driven by mistake"
