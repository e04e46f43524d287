"""What-ifs, replays and batches that start where the car is."""

from pathlib import Path

import pandas as pd
import pytest

from strategy import InputError, load_case, replan, save, simulate, whatif
from tests.release_1.test_stored_files import STORED, summary_in
from tests.toy import daylight, write_case

WORLD = {"km": 1200, "ghi": daylight}
STOPS = {"race.stops": [{"name": "Gate", "km": 700, "minutes": 30}], "car.inertia_factor": 1.0}
HERE = {"km": 650, "time": "day 2 09:00", "soc": 0.4}
FLAGS = ("--km", 650, "--time", "day 2 09:00", "--soc", "40%")


@pytest.mark.slow
@pytest.mark.parametrize(
    "position",
    [
        HERE,
        HERE | {"km": 700, "minutes_left": 12},
        HERE | {"soc": 0.05},
        HERE | {"time": "day 1 20:00"},
    ],
)
def test_a_replan_is_replayed_from_where_it_starts(toy, position):
    case = toy(STOPS, **WORLD)
    result = replan(case, **position, card=True)
    folder = save(result, "out")
    for given in (result.plan, folder / "plan.csv"):
        again = simulate(case, given)
        assert (again.status, again.summary["start_km"]) == ("finished", position["km"])
        assert again.race_time_h == pytest.approx(result.race_time_h, abs=1e-4)
        assert again.summary["finish_soc"] == pytest.approx(result.summary["finish_soc"], abs=1e-4)
    assert simulate(case, folder / "card.csv").race_time_h == pytest.approx(result.summary["card"]["race_time_h"])
    assert whatif(case, {}, plan=folder / "plan.csv").scenarios.keep_race_time_h[0] == pytest.approx(result.race_time_h)


def test_release_1s_replan_is_too():
    again, then = simulate(load_case(STORED / "case.toml"), STORED / "replan/plan.csv"), summary_in(STORED / "replan")
    assert again.race_time_h == pytest.approx(then["race_time_h"], abs=1e-4)
    assert again.trace.soc[0] == pytest.approx(0.55, abs=1e-3)


def test_a_gap_where_a_plan_starts_is_not_taken_for_the_start_line(toy):
    mine = pd.DataFrame({"start_km": [None], "end_km": [1200], "speed_kmh": [60], "soc_start": [0.4]})
    with pytest.raises(InputError, match="must say where it starts"):
        simulate(toy(**WORLD), mine)


def test_a_plan_from_the_road_needs_its_state(toy):
    mine = pd.DataFrame({"start_km": [650], "end_km": [1200], "speed_kmh": [60]})
    with pytest.raises(InputError, match="starts at km 650"):
        simulate(toy(**WORLD), mine)
    with pytest.raises(InputError, match="the car is at km 100"):
        simulate(toy(**WORLD), mine, **HERE | {"km": 100})
    assert simulate(toy(**WORLD), mine, **HERE).race_time_h == pytest.approx(9 + 1 + 550 / 60)


def test_simulate_from_the_road(run, tmp_path):
    done = run("simulate", write_case(tmp_path, **WORLD), "--speed", 55, *FLAGS, "--json")
    assert done.json["race_time_h"] == pytest.approx(9 + 1 + 550 / 55)
    half = run("simulate", "toy.toml", "--speed", 55, "--km", 650)
    assert (half.code, "--time" in half.err) == (2, True)


def test_a_whatif_from_the_road(toy):
    scenarios = {"dull": {"weather.sun_scale": 0.8}, "behind": {"race.delays": [{"km": 100, "minutes": 45}]}}
    found = whatif(toy(STOPS, **WORLD), scenarios, **HERE)
    planned, dull, behind = found.scenarios.replan_race_time_h
    assert planned == behind == pytest.approx(replan(toy(STOPS, **WORLD), **HERE).race_time_h)
    assert dull == pytest.approx(replan(toy(STOPS | {"weather.sun_scale": 0.8}, **WORLD), **HERE).race_time_h)
    assert "behind: km 100 is behind the car, so that changes nothing." in found.summary["warnings"]


@pytest.mark.slow
def test_a_batch_from_the_road_and_one_that_forgets_to_be(run, tmp_path, monkeypatch):
    case = load_case(write_case(tmp_path, **WORLD))
    Path("night.toml").write_text("format = 1\ncase = 'toy.toml'\nreport = true\n")
    during_s = case.calendar.parse("day 2 02:30")
    monkeypatch.setattr("strategy.studies.batch.nightly.time", type("Clock", (), {"time": lambda: during_s}))

    forgetful = run("batch", "night.toml", "--workers", 1, "--json", "--out", "out").json
    assert "The race is on (day 2 02:30), but these plans start from the start line" in forgetful["warnings"][0]
    done = run("batch", "night.toml", "--workers", 1, "--json", "--out", "out", *FLAGS).json
    assert (done["computed"], done["rows"][0]["race_time_h"]) == (1, pytest.approx(replan(case, **HERE).race_time_h))
    assert not any("The race is on" in warning for warning in done["warnings"])
    assert summary_in("out/plan")["now"]["km"] == 650
    assert run("batch", "night.toml", *FLAGS[:-1], "140%").code == 2
    assert run("batch", "night.toml", "--km", 5000, *FLAGS[2:]).code == 2
