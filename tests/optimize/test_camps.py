"""Days that end at listed camps."""

import itertools

import numpy as np
import pytest

from strategy import InputError, NoLegalPlan, load_case, plan, replan, simulate
from tests import toy


def camps(*kms):
    return [{"name": f"Camp {km}", "km": km} for km in kms]


@pytest.fixture(scope="module")
def race(tmp_path_factory):
    """Three short days, the second under cloud."""

    def ghi(km, hour):
        return toy.daylight(km, hour) * np.where(hour // 24 == 1, 0.3, 0.6)

    path = toy.write_case(tmp_path_factory.mktemp("camps"), km=700, ghi=ghi, days=4)
    short_days = {"race.drive_hours": ["10:00", "13:00"], "car.max_speed_kmh": 110, "plan.min_speed_kmh": 50}
    return lambda keys=None: load_case(path, short_days | (keys or {}))


@pytest.mark.slow
def test_the_chosen_camps_are_the_best_of_every_combination(race):
    first, second = (215, 250, 296), (470, 505, 548, 600)
    keys = {"race.overrun.max_minutes": 15}
    hours = {}
    for pair in itertools.product(first, second):
        try:
            hours[pair] = plan(race(keys | {"plan.camp_km": dict(enumerate(pair, 1))})).race_time_h
        except NoLegalPlan as refusal:
            assert refusal.binding == "camp"
    result = plan(race(keys | {"race.camps": camps(*first, *second)}))
    assert tuple(result.days.end_km[:2]) == min(hours, key=hours.get)
    assert result.race_time_h == pytest.approx(min(hours.values()), abs=0.1 / 60)
    assert result.race_time_h > plan(race(keys)).race_time_h
    for choice in result.summary["camps"]:
        kept = [pair for pair in hours if pair[choice["day"] - 1] == choice["km"]]
        kept = [pair for pair in kept if choice["day"] == 1 or pair[0] == result.days.end_km[0]]
        cost_min = (min(map(hours.get, kept)) - result.race_time_h) * 60 if kept else None
        assert choice["cost_min"] == pytest.approx(cost_min, abs=0.2)


def test_a_camp_beyond_the_close_is_reached_in_the_overrun_and_paid_for(race):
    case = race({"race.camps": camps(100, 341, 560), "race.overrun.max_minutes": 15, "car.cda_m2": 0.02})
    result = plan(case)
    # 341 km at 110 km/h take 186 min.
    assert toy.event_times(result, "camp")[0] == "22 13:06:00"
    assert toy.event_times(result, "start")[1] == "23 10:06:00"
    assert simulate(case, result.plan).race_time_h == result.race_time_h


def test_one_speed_stops_early_at_the_last_camp_that_it_reaches(race):
    result = simulate(race({"race.camps": camps(150, 200, 220, 400, 410, 590)}), speed_kmh=70)
    assert list(result.days.end_km) == [200, 410, 590, 700]
    assert toy.event_times(result, "pull_in")[0] == "22 12:51:26"
    assert result.race_time_h == pytest.approx(9 + 110 / 70)
    assert result.status == "finished"


def test_a_plan_that_falls_short_of_its_camp_says_so(race):
    rows = plan(race({"race.camps": camps(280, 520)})).plan
    result = simulate(race(), rows.assign(speed_kmh=70))
    assert result.status == "limit_broken"
    assert "70.0 km short of its camp" in result.summary["limits_broken"][0]["message"]


def test_a_camp_at_a_stop_serves_the_stop_once(race):
    stop = [{"name": "Town", "km": 280, "minutes": 30}]
    result = plan(race({"race.stops": stop, "race.camps": camps(280.1, 500)}))
    assert result.status == "finished"
    assert list(result.days.end_km[:2]) == [280, 500]
    assert len(toy.event_times(result, "arrive")) == 1


def test_a_day_with_no_camp_in_reach_ends_at_the_roadside_and_says_so(race):
    result = plan(race({"race.camps": camps(520)}))
    assert result.days.end_km[1] == 520
    assert any("day 1, so it ends at the roadside" in note for note in result.summary["warnings"])


def test_camp_at_km_from_the_road(race):
    state = {"km": 100, "time": "day 1 11:05", "soc": 0.8}
    free, told = replan(race(), **state), replan(race(), **state, camp=240)
    assert told.summary["now"]["camp"]["end_km"] == 240
    given_up = next(choice for choice in told.summary["camps"] if not choice["chosen"])
    assert given_up["cost_min"] == pytest.approx((free.race_time_h - told.race_time_h) * 60, abs=0.3)
    with pytest.raises(NoLegalPlan, match="cannot get there that day"):
        replan(race(), **state, camp=400)
    with pytest.raises(InputError, match="not between the car"):
        replan(race(), **state, camp=50)


def test_camping_where_the_car_is(race):
    result = replan(race(), km=250, time="day 1 12:40", soc=0.6, camp=250)
    assert result.summary["now"]["wait_until"].startswith("2027-08-23T10:00")


@pytest.mark.slow
def test_a_hedged_plan_still_ends_at_camps(race):
    result = plan(race({"race.camps": camps(*range(200, 690, 20)), "plan.risk": 0.2, "plan.members": 3}))
    assert all(km % 20 == 0 for km in result.days.end_km)
    assert result.summary["hedge"]["chance"] <= 0.2
