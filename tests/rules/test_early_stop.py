"""The American rule that a team may stop up to 15 minutes early, and start as much earlier."""

import pandas as pd
import pytest

import strategy
from tests.toy import daylight, event_times

EARLY = {"race.overrun": {"max_minutes": 30, "grace_minutes": 30, "penalty": 1, "early_minutes": 15}}


@pytest.mark.parametrize(("camp_km", "stops", "starts"), [(500, "16:45", "07:45"), (530, "16:50", "07:50")])
def test_a_car_in_camp_starts_as_much_earlier_as_it_stopped(toy, camp_km, stops, starts):
    case = toy(EARLY | {"plan.camp_km": {"1": camp_km}}, km=600)
    result = strategy.simulate(case, speed_kmh=60)
    assert event_times(result, "camp") == [f"22 {stops}:00"]
    assert event_times(result, "start")[1] == f"23 {starts}:00"
    idle_min = max(525 - camp_km, 0)
    assert result.race_time_h * 60 == pytest.approx(600 + idle_min)
    assert result.summary["time_budget"]["stopping_early_min"] == pytest.approx(idle_min)
    assert result.summary["time_budget"]["late_starts_min"] == pytest.approx(0, abs=1e-4)
    assert strategy.simulate(case, result.plan).race_time_h == pytest.approx(result.race_time_h)


def test_a_finish_before_the_day_opens_is_timed(toy):
    plan = pd.DataFrame({"end_km": [525, 530], "speed_kmh": 60, "camp_day": [1, None]})
    result = strategy.simulate(toy(EARLY, km=530), plan)
    assert (event_times(result, "finish"), result.race_time_h * 60) == (["23 07:50:00"], pytest.approx(530))


def test_the_end_of_a_stage_earns_no_early_start(toy):
    stage = {"name": "A", "km": 500, "minutes": 0, "kind": "stage", "day": 1}
    result = strategy.simulate(toy(EARLY | {"race.stops": [stage]}, km=600), speed_kmh=60)
    assert event_times(result, "start")[1] == "23 08:00:00"


@pytest.mark.slow
@pytest.mark.parametrize("camp_km", [520, 640, 690, 720])
def test_the_rule_never_makes_the_best_plan_slower(toy, camp_km):
    keys = EARLY | {"plan.camp_km": {"1": camp_km}, "car.max_speed_kmh": 90}
    with_it = strategy.plan(toy(keys, km=1100, ghi=daylight))
    without = strategy.plan(toy(keys | {"race.overrun.early_minutes": 0}, km=1100, ghi=daylight))
    assert (with_it.status, with_it.summary["converged"]) == ("finished", True)
    gain_min = (without.race_time_h - with_it.race_time_h) * 60
    assert -0.05 < gain_min < 15.05
    assert gain_min > 5 or camp_km > 520


def test_a_replan_from_camp_takes_the_early_stop_as_a_negative_overrun(toy):
    position = {"km": 500, "time": "day 1 20:00", "soc": 0.8}
    result = strategy.replan(toy(EARLY, km=600), **position, overrun_min=-15)
    assert event_times(result, "start") == ["23 07:45:00"]
    with pytest.raises(strategy.InputError, match="from -15 to 120"):
        strategy.replan(toy(EARLY, km=600), **position, overrun_min=-16)
    with pytest.raises(strategy.InputError, match="from 0 to 120"):
        strategy.replan(toy(km=600), **position, overrun_min=-1)


def test_the_rule_needs_an_overrun_that_moves_the_next_start(toy):
    with pytest.raises(strategy.InputError, match="early_minutes: moves the next start"):
        toy(EARLY | {"race.overrun.served": "next_stop"})
