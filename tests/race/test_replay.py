import numpy as np
import pandas as pd
import pytest

from benchmarks.races import random_race
from strategy import InputError, load_case, simulate
from tests.toy import SAGGING, daylight, driving, event_times


def overrunning(minutes, km=700):
    return pd.DataFrame({"end_km": [km], "speed_kmh": [60], "day": [1], "overrun_min": [minutes]})


@pytest.mark.parametrize(("minutes", "start", "penalty_min"), [(7, "08:07", 0), (13, "08:16", 3)])
def test_an_overrun_delays_the_next_start(toy, minutes, start, penalty_min):
    result = simulate(toy({"race.overrun.max_minutes": 30}, km=700), overrunning(minutes))
    assert event_times(result, "start")[1] == f"23 {start}:00"
    assert result.race_time_h == pytest.approx((700 + penalty_min) / 60)


def test_an_overrun_ends_at_sunset(toy):
    result = simulate(toy({"race.overrun.max_minutes": 120}, km=700), overrunning(120))
    assert "22 18:33:00" < event_times(result, "camp")[0] < "22 18:40:00"


def test_an_overrun_that_the_race_forbids_is_refused(toy):
    with pytest.raises(InputError, match=r"race\.overrun\.max_minutes"):
        simulate(toy(km=700), overrunning(5))


def test_an_early_car_waits_for_the_stop_to_open_even_overnight(toy):
    result = simulate(
        toy({"race.stops": [{"name": "A", "km": 60, "minutes": 30, "opens": "day 2 09:00"}]}), speed_kmh=60
    )
    assert event_times(result, "leave") == ["23 09:30:00"]


def test_a_missed_stop_ends_the_race(toy):
    result = simulate(
        toy({"race.stops": [{"name": "A", "km": 120, "minutes": 30, "closes": "day 1 09:59"}]}), speed_kmh=60
    )
    assert (result.status, result.race_time_h, result.summary["distance_km"]) == ("stop_missed", None, 120)
    assert result.stops.margin_min[0] == pytest.approx(-1)


def test_arriving_exactly_at_the_close(toy):
    assert event_times(simulate(toy(km=540), speed_kmh=60), "finish") == ["22 17:00:00"]
    result = simulate(toy({"race.stops": [{"name": "A", "km": 540, "minutes": 30}]}, km=600), speed_kmh=60)
    assert event_times(result, "leave") == ["23 08:30:00"]


@pytest.mark.parametrize(
    ("keys", "limit", "column", "most"),
    [
        ({"car.battery.max_discharge_a": 10}, "pack_current", "pack_a", 10),
        ({"car.drive.max_power_w": 1200}, "drive_power", "drive_w", 1200),
        ({"car.drive.kmh_per_volt": 0.8}, "bus_voltage", "speed_kmh", 80),
    ],
)
def test_the_car_slows_for_a_limit_and_says_so(toy, keys, limit, column, most):
    result = simulate(toy(keys, km=100), speed_kmh=120)
    assert result.status == "limit_broken"
    assert [breach["limit"] for breach in result.summary["limits_broken"]] == [limit]
    assert 0.9 * most < driving(result)[column].max() <= most


def test_at_the_floor_the_car_goes_on_at_the_speed_of_the_sun(toy):
    result = simulate(toy({"plan.start_soc": 0.2}), speed_kmh=120)
    assert result.status == "limit_broken"
    assert result.summary["min_soc"] >= 0.1
    assert result.summary["average_speed_kmh"] == pytest.approx(65, abs=3)


def test_after_an_under_voltage_cut_the_car_waits_for_the_release(toy):
    keys = SAGGING | {"plan.min_soc": 0, "car.battery.protection": {"under_v": 90, "under_release_v": 100}}
    result = simulate(toy(keys, km=500, ghi=lambda km, hour: np.where(hour % 24 > 15, 900.0, 0.0)), speed_kmh=110)
    cut = result.events[result.events.event == "pull_over"].iloc[0]
    resumed = result.trace.soc.shift()[(result.trace.time > cut.time) & (result.trace.activity == "driving")]
    assert cut["name"] == "under_voltage"
    assert cut.soc < 0.27
    assert resumed.iloc[0] >= 0.5


def test_after_an_over_voltage_cut_charging_waits_for_the_release(toy):
    keys = SAGGING | {"plan.start_soc": 0.7, "car.battery.protection": {"over_v": 114, "over_release_v": 108}}
    plan = pd.DataFrame({"end_km": [60, 100, 140, 200, 260], "speed_kmh": [40, 100, 40, 140, 40]})
    result = simulate(toy(keys, km=260, ghi=1000), plan)
    cut, resumed = (result.events[result.events.event == kind].iloc[0] for kind in ("charge_cut", "charge_resumed"))
    between = result.trace[(result.trace.time > cut.time) & (result.trace.time <= resumed.time)]
    assert result.trace.pack_v.max() <= 114.1
    assert between.pack_a.min() == 0
    assert resumed.distance_km > 140
    assert resumed.soc <= 0.7


def test_the_array_is_tilted_at_control_stops_but_not_driver_changes(toy):
    def gain(kind):
        keys = {"car.array.max_tilt_deg": 80, "weather.source": "clear-sky", "plan.start_soc": 0.5}
        events = simulate(
            toy(keys | {"race.stops": [{"name": "A", "km": 10, "minutes": 30, "kind": kind}]}), speed_kmh=60
        ).events
        return events.soc[events.event == "leave"].item() - events.soc[events.event == "arrive"].item()

    assert gain("control") > 1.8 * gain("driver_change") > 0


def test_a_missed_target_is_reported_but_breaks_no_limit(toy):
    result = simulate(toy({"plan.day_end_soc": {1: 0.2}, "plan.finish_soc": 1.0}, km=900, ghi=daylight), speed_kmh=80)
    assert result.status == "finished"
    assert sum("misses its target" in warning for warning in result.summary["warnings"]) == 2


@pytest.mark.parametrize("seed", range(30))
def test_the_energy_budget_closes(tmp_path, seed):
    case = load_case(random_race(seed, tmp_path, longest_km=1500))
    budget = simulate(case, speed_kmh=45 + 17 * seed % 80).summary["energy_budget"]
    sources = budget.pop("sun_wh") + budget.pop("pack_wh")
    budget.pop("imbalance_wh")
    assert sum(budget.values()) == pytest.approx(sources, rel=1e-3)
    assert min(budget[name] for name in ("aux_wh", "pack_loss_wh", "chopper_loss_wh", "spilled_wh")) > -1e-6
