"""Release 2 wrote the live folders in `stored/`. They must open in every later release: never write them again.

Both races are invented, and stand early on day 2, after a served stop, an overrun and a night.

- `road-live` came as a feed's records, with a bookmark. It has a note of every kind but `LoopsDriven`, and one that was
  undone. The car is waiting out its overrun, owes a penalty at Bridge, and has been told where to camp.
- `loops-live` came as frames. The car drove two loops from Hub, and owes its overrun and a penalty at Bridge.

`*-answers.json` holds what release 2 answered on opening each folder, and again after the rows in `*-later.*`.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from strategy import Live, load_case, replan
from strategy.live.handover import read_handover
from tests.release_1.test_stored_files import missing_keys
from tests.release_2.answers import ask_live, to_plain

RACES = ("road", "loops")
LOOP_HOLD_MIN = 5
PERMANENT_TABLES = ("rows", "records", "notes", "advice", "loops")


def open_race(race):
    return Live(load_case(f"{race}.toml"), f"{race}-live")


def read_answers(race):
    return json.loads(Path(f"{race}-answers.json").read_text())


def read_tables(race):
    with closing(sqlite3.connect(f"{race}-live/journal.sqlite")) as db:
        tables = [name for (name,) in db.execute("SELECT name FROM sqlite_master") if name in PERMANENT_TABLES]
        return {name: db.execute(f"SELECT * FROM {name}").fetchall() for name in tables}


def assert_close(new, old):
    """Every figure in `old` is in `new`, to a part in 1,000. Unix times are the same to a second."""
    if isinstance(old, dict):
        for key in old:
            assert_close(new[key], old[key])
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_close(new_item, old_item)
    elif isinstance(old, float):
        assert new == (approx(old, abs=1) if old > 1e9 else approx(old, rel=1e-3, abs=1e-3))
    else:
        assert new == old


def pick(figures, names):
    return {name: figures[name] for name in names.split()}


def without(figures, name):
    return {key: value for key, value in figures.items() if key != name}


def assert_same_race(new, old):
    """What has happened is the same. What is inferred from it may differ, since the filter may be improved."""
    assert missing_keys(old, new) == []
    view = old["view"]
    assert_close(new["view"], pick(view, "activity wait_until km_error last_row not_known notes is_old"))
    assert_close(new["view"]["now"], pick(view["now"], "time km soc soc_low soc_high speed_kmh sun_w"))
    assert [alert["kind"] for alert in new["view"]["alerts"]] == [alert["kind"] for alert in view["alerts"]]
    for learned, then in zip(new["view"]["learned"], view["learned"], strict=True):
        assert_close(learned, pick(then, "key case_value"))
        assert learned["value"] == approx(then["value"], abs=then["error"] / 2)

    assert_close(new["debrief"], pick(old["debrief"], "is_finished km race_time_h predicted_race_time_h late_min"))
    assert_close(new["debrief"], pick(old["debrief"], "first_plan predicted_km loops"))
    assert_close(new["debrief"]["losses"][:2], old["debrief"]["losses"][:2])  # the minutes at stops, and standing
    assert_close(new["debrief"]["days"][0], old["debrief"]["days"][0])
    assert_alike_ahead(new, old)


def assert_alike_ahead(new, old):
    """The plan ahead has the same duties. Its speeds and its last loop depend on the controller's margins."""
    figures = old["figures"]
    assert_close(new["figures"], pick(figures, "status start_km"))
    assert_close(new["figures"]["stops"], [pick(stop, "name km") for stop in figures["stops"]])
    assert_close(new["figures"]["days"], [pick(day, "day") for day in figures["days"]])
    if figures["looping"]:
        loops = new["figures"]["looping"]["loops"]
        assert_close(loops, [pick(loop, "name begun") for loop in figures["looping"]["loops"]])
        more = sum(loop["count"] for loop in loops) - sum(loop["count"] for loop in figures["looping"]["loops"])
        assert abs(more) <= 1
    else:
        more = 0
        assert new["figures"]["finish_km"] == figures["finish_km"]
        assert new["view"]["camp"]["end_km"] == approx(old["view"]["camp"]["end_km"])
        assert new["view"]["speed_kmh"] == approx(old["view"]["speed_kmh"], abs=2)
    stops_min = old["summary"]["time_budget"]["stops_min"] + more * LOOP_HOLD_MIN
    assert new["summary"]["time_budget"]["stops_min"] == approx(stops_min, abs=0.1)


