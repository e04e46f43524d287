"""Each of these has happened in a public tool."""

import numpy as np
import pandas as pd
import pytest

from strategy import NoLegalPlan, load_case, plan, simulate
from tests.toy import PACK_WH, cruise_w, daylight, driving, event_times, write_case


def test_no_driving_outside_legal_hours(toy):
    result = plan(toy({"race.start": "2027-08-22T06:30:00"}, km=1200, ghi=daylight))
    for column in ("start_time", "end_time"):
        hour = result.plan[column].dt.hour + result.plan[column].dt.minute / 60
        assert hour.between(8, 17).all()
    assert (result.plan.start_time.dt.day == result.plan.end_time.dt.day).all()
    assert list(result.plan.day.unique()) == [1, 2]


def test_speed_limits_are_optimized_with_not_applied_afterwards(toy):
    result = plan(toy(ghi=0, limit=lambda km: np.where(km < 150, 50, 130)))
    # Capping a free optimum would leave the energy saved in town unspent.
    assert result.summary["finish_soc"] == pytest.approx(0.1, abs=5e-4)
    assert result.plan.speed_kmh[result.plan.end_km <= 150].max() == 50
    assert result.plan.speed_kmh[result.plan.end_km > 150].min() > plan(toy(ghi=0)).plan.speed_kmh.max() + 10


def test_a_control_stop_is_not_served_overnight(toy):
    result = simulate(toy({"race.stops": [{"name": "Late", "km": 530, "minutes": 30}]}, km=600), speed_kmh=60)
    assert event_times(result, "arrive") == ["22 16:50:00"]
    assert event_times(result, "leave") == ["23 08:20:00"]
    assert result.race_time_h == pytest.approx(10.5)


@pytest.mark.parametrize("start", ["2027-08-22T08:00:00", "2027-08-21T22:30:00Z"])
def test_the_sun_peaks_at_solar_noon_whatever_the_zone_is_written_in(toy, start):
    trace = simulate(toy({"weather.source": "clear-sky", "race.start": start}, km=100), speed_kmh=12).trace
    peak = trace.time[trace.sun_w.idxmax()]
    # 131 E is 46 minutes behind the zone's meridian, and the equation of time adds 3.
    assert abs(peak - pd.Timestamp("2027-08-22 12:49+09:30")) < pd.Timedelta(minutes=15)


def test_kmh_is_not_taken_for_metres_a_second(toy):
    result = simulate(toy(km=100, ghi=0), speed_kmh=72)
    assert result.summary["energy_budget"]["aero_wh"] == pytest.approx(
        0.5 * 1.184 * 0.1 * 20**2 * 100_000 / 3600, rel=1e-3
    )
    assert result.race_time_h == pytest.approx(100 / 72)


def test_nothing_moves_while_parked(toy):
    case = toy({"race.stops": [{"name": "Hill", "km": 102, "minutes": 30}]}, km=700, height=lambda km: km)
    trace = simulate(case, speed_kmh=60).trace
    change = trace[["distance_km", "elevation_m"]].diff()[trace.activity != "driving"].dropna()
    assert len(change) > 100
    assert (change == 0).all().all()


def test_a_descent_regenerates(toy):
    case = toy(
        {"car.drive.regen_efficiency": 0.7, "plan.start_soc": 0.5}, km=50, ghi=0, height=lambda km: 2000 - 40 * km
    )
    gained_wh = (simulate(case, speed_kmh=50).summary["finish_soc"] - 0.5) * PACK_WH
    assert gained_wh == pytest.approx(-0.7 * cruise_w(50, slope=-0.04))
    assert gained_wh > 500


def test_full_cloud_is_not_zero_sun(toy):
    keys = {
        "car.array.reflection_loss": True,
        "car.array.max_tilt_deg": 80,
        "race.stops": [{"name": "A", "km": 150, "minutes": 30}],
    }
    trace = simulate(toy(keys, ghi=120), speed_kmh=60).trace[1:]
    assert trace.sun_w.between(105, 125).all()


def test_fractions_of_a_second_stay_on_the_clock(toy):
    result = simulate(toy({"plan.segment_km": 0.1}), speed_kmh=77.7)
    assert result.race_time_h * 3600 == pytest.approx(300 / 77.7 * 3600, abs=0.01)


def test_hours_and_stops_need_not_be_whole(toy):
    keys = {"race.drive_hours": ["08:10", "16:55"], "race.first_day_hours": ["08:31:30", "15:45"]}
    keys["race.stops"] = [{"name": "A", "km": 10, "minutes": 7.25}]
    result = simulate(toy(keys, km=1000), speed_kmh=60)
    assert event_times(result, "start") == ["22 08:31:30", "23 08:10:00", "24 08:10:00"]
    assert result.days.distance_km.tolist() == pytest.approx([426.25, 525, 48.75])
    assert result.race_time_h == pytest.approx(1000 / 60 + 7.25 / 60)


@pytest.mark.parametrize("floor", [0.0, 0.1])
def test_a_pack_at_its_floor_makes_no_energy(toy, floor):
    result = simulate(toy({"plan.min_soc": floor, "car.aux_w": 20}, km=1000, ghi=0), speed_kmh=100)
    budget = result.summary["energy_budget"]
    assert result.status == "out_of_time"
    assert budget["aero_wh"] + budget["rolling_wh"] + budget["aux_wh"] == pytest.approx(budget["pack_wh"])
    assert budget["pack_wh"] <= PACK_WH + 1e-6
    assert driving(result).soc.min() >= floor
    assert result.summary["limits_broken"][0]["limit"] == "floor"


@pytest.mark.slow
def test_an_infeasible_race_is_not_printed_as_done(toy, run, tmp_path):
    with pytest.raises(NoLegalPlan):
        plan(toy({"race.days": 1}, km=1200))
    done = run("plan", tmp_path / "toy.toml", "--set", "race.days=1", "--out", "out")
    assert (done.code, done.out) == (3, "")
    assert not (tmp_path / "out").exists()


def test_an_unconverged_plan_says_so():
    result = plan(load_case("bwsc-2027", {"plan.time_limit_s": 1e-6}))
    assert result.status == "finished"
    assert result.summary["converged"] is False
    assert any("before it converged" in warning for warning in result.summary["warnings"])


def test_a_full_pack_says_that_sun_is_spilled(run, tmp_path):
    done = run("simulate", write_case(tmp_path, km=120, ghi=1000), "--speed", 60, "--out", "out")
    assert f"{2 * (1000 - cruise_w(60)):.0f} Wh of sun is spilled" in done.out
    trace = pd.read_csv("out/trace.csv")[1:]
    assert (trace.soc == 1).all()
    assert trace.spilled_w.to_numpy() == pytest.approx(1000 - cruise_w(60))
    assert "spill" in pd.read_csv("out/events.csv").event.tolist()
