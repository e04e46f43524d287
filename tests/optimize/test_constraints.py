"""For each constraint, a race in which the free plan breaks it, and the constrained plan rides on it."""

import numpy as np
import pytest

from strategy import plan, simulate
from tests.toy import SAGGING, daylight, driving, event_times


def hills(km):
    return 100 * (km % 20 == 10)


def both(toy, base, rule, **world):
    free, held = plan(toy(base, **world)), plan(toy(base | rule, **world))
    assert held.status == "finished"
    assert held.race_time_h > free.race_time_h + 1e-3
    return free, held


def test_floor(toy):
    _, held = both(toy, {}, {"plan.min_soc": 0.4})
    assert held.summary["min_soc"] == pytest.approx(0.4, abs=5e-4)


def test_the_floor_binds_before_dawn_not_at_dusk(toy):
    def sun(km, hour):
        return np.where(hour < 24, 0.2 * daylight(km, hour), np.where(hour > 30, 2000.0, 0.0))

    held = plan(toy({"car.aux_w": 40}, km=1100, ghi=sun))
    lowest = held.trace.loc[held.trace.soc[held.trace.time <= held.days.start_time[1]].idxmin()]
    assert held.summary["day_end_soc"][0] > 0.17
    assert lowest.soc == pytest.approx(0.1, abs=1e-3)
    assert f"{lowest.time:%d %H}" == "23 06"


def test_finish_soc(toy):
    _, held = both(toy, {}, {"plan.finish_soc": 0.5})
    assert held.summary["finish_soc"] == pytest.approx(0.5, abs=5e-4)


@pytest.mark.parametrize("target", [0.15, 0.9])
def test_day_end_target_from_either_side(toy, target):
    _, held = both(toy, {}, {"plan.day_end_soc": {1: target}}, km=1400, ghi=daylight)
    assert held.summary["day_end_soc"][0] == pytest.approx(target, abs=1e-3)


def test_a_target_is_reached_by_driving_not_by_waste(toy):
    held = plan(toy({"plan.day_end_soc": {1: 0.15}}, km=1400, ghi=daylight))
    first_day = held.plan[held.plan.day == 1].speed_kmh[:-1]  # The last segment is shared with day 2.
    assert first_day.max() - first_day.min() < 1
    assert held.summary["energy_budget"]["spilled_wh"] == 0


def test_the_ceiling_makes_the_car_use_sun_that_would_spill(toy):
    case = toy(km=600, ghi=lambda km, hour: np.where(km <= 200, 1500.0, 0.0))
    held = plan(case)
    steady = simulate(case, speed_kmh=held.summary["steady_speed_kmh"])
    assert held.summary["energy_budget"]["spilled_wh"] < 0.02 * steady.summary["energy_budget"]["spilled_wh"]
    assert held.plan.speed_kmh.iloc[0] > held.plan.speed_kmh.iloc[-1] + 10


@pytest.mark.parametrize(
    ("base", "key"),
    [
        ({}, "car.battery.max_discharge_a"),
        ({"car.chopper": {"efficiency": 0.98, "bus_voltage_v": 150}}, "car.chopper.max_discharge_a"),
    ],
)
def test_discharge_current(toy, base, key):
    free, held = both(toy, base, {key: 17}, height=hills)
    assert free.trace.pack_a.max() > 20
    assert held.trace.pack_a.max() == pytest.approx(17, rel=2e-3)
    assert held.trace.pack_a.max() <= 17


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "key"),
    [
        ({}, "car.battery.max_charge_a"),
        ({"car.chopper": {"efficiency": 0.98, "bus_voltage_v": 150}}, "car.chopper.max_charge_a"),
    ],
)
def test_charge_current(toy, base, key):
    world = {"km": 600, "ghi": lambda km, hour: np.where(km <= 200, 1800.0, 0.0)}
    free, held = both(toy, base | {"plan.start_soc": 0.6}, {key: 2}, **world)
    assert free.trace.pack_a.min() < -5
    assert held.trace.pack_a.min() == pytest.approx(-2)
    assert held.plan.speed_kmh.iloc[0] > free.plan.speed_kmh.iloc[0] + 5


def test_a_sagging_bus_caps_speed(toy):
    _, held = both(toy, SAGGING, {"car.drive.kmh_per_volt": 1.0})
    ratio = driving(held).speed_kmh / driving(held).pack_v
    assert 0.99 < ratio.max() <= 1
    assert held.plan.speed_kmh.iloc[0] > held.plan.speed_kmh.iloc[-1] + 15


def test_a_chopper_caps_speed_at_its_steady_bus(toy):
    base = SAGGING | {"car.chopper": {"efficiency": 0.98, "bus_voltage_v": 90}}
    _, held = both(toy, base, {"car.drive.kmh_per_volt": 1.0})
    assert held.race_time_h == pytest.approx(300 / 90)


