"""The controller: what it gives up and when, why its call changes, and that it never holds up the intake."""

import threading
from concurrent.futures import Future

import numpy as np
import pandas as pd
import pytest

import strategy
from strategy.live.controller import adviser
from strategy.live.notes import ByHand, CorrectSoc, Delay
from strategy.report.live.tiles import build_tiles
from tests.live.driving import STOP, at, between, minutes, now, rows
from tests.live.watching import with_gps

pytestmark = pytest.mark.slow

FIRST = {"name": "First", "km": 100, "minutes": 10}
LOW = ByHand(km=20, soc=0.25, time="day 1 08:20")


def two_stops(closes_min):
    second = {"name": "Second", "km": 250, "minutes": 10, "closes": at(closes_min).isoformat()}
    return {"race.stops": [FIRST, second]}


def replan_from_low(case, goal):
    return strategy.replan(case.with_plan(goal=goal), LOW.km, LOW.time, LOW.soc)


@pytest.fixture(scope="module")
def earliest_min(load_toy):
    """When a car that keeps only its floor can be at the second stop."""
    result = replan_from_low(load_toy(two_stops(60)), "distance")
    return minutes(result.events.time.iloc[-1].isoformat())


def view_from_low(start, closes_min):
    live = start(two_stops(closes_min))
    live.tell(LOW)
    return live.view()


def test_with_time_to_spare_the_plan_keeps_its_margin(start, earliest_min):
    view = view_from_low(start, earliest_min + 30)
    assert view.result.status == "finished" and view.result.figures.stops[1].margin_min > 14


def test_the_margins_are_spent_before_a_stop_is_given_up(start, earliest_min):
    result = view_from_low(start, earliest_min + 1).result
    assert result.status == "finished" and result.figures.stops_completed == 2
    assert result.figures.min_soc > 0.099


def test_it_goes_under_the_floor_for_a_stop_as_a_plan_with_no_margins_would(start, earliest_min):
    result = view_from_low(start, earliest_min - 5).result
    assert result.status == "finished" and 0 < result.figures.min_soc < 0.1


def test_a_stop_that_is_just_out_of_reach_is_still_raced_for(start):
    """At its top speed of 80 km/h the car is at the second stop after 197.5 minutes."""
    view = start(two_stops(194) | {"car.max_speed_kmh": 80}).view()
    assert (view.result.status, view.speed_kmh) == ("stop_missed", 80)
    assert view.alerts[0].text.fields["late_min"] == pytest.approx(3.5, abs=0.1)
    assert view.is_hoping and "still races for it" in view.alerts[0].text
    assert "finish_out_of_reach" not in [warning.code for warning in view.warnings]
    assert "In doubt" in [tile.value for tile in build_tiles(view, is_heard=True)]


def test_a_call_under_the_speed_that_the_rules_expect_is_an_alert(start):
    def list_speed_alerts(least_kmh):
        live = start({"race.min_cruise_kmh": least_kmh, "car.max_speed_kmh": 130})
        live.tell(LOW)
        return [alert.text.code for alert in live.view().alerts if alert.kind == "speed"]

    assert (list_speed_alerts(120), list_speed_alerts(30)) == (["under_min_cruise"], [])


def test_a_hopeless_stop_makes_it_race_to_the_one_before_and_then_drive_on(start):
    usual_kmh = start({"race.stops": [FIRST]}).view().speed_kmh
    live = start(two_stops(100))
    view = live.view()
    assert view.result.status == "retired" and view.speed_kmh > usual_kmh + 10
    assert "Second closes on day 1 09:40" in view.alerts[0].text
    assert not view.is_hoping and view.alerts[1].text.code == "ask_what_it_takes"
    result = live.feed(rows((60, 100), (5, 0)))
    assert result.status == "stop_missed" and now(result)["speed_kmh"] < usual_kmh + 5
    assert minutes(now(result)["wait_until"]) == pytest.approx(70, abs=0.6)


@pytest.mark.parametrize("kind", ["control", "finish"])
def test_there_is_fresh_advice_as_a_closing_time_comes_and_goes(start, kind):
    """At its top speed of 60 km/h the car is there at 08:52, two minutes late."""
    place = {"km": 52, "minutes": 10} if kind == "control" else {"minutes": 0, "kind": "finish"}
    keys = {"race.stops": [{"name": "There", "closes": "day 1 08:50", **place}], "car.max_speed_kmh": 60}
    live = start(keys | {"race.finish_km": 70 if kind == "control" else 52})
    frame = rows((49, 60), (9, 0))
    for until_min in (35, 46, 58):
        live.feed(between(frame, 0, until_min))
        assert not live.view().is_old


def test_more_charge_never_lowers_the_call(start):
    live = start(STOP)
    calls = []
    for soc in (0.12, 0.2, 0.4, 0.7, 1.0):
        live.tell(ByHand(km=50, soc=soc, time="day 1 09:00"))
        calls.append(live.view().speed_kmh)
    assert calls == sorted(calls) and calls[0] < calls[-1]


