"""Release 2 wrote the plans and the batch in `stored/`, less their pages. Never write them again."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from strategy import load_case, plan, replan, save, simulate
from tests.release_1.test_stored_files import missing_keys, summary_in

RACES = ("loops", "camps")


@pytest.mark.slow
@pytest.mark.parametrize("race", RACES)
def test_its_case_plans_no_worse_and_writes_every_key_and_column(race):
    then = summary_in(f"{race}-plan")
    result = plan(load_case(f"{race}.toml"), card=True)
    save(result, "again")
    assert result.summary["distance_km"] >= then["distance_km"]
    assert result.summary["distance_km"] > then["distance_km"] or result.race_time_h < then["race_time_h"] + 0.5 / 60
    assert missing_keys(then, summary_in("again")) == []
    for name in ("plan.csv", "card.csv", "trace.csv", "events.csv"):
        old = list(pd.read_csv(Path(f"{race}-plan") / name))
        new = list(pd.read_csv(Path("again") / name))
        assert new[: len(old)] == old


@pytest.mark.parametrize("race", RACES)
def test_its_plan_and_card_replay_as_they_did(race):
    case = load_case(f"{race}.toml")
    then = summary_in(f"{race}-plan")
    for file, figures in (("card.csv", then["card"]), ("plan.csv", then)):
        result = simulate(case, Path(f"{race}-plan") / file)
        assert result.status == "finished"
        assert result.race_time_h == approx(figures["race_time_h"], abs=1e-6)
        assert result.summary["distance_km"] == approx(figures["distance_km"])
    assert list(result.days.camp) == [day["camp"] for day in then["days"]]


@pytest.mark.slow
@pytest.mark.parametrize("race", RACES)
def test_its_plan_folder_measures_progress(race):
    row = pd.read_csv(f"{race}-plan/trace.csv").query("distance_km > 15").iloc[0]
    result = replan(load_case(f"{race}.toml"), row.distance_km, row.time, row.soc, against=f"{race}-plan")
    assert result.summary["against"]["ahead_min"] == approx(0, abs=0.01)
    assert result.summary["against"]["ahead_wh"] == approx(0, abs=0.1)


@pytest.mark.slow
def test_its_batch_folder_is_compared_with_and_kept(run):
    jobs = {path: path.read_bytes() for path in Path("batch/jobs").iterdir()}
    then = summary_in("batch")
    columns = list(pd.read_csv("batch/results.csv"))
    done = run("batch", "sweep.toml", "--out", "batch", "--workers", 1, "--json")
    assert (done.code, done.json["changes"]) == (0, [])
    assert missing_keys(then, done.json) == []
    assert list(pd.read_csv("batch/results.csv"))[: len(columns)] == columns
    assert {path: path.read_bytes() for path in jobs} == jobs