def test_drive_power(toy):
    _, held = both(toy, {}, {"car.drive.max_power_w": 2200}, height=hills)
    assert 2190 < held.trace.drive_w.max() <= 2200


def test_current_below_the_knee(toy):
    base = {"car.battery.knee_soc": 0.4, "plan.min_soc": 0.1}
    free, held = both(toy, base, {"car.battery.knee_max_discharge_a": 6})
    assert free.trace.pack_a[free.trace.soc < 0.399].max() > 12
    assert 5.9 < held.trace.pack_a[held.trace.soc < 0.399].max() <= 6


def test_under_voltage(toy):
    _, held = both(toy, SAGGING, {"car.battery.protection": {"under_v": 88, "under_release_v": 95}})
    assert 88 <= driving(held).pack_v.min() < 88.5


def test_closing_time(toy):
    stop = {"name": "Gate", "km": 150, "minutes": 10}
    free, held = both(toy, {"race.stops": [stop]}, {"race.stops": [stop | {"closes": "day 1 09:15"}]})
    assert event_times(free, "arrive")[0] > "22 09:18:00"
    assert 0 <= held.stops.margin_min[0] < 0.2


def test_opening_time(toy):
    stop = {"name": "Gate", "km": 150, "minutes": 10}
    free, held = both(toy, {"race.stops": [stop]}, {"race.stops": [stop | {"opens": "day 1 10:30"}]})
    assert "22 10:29:00" < event_times(held, "arrive")[0] <= "22 10:30:05"  # It saves charge rather than wait.
    assert held.plan.speed_kmh.iloc[-1] > free.plan.speed_kmh.iloc[-1] + 10


def test_minimum_speed(toy):
    # All the sun is in the first 100 km, so the best plan lingers there.
    world = {"km": 600, "ghi": lambda km, hour: np.where(km <= 100, 1500.0, 0.0)}
    free, held = both(
        toy, {"plan.start_soc": 0.4, "car.battery.cell.capacity_ah": 200}, {"plan.min_speed_kmh": 80}, **world
    )
    assert free.plan.speed_kmh.min() < 75
    assert held.plan.speed_kmh.min() == 80


def test_the_floor_defaults_to_the_knee_and_the_reserve_opens_on_the_last_day_only(toy):
    base = {"plan.min_soc": None, "car.battery.knee_soc": 0.3}
    world = {"km": 1100, "ghi": lambda km, hour: daylight(km, hour) * np.where(hour < 24, 0.2, 1.0)}
    kept, opened = plan(toy(base, **world)), plan(toy(base | {"plan.finish_soc": 0.0}, **world))
    assert kept.summary["min_soc"] == pytest.approx(0.3, abs=5e-4)
    assert opened.summary["finish_soc"] == pytest.approx(0.0, abs=5e-4)
    assert opened.trace.soc[opened.trace.time < opened.days.start_time.iloc[-1]].min() == pytest.approx(0.3, abs=5e-4)
    assert opened.race_time_h < kept.race_time_h - 0.1


def test_impound_hours(toy):
    _, held = both(toy, {}, {"race.impound_hours": ["17:30", "07:30"]}, km=1400, ghi=daylight)
    sealed = held.trace[held.trace.activity == "impounded"]
    assert sealed.soc.nunique() == 1
    assert f"{sealed.time.iloc[-1]:%H:%M}" == "07:30"


def test_the_voltage_ceiling_tapers_the_charge(toy):
    base = SAGGING | {"car.battery.cell.resistance_ohm": 1.0, "plan.day_end_soc": {1: 0.8}}
    _, held = both(toy, base, {"car.battery.cell.max_v": 116}, km=1200, ghi=daylight)
    assert held.trace.pack_v[held.trace.pack_a < 0].max() == pytest.approx(116, abs=0.05)


def test_the_overrun_is_used_when_it_pays_and_only_if_allowed(toy):
    # No sun after the close, and plenty in the morning: better to drive late and charge longer tomorrow.
    world = {"km": 1200, "ghi": lambda km, hour: np.where((hour % 24 >= 7) & (hour % 24 <= 16), 700.0, 0.0)}
    keys = {"car.array.max_tilt_deg": 90, "race.overrun.max_minutes": 10}
    allowed, banned = plan(toy(keys, **world)), plan(toy(keys | {"race.overrun.max_minutes": 0}, **world))
    assert event_times(banned, "camp") == ["22 17:00:00"]
    assert event_times(allowed, "camp") == ["22 17:10:00"]
    assert event_times(allowed, "start")[1] == "23 08:10:00"
    assert allowed.race_time_h < banned.race_time_h
    assert simulate(toy(keys, **world), allowed.plan).race_time_h == pytest.approx(allowed.race_time_h, abs=1e-6)


def test_the_overrun_can_make_the_last_day(toy):
    result = plan(toy({"race.days": 1, "race.overrun.max_minutes": 10}, km=545, limit=60))
    assert event_times(result, "finish") == ["22 17:05:00"]
