"""The time that a real race loses, and the rest of its rules: each by hand, and then in a plan."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.real_runs import brunel_2025
from strategy import InputError, plan, replan, simulate
from tests.conftest import SHARED, needs_shared
from tests.toy import PACK_WH, cruise_w, daylight, driving, event_times

STOP = {"name": "Town", "km": 100, "minutes": 30}
LIMIT = {"kmh": 50, "where_limit_kmh": 100}


def test_slow_zones_cost_what_they_add_to_the_cruise(toy):
    zones = [{"from_km": 50, "to_km": 60, "kmh": 40}, {"from_km": 200, "to_km": 206, "kmh": 60, "kind": "road_works"}]
    result = simulate(toy({"race.slow_zones": zones}), speed_kmh=80)
    minutes = result.summary["time_budget"]
    assert (minutes["cruising_min"], minutes["towns_min"], minutes["road_works_min"]) == pytest.approx((225, 7.5, 1.5))
    assert result.race_time_h * 60 == pytest.approx(234)
    assert not any("limit" in note for note in result.summary["warnings"])


def test_a_plan_spends_what_a_slow_zone_saves(toy):
    free, slowed = plan(toy()), plan(toy({"race.slow_zones": [{"from_km": 50, "to_km": 150, "kmh": 40}]}))
    rows = slowed.plan
    assert rows.speed_kmh[(rows.start_km >= 50) & (rows.end_km <= 150)].max() == 40
    assert rows.speed_kmh.iloc[-1] > free.plan.speed_kmh.iloc[-1] + 10


def test_a_stop_takes_its_extra_minutes_and_its_penalty(toy):
    stops = [STOP | {"penalty_minutes": 30}, {"name": "Swap", "km": 200, "minutes": 5, "kind": "driver_change"}]
    result = simulate(toy({"race.stops": stops, "race.stop_extra_minutes": 3}), speed_kmh=75)
    minutes = result.summary["time_budget"]
    assert (minutes["stops_min"], minutes["stops_beyond_the_rule_min"], minutes["penalties_min"]) == (35, 3, 30)
    assert event_times(result, "leave")[0] == "22 10:23:00"
    assert result.race_time_h * 60 == pytest.approx(240 + 68)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"race.stops.0.penalty_minutes": 60}, {"race.stop_extra_minutes": 60}])
def test_the_sun_of_a_longer_stop_is_spent_on_speed(toy, keys):
    short, long = plan(toy({"race.stops": [STOP]})), plan(toy({"race.stops": [STOP]} | keys))
    assert short.race_time_h + 0.5 < long.race_time_h < short.race_time_h + 0.9


def test_the_allowance_adds_time_and_sun_but_no_driving(toy):
    result = simulate(toy({"race.unplanned_minutes_per_hour": 3}), speed_kmh=75)
    assert result.race_time_h == pytest.approx(4 * 1.05)
    assert result.summary["time_budget"]["unplanned_stops_min"] == pytest.approx(12)
    assert result.summary["finish_soc"] == pytest.approx(1 - (cruise_w(75) * 4 - 500 * 4.2) / PACK_WH)
    assert abs(result.summary["energy_budget"]["imbalance_wh"]) < 1e-6


def test_the_allowance_does_not_soften_a_limit_and_only_what_is_ahead_counts(toy):
    case = toy({"race.unplanned_minutes_per_hour": 12, "car.battery.max_discharge_a": 3})
    result = plan(case)
    assert cruise_w(result.plan.speed_kmh.max()) == pytest.approx(500 + 300, rel=1e-3)
    row = result.plan.iloc[14]
    again = replan(case, row.start_km, row.start_time, row.soc_start)
    assert again.race_time_h == pytest.approx(result.race_time_h, abs=1e-3)
    assert again.summary["now"]["wait_until"] is None


def test_simulate_reports_the_minimum_speed_only_on_the_open_road(toy):
    case = toy({"race.min_speed": LIMIT}, limit=lambda km: np.where(km < 100, 80, 110))
    result = simulate(case, speed_kmh=45)
    (breach,) = result.summary["limits_broken"]
    assert (result.status, breach["limit"], breach["km"]) == ("limit_broken", "min_speed", 100)
    assert "50 km/h for 200 km" in breach["message"]
    assert simulate(case, pd.DataFrame({"end_km": [100, 300], "speed_kmh": [45, 50]})).status == "finished"


def test_the_planner_stands_rather_than_go_under_the_minimum_speed(toy):
    weak = {"plan.start_soc": 0.15, "plan.min_speed_kmh": 20}
    free, ruled = plan(toy(weak, km=150, ghi=220)), plan(toy(weak | {"race.min_speed": LIMIT}, km=150, ghi=220))
    assert free.plan.speed_kmh.max() < 50 <= ruled.plan.speed_kmh.min()
    assert ruled.summary["stands"]
    assert ruled.race_time_h > free.race_time_h


def test_no_charge_is_taken_in_the_forbidden_hours_though_the_load_goes_on(toy):
    keys = {"race.no_charging_hours": ["19:00", "06:30"], "car.aux_w": 20, "plan.start_soc": 0.5}
    result = simulate(toy(keys, km=500, ghi=220), speed_kmh=50)
    dusk, dawn = result.days.end_soc[0], result.days.start_soc[1]
    assert (dawn - dusk) * PACK_WH == pytest.approx(220 * 3.5 - 20 * 15)
    ruled, free = (plan(toy(given, km=800, ghi=220)) for given in (keys, keys | {"race.no_charging_hours": None}))
    assert ruled.race_time_h > free.race_time_h + 0.5


def test_a_start_position_starts_later_and_can_miss_a_closing_time(toy):
    assert event_times(simulate(toy({"race.start_position": 22}), speed_kmh=75), "start") == ["22 08:21:00"]
    tight = {"race.stops": [STOP | {"closes": "day 1 09:20"}]}
    pole, back = plan(toy(tight, ghi=0)), plan(toy(tight | {"race.start_position": 22}, ghi=0))
    assert back.plan.speed_kmh[0] == pytest.approx(100 * 60 / 59, rel=0.003)
    assert pole.plan.speed_kmh[0] < 96


def test_an_array_over_the_limit_is_said(toy):
    assert "5 m2, of 4 allowed" in toy({"race.array_limit_m2": 4}).notes[0]
    assert "array" not in toy({"race.array_limit_m2": 5}).notes[0]


def test_the_grid_charges_at_its_power_from_the_close_to_the_start(toy):
    result = simulate(toy({"race.grid_charge_w": 100}, km=500, ghi=0), speed_kmh=50)
    assert (result.days.start_soc[1] - result.days.end_soc[0]) * PACK_WH == pytest.approx(1500)
    assert result.summary["energy_budget"]["grid_wh"] == pytest.approx(1500)
    assert driving(result).grid_w.max() == 0


def test_with_the_grid_each_day_is_driven_to_the_floor(toy):
    world = {"km": 1100, "ghi": lambda km, hour: daylight(km, hour) / 3}
    plugged, free = plan(toy({"race.grid_charge_w": 2400}, **world)), plan(toy(**world))
    assert plugged.days.end_soc[0] == pytest.approx(0.1, abs=0.003)
    assert plugged.days.start_soc[1] == pytest.approx(1)
    assert plugged.race_time_h < free.race_time_h - 2
    assert abs(plugged.summary["energy_budget"]["imbalance_wh"]) < 1


@pytest.mark.parametrize(("km", "score", "leaves"), [(100, 72, "22 10:20:00"), (450, 8, "23 08:00:00")])
def test_the_design_hold_follows_its_stop_and_ends_by_the_next_morning(toy, km, score, leaves):
    keys = {"race.stops": [STOP | {"km": km}], "race.design_hold": {"stop": "Town", "score": score, "best_score": 80}}
    result = simulate(toy(keys, km=600, ghi=800), speed_kmh=75)
    assert event_times(result, "leave") == [leaves]
    assert result.summary["time_budget"]["design_hold_min"] == pytest.approx(30 if km == 100 else 150)


def test_a_hold_that_lasts_the_day_is_not_hurried_to(toy):
    keys = {"race.stops": [STOP | {"km": 450}], "race.design_hold": {"stop": "Town", "score": 8, "best_score": 80}}
    result = plan(toy(keys, km=800, ghi=lambda km, hour: daylight(km, hour) / 3))
    assert event_times(result, "leave") == ["23 08:00:00"]
    assert result.stops.arrival_time[0].hour == 16
    with pytest.raises(InputError, match="Its stops are: Town"):
        toy(keys | {"race.design_hold.stop": "Twon"})


def test_the_time_budget_adds_up(toy):
    stop = STOP | {"opens": "day 1 10:00"}
    case = toy({"race.stops": [stop], "race.overrun.max_minutes": 20}, km=700, ghi=900)
    result = simulate(case, pd.DataFrame({"end_km": [700], "speed_kmh": [75], "day": [1], "overrun_min": [13]}))
    minutes = {line: value for line, value in result.summary["time_budget"].items() if value}
    assert minutes == pytest.approx({"cruising_min": 560, "stops_min": 30, "waiting_min": 40, "late_starts_min": 3})


@needs_shared
def test_the_2025_winner_is_at_every_stop_within_15_minutes():
    result, arrivals = brunel_2025(SHARED)
    assert result.status == "finished"
    assert len(arrivals) == 10
    assert all(abs(ours - theirs) < pd.Timedelta(minutes=15) for _, theirs, ours in arrivals)