def test_each_change_of_the_call_is_listed_with_its_reason(start):
    live = start(STOP)
    kmh = now(live.feed(pd.DataFrame()))["speed_kmh"]
    frame = rows((150 / kmh * 60, kmh), (10, 0), sun_w=lambda minute: (minute <= 30) * 420 + 80)
    said = [now(live.feed(between(frame, 0, minute)))["speed_kmh"] for minute in range(10, 121, 10)]
    note = live.tell(CorrectSoc(soc=0.2))
    live.view()
    live.undo(note)
    calls = live.view().calls
    codes = [call.reason.code for call in calls]
    assert codes[:2] == ["call_first", "call_for_sun"] and "less" in calls[1].reason
    assert codes[-2:] == ["call_for_note", "call_for_undo"] and "wait_at_stop" in codes
    assert set(said) <= {call.speed_kmh for call in calls}
    assert live.debrief().calls == calls == start(STOP, live.folder).view().calls


class HeldPlanner:
    """Runs a step only when it is told to, as if planning took a while."""

    def submit(self, job):
        self.job = job
        self.step = Future()
        return self.step

    def finish(self):
        self.step.set_result(self.job())

    def shutdown(self, **_):
        pass


def test_a_delay_and_its_undoing_are_one_call_each_with_the_cost(start):
    live = start(STOP)
    live.feed(rows((10, 70)))
    before = live.view()
    planner = live._adviser.planner = HeldPlanner()
    note = live.tell(Delay(minutes=20))
    assert live.view().calls[-1].reason.code == "call_for_note"
    planner.finish()
    cost_min = round(60 * (live.view().race_time_h - before.race_time_h))
    live.undo(note)
    live.view()
    planner.finish()
    told, undone = live.view().calls[len(before.calls) :]
    assert 0 < cost_min <= 20 and told.reason.endswith(f"The finish is {cost_min} min later.")
    assert undone.reason.code == "call_for_undo" and undone.reason.endswith("min earlier.")


def test_time_that_is_lost_before_a_closing_is_the_reason_to_hurry(start):
    live = start({"race.stops": [STOP["race.stops"][0] | {"closes": "day 1 09:40"}]})
    kmh = live.view().speed_kmh
    live.feed(rows((20, kmh), (6, 0), (2, kmh)))
    call = live.view().calls[-1]
    assert call.speed_kmh > kmh and call.reason.code == "call_behind_the_clock"


def test_a_closing_that_is_behind_the_car_is_the_reason_to_slow_down(start):
    live = start({"race.stops": [FIRST | {"minutes": 0, "closes": "day 1 09:10"}]})
    kmh = live.view().speed_kmh
    frame = rows((106 / kmh * 60, kmh))
    live.feed(between(frame, 0, 50))
    live.feed(frame)
    call = live.view().calls[-1]
    assert call.speed_kmh < kmh and call.reason.code == "call_past_closing"


def test_a_stop_that_was_driven_past_is_the_reason_only_at_first(start):
    live = start({"race.stops": [FIRST | {"minutes": 90}]})
    kmh = live.view().speed_kmh
    frame = rows((120, kmh), sun_w=lambda minute: 500 - 450 * (minute > 90))
    live.feed(between(frame, 0, 50))
    live.feed(between(frame, 0, 90))
    assert live.view().calls[-1].reason.code == "call_after_skipped_stop"
    live.feed(frame)
    assert live.view().calls[-1].reason.code == "call_for_sun"


def test_a_ride_that_is_seen_by_gps_is_the_reason_for_the_next_call(start):
    live = start()
    kmh = live.view().speed_kmh
    frame = rows((30, kmh), (80, 0), (10, kmh))
    carried_km = np.interp(np.arange(1, len(frame) + 1) / 2, [40, 100], [0, 70])
    frame = with_gps(frame, frame.distance_km + carried_km)
    live.feed(between(frame, 0, 30))
    live.feed(frame)
    reason = live.view().calls[-1].reason
    assert reason.code == "call_after_ride"
    assert reason.fields["carried_m"] == pytest.approx(70_000, abs=3000)


def test_rows_reach_the_view_while_a_plan_is_being_made(start, monkeypatch):
    live = start()
    first = live.view()
    live.plan_beside_the_intake()
    may_finish = threading.Event()
    decide = adviser.decide
    monkeypatch.setattr(adviser, "decide", lambda *given: may_finish.wait(60) and decide(*given))
    frame = rows((60, 90), sun_w=50.0)
    records = frame.drop(columns="true_soc").astype({"time": str}).to_dict("records")
    live.feed_records(records)
    view = live.view()
    assert view.is_planning and view.result.figures.now.km == pytest.approx(90, abs=0.5)
    assert view.speed_kmh == pytest.approx(first.speed_kmh, abs=2)
    may_finish.set()
    assert now(live.feed(pd.DataFrame()))["speed_kmh"] < first.speed_kmh - 3
    assert not live.view().is_planning


def test_the_card_begins_with_the_call(start):
    live = start(STOP)
    call_kmh = now(live.feed(rows((30, 90))))["speed_kmh"]
    card = live.card()
    assert card.card is not None and now(card)["speed_kmh"] == pytest.approx(call_kmh, abs=2)
