"""There is always a plan to drive by, and it is a good one."""

import pandas as pd
import pytest

import strategy
from strategy.live.notes import ByHand
from strategy.live.simulator.rehearsal import Rehearsal
from tests.live.driving import STOP, at, between, minutes, now, rows


def kinds(live):
    return [alert.kind for alert in live.view().alerts]


def assert_drivable(result):
    speed = now(result)["speed_kmh"]
    assert speed == round(speed) and 0 < speed <= now(result)["limit_kmh"]
    assert result.plan.end_km.iloc[-1] == 400 and (result.plan.speed_kmh > 0).all()


@pytest.mark.slow
def test_it_is_near_replan_and_keeps_a_reserve_that_is_spent_by_the_finish(start):
    frame, live = rows((60, 90)), start()
    result = live.feed(frame)
    by_hand = strategy.replan(live.case, 90, at(60).isoformat(), frame.true_soc.iloc[-1])
    assert result.status == "finished" and set(by_hand.summary) == set(result.summary)
    assert 0 < (result.race_time_h - by_hand.race_time_h) * 60 < 6
    assert result.plan.speed_kmh[0] == now(result)["speed_kmh"]
    live.tell(ByHand(km=380, soc=0.15, time="day 1 12:00"))
    assert 0.1 < live.view().result.summary["finish_soc"] < min(0.115, result.summary["finish_soc"])


@pytest.mark.slow
def test_the_call_holds_through_small_news_and_drops_for_a_cloud(start):
    live = start()
    first = now(live.feed(pd.DataFrame()))["speed_kmh"]
    frame = rows((90, first), sun_w=lambda minute: (minute <= 60) * (400 + 20 * (minute // 5 % 2)) + 90)
    calls = [now(live.feed(between(frame, 0, minute)))["speed_kmh"] for minute in range(10, 61, 10)]
    assert set(calls) == {first}
    assert now(live.feed(frame))["speed_kmh"] < first - 2


def test_before_the_start_it_says_to_wait(start):
    frame = rows((20, 0), sun_w=0.0)
    result = start().feed(frame.assign(time=frame.time - pd.Timedelta(hours=1)))
    assert (minutes(now(result)["time"]), minutes(now(result)["wait_until"])) == (-40, 0)


@pytest.mark.slow
def test_a_stop_that_cannot_be_made_is_said_and_the_race_goes_on(start):
    live = start({"race.stops": [STOP["race.stops"][0] | {"closes": "day 1 10:00"}]})
    result = live.feed(rows((100, 30)))
    assert_drivable(result)
    assert result.status == "stop_missed" and "stop" in kinds(live)
    assert now(result)["speed_kmh"] < 120
    assert live.feed(rows((300, 30), (5, 0))).status == "finished"


def test_under_the_floor_there_is_still_a_plan(start):
    frame, live = rows((80, 140), (2, 0)), start()
    result = live.feed(frame)
    assert now(result)["soc"] < 0.1 and "floor" in kinds(live)
    assert_drivable(result)
    assert now(result)["wait_until"] or now(result)["speed_kmh"] < 70


@pytest.mark.slow
def test_after_the_finish_and_after_the_last_day_there_is_still_a_plan(start):
    live = start()
    done = live.feed(rows((300, 80), (5, 50), (30, 0)))
    assert_drivable(done)
    assert (done.race_time_h, live.view().activity) == (pytest.approx(5, abs=0.001), "finished")
    late = start({"race.days": 1})
    assert_drivable(late.feed(rows((60, 60), (600, 0), step_s=120)))
    assert (late.view().activity, kinds(late)[0]) == ("out of days", "finish")


def test_when_planning_fails_the_last_advice_stands_as_old(start, monkeypatch):
    frame, live = rows((40, 90)), start()
    before = now(live.feed(frame[:20]))["speed_kmh"]
    with monkeypatch.context() as broken:
        broken.setattr("strategy.live.controller.choices.best_plan", lambda *_, **__: 1 / 0)
        live.tell(ByHand(km=15, soc=0.96))
        result = live.feed(frame[:30])
        assert live.view().is_old and "old" in kinds(live)
        assert now(result)["speed_kmh"] == before and "old" in result.summary["warnings"][-1]
    live.feed(frame)
    assert not live.view().is_old


@pytest.mark.slow
def test_alerts_watch_the_plan(start):
    behind = start()
    behind.view()
    behind.feed(rows((90, 90), sun_w=50.0))
    assert "energy" in kinds(behind) and behind.view().behind_wh > 250
    assert "spill" in kinds(start({"car.max_speed_kmh": 50}))
    assert "stop" in kinds(start({"race.stops": [STOP["race.stops"][0] | {"closes": "day 1 09:40"}]}))
    assert kinds(start(STOP)) == []


def test_another_speed_costs_more_the_further_off_it_is(start):
    live = start(STOP)
    call = now(live.feed(rows((10, 90))))["speed_kmh"]
    same, near, far, slow = (live.try_speed(call + more) for more in (0, 10, 30, -20))
    assert abs(same.cost_min) < 0.1 < near.cost_min < far.cost_min and slow.cost_min > 1
    assert far.until == "Halfway" and far.soc < far.plan_soc and far.arrival_time < far.plan_arrival_time


@pytest.mark.slow
def test_a_rehearsal_ends_near_hindsight_and_its_debrief_adds_up(start, tmp_path):
    live = start(STOP)
    race, frame = Rehearsal(live.case, seed=3, row_s=60), pd.DataFrame()
    live.forecast(race.forecast(tmp_path))
    first_plan_h = live.view().race_time_h
    while not race.is_over:
        if path := race.forecast(tmp_path):
            live.forecast(path)
        frame = race.drive(live.feed(frame), 900)
    live.feed(frame)
    assert -0.1 < (race.race_time_h - strategy.plan(race.truth.case).race_time_h) * 60 < 5
    assert race.floor_s < 120
    debrief = live.debrief()
    assert debrief.is_finished and debrief.race_time_h == pytest.approx(race.race_time_h, abs=0.01)
    lost = {loss.cause: loss.minutes for loss in debrief.losses}
    assert debrief.late_min == pytest.approx((race.race_time_h - first_plan_h) * 60, abs=0.6)
    assert abs(lost["Stops"]) < 1.5 and abs(lost["Pacing and the rest"]) < 0.3 * abs(debrief.late_min) + 2


@pytest.mark.parametrize(
    ("legs", "km", "stops_min", "standing_min"),
    [([(30, 90), (12, 0), (30, 90)], 90, 0, 12), ([(100, 90), (40, 0), (10, 90)], 165, 10, 0)],
)
def test_the_debrief_puts_lost_minutes_down_to_their_cause(start, legs, km, stops_min, standing_min):
    """The car stands at the roadside or overstays a stop. Driving under its call loses time, but saves charge."""
    live = start(STOP)
    call_kmh = live.view().speed_kmh
    live.feed(rows(*legs))
    debrief = live.debrief()
    slow_min = (km / 90 - km / call_kmh) * 60
    assert debrief.late_min == pytest.approx(stops_min + standing_min + slow_min, abs=0.5)
    lost = {loss.cause: loss.minutes for loss in debrief.losses}
    assert lost.pop("Stops") == pytest.approx(stops_min, abs=0.1)
    assert lost.pop("Standing") == pytest.approx(standing_min, abs=0.1)
    assert lost.pop("Charge in hand") == pytest.approx(slow_min, abs=1.5)
    assert max(map(abs, lost.values())) < 1.5
