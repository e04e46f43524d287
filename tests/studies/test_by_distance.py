"""What-ifs and batches in races that are ranked by distance."""

import pytest

from strategy import whatif
from strategy.report.studies.batch import say_batch_headline
from strategy.report.studies.batch_charts import draw_batch_charts
from strategy.report.studies.whatif import tabulate_whatif
from strategy.studies.batch.nightly import say_changes
from strategy.units import MILES
from tests.toy import daylight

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
