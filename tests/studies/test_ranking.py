"""What-ifs and batches compare results by their scores."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from strategy import plan, whatif
from strategy.report.studies.batch import say_batch_headline, tabulate_batch
from strategy.report.studies.batch_charts import draw_batch_charts
from strategy.report.studies.whatif import say_whatif_headline, tabulate_whatif
from strategy.studies.batch.compare import say_changes
from strategy.units import MILES
from tests.conftest import ROOT
from tests.toy import daylight, write_case

TOWN = {"name": "Town", "km": 200, "minutes": 0, "kind": "stage", "day": 1}
END = {"name": "End", "minutes": 0, "kind": "finish", "day": 2}
HELD_UP = {"held up": {"race.delays": [{"km": 50, "minutes": 30}]}}


def loop_race(toy, *stops):
    return toy({"race.stops": [*stops, END], "race.days": 2, "car.max_speed_kmh": 60}, km=400, ghi=daylight)


def test_a_loop_that_ends_late_does_not_count(toy):
    """At 60 km/h, 200 km and four loops of 80 take 20 minutes less than the day."""
    found = whatif(loop_race(toy, TOWN | {"loops": [{"km": 80}]}), HELD_UP, members=2)
    planned, late = found.summary["scenarios"]
    assert (planned["keep_counted_km"], planned["keep_loops"], planned["keep_late_loops"]) == (720, 4, 0)
    assert (late["keep_distance_km"], late["keep_counted_km"], late["replan_counted_km"]) == (720, 640, 640)
    assert tabulate_whatif(found)[0].rows[1][:4] == ("held up", "640.0", "-80", "4 (1 late)")
    assert found.summary["ensemble"]["p90_counted_km"] == found.members.counted_km.max()


def test_a_missed_stage_has_no_distance_to_rank(toy):
    gate = {"name": "Gate", "km": 100, "minutes": 0, "loops": [{"km": 80}]}
    found = whatif(loop_race(toy, gate, TOWN), HELD_UP)
    assert found.summary["scenarios"][1]["keep_counted_km"] is None
    assert [table.rows[1][1] for table in tabulate_whatif(found)] == ["misses Town", "640.0"]


def row(cda, miles, timed_h):
    figures = {"status": "finished", "race_time_h": 24, "loops": 9, "timed_h": timed_h}
    return {"cda": cda, "counted_km": miles * 1.609344} | figures


def test_a_batch_ranks_by_distance_and_then_by_time():
    rows = [row(1, 100, 22), row(2, 100, 21), row(3, 90, 20)]
    summary = {"labels": ["cda"], "units": "miles", "rows": rows}
    assert say_batch_headline(summary) == "Furthest: 100.0 miles, with cda = 2. The shortest drives 10.0 miles less."
    assert draw_batch_charts(summary)[0].figure["data"][0]["y"] == pytest.approx([100, 100, 90])
    assert say_changes(rows, [row(1, 100, 23), row(2, 96.9, 21)], ["cda"], MILES) == ["cda = 2: drives 3.1 miles less."]


def test_of_cases_that_drive_as_far_a_batch_names_the_quickest():
    summary = {"labels": ["cda"], "units": "miles", "rows": [row(1, 100, 22), row(2, 100, 21)]}
    assert say_batch_headline(summary) == (
        "Every finish drives 100.0 miles. Quickest: 21 h 00 min, with cda = 2. The slowest takes 60 min more."
    )


@pytest.mark.slow
def test_of_two_cars_that_miss_the_same_stop_a_batch_names_the_one_that_is_at_the_stop_before_sooner(run):
    """Both miss Coober Pedy, so they tie on km."""
    case = (ROOT / "tests/studies/mid-field.toml").as_posix()
    sweep = '[set]\n"plan.goal" = "distance"\n[sweep]\n"car.cda_m2" = [0.14, 0.1372]'
    Path("sweep.toml").write_text(f"format = 1\ncase = '{case}'\n{sweep}")
    done = run("batch", "sweep.toml", "--out", "out", "--workers", 1)
    assert done.code == 0
    assert done.out.startswith("No case has a finish. Best, with car.cda_m2 = 0.1372: Completes 6 of 9 control stops")
    table = pd.read_csv("out/results.csv")
    assert table[["distance_km", "stops_completed", "rank"]].to_numpy().tolist() == [[2178.4, 6, 2], [2178.4, 6, 1]]


GATES = [
    {"name": "Alpha", "km": 60, "minutes": 0},
    {"name": "Beta", "km": 120, "minutes": 0, "closes": "day 1 10:40"},
    {"name": "Gamma", "km": 240, "minutes": 0, "closes": "day 1 11:00"},
]


def test_a_whatif_compares_cars_that_do_not_finish_by_stops_and_by_the_arrival_at_the_last(toy):
    case = toy({"race.stops": GATES, "car.max_speed_kmh": 60, "plan.goal": "distance"})
    scenarios = HELD_UP | {"slow": {"car.max_speed_kmh": 40}, "fast": {"car.max_speed_kmh": 100}}
    found = whatif(case, scenarios)
    assert [cells[:4] for cells in tabulate_whatif(found)[1].rows] == [
        ("As planned", "misses Gamma", "2", "+0"),
        ("held up", "misses Gamma", "2", "+30"),
        ("slow", "misses Beta", "1", ""),
        ("fast", "day 1 11:00", "3", ""),
    ]
    replans = "Planning again finishes in 1 of 3 scenarios. It completes 1 to 3 of the stops."
    assert say_whatif_headline(found).endswith(f"but misses Gamma. {replans}")
    assert list(found.scenarios)[-9:-4] == [
        "replan_missed_stop",
        *("keep_stops_completed", "keep_score", "replan_stops_completed", "replan_score"),
    ]


@pytest.mark.slow
def test_a_batch_ranks_each_scenario_apart_and_says_when_a_stop_is_gained(run):
    stops = ", ".join("{" + ", ".join(f"{key} = {value!r}" for key, value in gate.items()) + "}" for gate in GATES)
    write_case(Path())
    Path("s.toml").write_text("format = 1\n[scenarios.slow]\ncar.max_speed_kmh = 40")
    keys = f'[set]\n"plan.goal" = "distance"\n"race.stops" = [{stops}]\n[sweep]\n"car.max_speed_kmh" = [50, 100, 60]'
    Path("b.toml").write_text(f'format = 1\ncase = "toy.toml"\nscenarios = "s.toml"\n{keys}')
    summary = run("batch", "b.toml", "--out", "out", "--workers", 1, "--json").json
    assert [job["rank"] for job in summary["rows"]] == [3, 1, 1, 1, 2, 1]
    assert [job["stops_completed"] for job in summary["rows"]] == [2, 1, 3, 1, 2, 1]
    assert any(note.startswith("First job: The finish is out of reach: Gamma") for note in summary["warnings"])
    assert "Control stops by car.max_speed_kmh" in [chart.title for chart in draw_batch_charts(summary)]
    slow, _, _, _, quicker, _ = summary["rows"]
    assert say_changes([slow], [quicker], []) == ["The plan: reaches its last control stop 24 min earlier."]
    assert "control stops completed: 2, not 1" in say_changes(summary["rows"][1:2], [quicker], [])[0]


@pytest.mark.parametrize("stored", sorted(ROOT.glob("tests/release_*/stored/**/batch/summary.json")))
def test_a_batch_that_an_earlier_release_stored_is_still_ranked(stored):
    summary = json.loads(stored.read_text())
    assert "score" not in summary["rows"][0]
    assert re.search(r"Quickest: .*, with car.mass_kg = 240\.", say_batch_headline(summary))
    assert len(tabulate_batch(summary)[0].rows) == len(summary["rows"])
    assert draw_batch_charts(summary)


def test_a_whatif_says_that_a_plan_uses_the_trailer_and_not_that_it_does_not_finish(toy):
    keys = {"race.trailering": {}, "plan.trailer": [{"from_km": 200}], "car.max_speed_kmh": 60}
    found = whatif(toy(keys), HELD_UP)
    headline = say_whatif_headline(found)
    assert headline.startswith("The plan uses the trailer. Result: Counts 200.0 km and trailers 100.0 km")
    assert headline.endswith("Planning again drives the whole route in 0 of 1 scenarios.")
    assert tabulate_whatif(found)[0].rows[0][:5] == ("As planned", "200.0", "+0", "0", "100.0")


def test_a_batch_gives_the_best_car_its_own_distance_when_one_that_trailers_goes_further():
    drives = row(1, 100, 22) | {"trailered_km": 0.0, "score": {"order": [1, 160.93, -22], "text": "Counts 100."}}
    rides = row(2, 120, 21) | {"trailered_km": 16.09344, "score": {"order": [0, 193.12, -21], "text": "Counts 120."}}
    summary = {"labels": ["cda"], "units": "miles", "rows": [drives, rides]}
    assert say_batch_headline(summary) == "Best, with cda = 1: Counts 100. The trailer is used in 1 of 2 cases."
    assert [cells[2:5] for cells in tabulate_batch(summary)[0].rows] == [("100.0", "9", "0.0"), ("120.0", "9", "10.0")]
    assert say_batch_headline(summary | {"rows": [rides]}) == "The plan drives 120.0 miles, and trailers 10.0 miles."


@pytest.mark.parametrize("goal", ["rank", "distance"])
def test_a_whatif_says_that_no_member_drives_on_from_where_the_plan_retires(toy, goal):
    found = whatif(toy({"race.stops": GATES, "car.max_speed_kmh": 60, "plan.goal": goal}), HELD_UP, members=2)
    is_said = any(note.startswith("The plan ends at Beta, so no member") for note in found.summary["warnings"])
    assert is_said == (goal == "rank")


@pytest.mark.slow
def test_a_member_that_is_behind_gives_up_a_loop_and_makes_its_stage(toy):
    """The plan has 20 minutes to spare, and a loop takes 80. Only a halt late in the day can then miss the stage."""
    town = TOWN | {"loops": [{"km": 80}]}
    breakdowns = {"halts_per_hour": 0.2, "mean_minutes": 30}
    case = toy({"race.stops": [town, END], "race.days": 2, "car.max_speed_kmh": 60}, km=400, ghi=daylight)
    planned = whatif(case, {}, members=1)
    assert planned.members.loops.tolist() == [4]
    table = plan(case).plan
    keys = {"race.stops": [town, END], "race.days": 2, "car.max_speed_kmh": 60, "race.breakdowns": breakdowns}
    members = whatif(toy(keys, km=400, ghi=daylight), {}, plan=table, members=12).members
    assert (members.loops[members.halted_min < 20] == 4).all()
    gave_up = members[(members.loops < 4) & (members.status == "finished")]
    assert len(gave_up) and (gave_up.halted_min > 0).all()
    assert (gave_up.counted_km == 400 + 80 * gave_up.loops).all()