def assert_same_finish_for_the_same_car(live, old):
    """The finish depends on what the filter has learned of the car, so it is planned for what release 2 learned."""
    if live.case.layout:
        return
    taken = read_handover(live.case, live.folder)
    old_car = {learned["key"]: learned["value"] for learned in old["view"]["learned"]}
    result = replan(load_case(live.case.path, taken.overrides | old_car), **taken.position)
    assert result.race_time_h == approx(old["view"]["race_time_h"], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("race", RACES)
def test_it_opens_whole_and_goes_on(race):
    then = read_answers(race)
    tables = read_tables(race)
    with open_race(race) as live:
        opened = ask_live(live)
        assert_same_race(opened, then["opened"])
        assert_same_finish_for_the_same_car(live, then["opened"])
        history = [without(sample, "headwind_ms") for sample in then["opened"]["view"]["history"]]
        assert_close(opened["view"]["history"], history)
        assert_close(opened["debrief"]["days"], [without(day, "sun_wh") for day in then["opened"]["debrief"]["days"]])
        if race == "road":
            assert live.bookmark("radio") == "minute 1443"
            live.feed_records(json.loads(Path("road-later.json").read_text()))
        else:
            live.feed(pd.read_csv("loops-later.csv"))
        assert_same_race(ask_live(live), then["fed"])
        assert_same_finish_for_the_same_car(live, then["fed"])
    kept = read_tables(race)
    for name, rows in tables.items():
        assert kept[name][: len(rows)] == rows


@pytest.mark.slow
@pytest.mark.parametrize("race", RACES)
def test_another_speed_is_tried_as_it_was(race):
    then = read_answers(race)["tried"]
    with open_race(race) as live:
        tried = to_plain(live.try_speed(70))
    assert_close(tried, pick(then, "speed_kmh until until_km arrival_time problem"))
    assert tried["soc"] == approx(then["soc"], abs=0.01)  # by the learned car
    assert tried["cost_min"] == approx(then["cost_min"], abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("race", RACES)
def test_replan_starts_from_it_and_leaves_it_as_it_was(race, run):
    journal = Path(f"{race}-live/journal.sqlite")
    before = journal.read_bytes()
    then = read_answers(race)["replan"]
    summary = run("replan", f"{race}.toml", "--from", journal.parent, "--json").json
    assert missing_keys(then, summary) == []
    assert_close(summary["now"], pick(then["now"], "time km soc wait_until"))
    assert journal.read_bytes() == before

    # It plans as the page does, with the margins and the forecast, which release 2's `replan` left out.
    with open_race(race) as live:
        page = live.view().result
    assert summary["finish_km"] == page.figures.finish_km
    if race == "road":  # With loops, the page saves its spare charge for one more, and `replan` spends it on speed.
        assert summary["race_time_h"] == approx(page.race_time_h, rel=0.01)


@pytest.mark.slow
def test_its_notes_can_still_be_undone():
    with open_race("road") as live:
        before = live.view()
        for line in before.notes:
            if line.kind in ("penalty", "forecast"):
                live.undo(line.id)
        after = live.view()
    assert after.next_stop.departure_time - after.next_stop.arrival_time == pd.Timedelta(minutes=20)
    assert before.next_stop.departure_time - before.next_stop.arrival_time == pd.Timedelta(minutes=24)
    assert (before.now.forecast_sun_w, after.now.forecast_sun_w) == approx((150, 160))


def test_release_2_would_refuse_it_once_it_is_upgraded():
    """Release 2 reads only format 1, so it cannot misread beliefs that are stored in a later layout."""
    open_race("road").close()
    with closing(sqlite3.connect("road-live/journal.sqlite")) as db:
        assert db.execute("PRAGMA user_version").fetchone()[0] > 1
