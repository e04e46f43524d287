"""`stored/` was written by release 1, less its pages. It must open in every later release: never write it again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from strategy import load_case, plan, replan, save, simulate

STORED = Path(__file__).parent / "stored"


@pytest.fixture(autouse=True)
def stored(in_a_scratch_folder):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def summary_in(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def missing_keys(old, new, path=""):
    """The keys of `old`, at any depth, that `new` lacks. Lists are compared by their first items."""
    if isinstance(old, list) and old and new:
        return missing_keys(old[0], new[0], path)
    if not isinstance(old, dict) or new is None:
        return []
    inner = [missing_keys(old[key], new[key], f"{path}{key}.") for key in old if key in new]
    return [path + key for key in old if key not in new] + [key for keys in inner for key in keys]


@pytest.mark.slow
def test_its_case_plans_no_slower_and_writes_every_key_and_column():
    result = plan(load_case("case.toml"), card=True)
    save(result, "again")
    assert result.race_time_h == pytest.approx(summary_in("plan")["race_time_h"], abs=0.5 / 60)
    assert missing_keys(summary_in("plan"), summary_in("again")) == []
    for name in ("plan.csv", "card.csv", "trace.csv", "events.csv"):
        old, new = (list(pd.read_csv(Path(folder) / name)) for folder in ("plan", "again"))
        assert new[: len(old)] == old


def test_its_plan_and_card_replay_as_they_did():
    case, then = load_case("case.toml"), summary_in("plan")
    for file, hours in (("plan.csv", then["race_time_h"]), ("card.csv", then["card"]["race_time_h"])):
        result = simulate(case, Path("plan") / file)
        assert (result.status, result.race_time_h) == ("finished", pytest.approx(hours, abs=1e-6))


def test_its_plan_folder_measures_progress():
    result = replan(load_case("case.toml"), 150, "day 1 15:30", 0.55, against="plan", card=True)
    then = summary_in("replan")
    assert missing_keys(then, result.summary) == []
    for key in ("ahead_min", "ahead_wh", "planned_km", "planned_soc"):
        assert result.summary["against"][key] == pytest.approx(then["against"][key])


@pytest.mark.slow
def test_its_batch_folder_is_compared_with_and_kept(run):
    jobs = {path: path.read_bytes() for path in Path("batch/jobs").iterdir()}
    then = summary_in("batch")
    done = run("batch", "sweep.toml", "--out", "batch", "--workers", 1, "--json")
    assert (done.code, done.json["changes"]) == (0, [])
    assert missing_keys(then, done.json) == []
    assert {path: path.read_bytes() for path in jobs} == jobs


def test_its_fitted_car_is_a_car():
    fitted = json.loads(Path("fitted/calibration.json").read_text())["parameters"]
    case = load_case("case.toml", {"car": {"use": "fitted/car.toml"}})
    assert case.car.cda_m2 == pytest.approx(fitted["cda_m2"]["value"], rel=1e-3)
    assert simulate(case, speed_kmh=60).status == "finished"
