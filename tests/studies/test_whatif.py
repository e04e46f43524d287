import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError, NoLegalPlan, load_case, plan, replan, simulate, whatif
from strategy.case.members import member_weather
from strategy.studies.ensemble import replay_in_members
from tests.toy import PACK_WH, cruise_w, daylight, event_times, write_case
from tests.weather.test_weather_formats import one_file, replies


def light(case, km, time):
    weather = case.weather
    return weather.at(weather.ghi, np.array([km * 1000.0]), np.array([case.calendar.parse(time)])).item()


def test_changes_compose(toy):
    keys = {"weather.sun_scale": 0.5, "car.array.loss": 0.2, "weather.added_headwind_ms": 2, "weather.wind_factor": 0.5}
    keys["weather.added_wind"] = [{"speed_ms": 1, "from_deg": 180}]
    last = simulate(toy(keys, km=50, wind=4, wind_from=180), speed_kmh=60).trace.iloc[-1]
    assert (last.sun_w, last.drive_w) == pytest.approx((500 * 0.5 * 0.8, cruise_w(60, 2 + 2 + 1)))


def test_a_lost_share_of_the_pack_and_warmer_air(toy):
    result = simulate(toy({"car.battery.loss": 0.5, "weather.added_temp_c": 29.815}, km=60, ghi=0), speed_kmh=60)
    rolling_wh = result.summary["energy_budget"]["rolling_wh"]
    assert (1 - result.summary["finish_soc"]) * PACK_WH / 2 == pytest.approx(
        rolling_wh + (cruise_w(60) - rolling_wh) / 1.1
    )


def test_a_cloud_band_has_a_place_a_time_a_depth_and_a_drift(toy):
    case = toy({"weather.clouds": [{"km": 100, "time": "day 1 10:00", "depth": 0.8, "width_km": 80, "drift_kmh": 25}]})
    seen = [
        light(case, km, time)
        for km, time in ((100, "day 1 10:00"), (140, "day 1 10:00"), (200, "day 1 14:00"), (100, "day 2 10:00"))
    ]
    assert seen == pytest.approx([100, 300, 100, 500], abs=5)


def test_late_weather_moves_the_cloud_but_not_the_sun(toy):
    cloudy = toy(
        {"weather.source": "clear-sky", "weather.clouds": [{"km": 0, "time": "day 1 11:00", "hours": 2, "depth": 0.9}]}
    )
    clear = toy({"weather.source": "clear-sky"})
    times = pd.to_datetime(cloudy.weather.time_s, unit="s", utc=True)
    pd.concat(
        pd.DataFrame({"time": times, "distance_km": km, "ghi": cloudy.weather.ghi[row]})
        for km, row in ((0, 0), (300, -1))
    ).to_csv("sky.csv")
    late = toy({"weather.file": "sky.csv", "weather.late_hours": 4})
    assert [light(late, 0, time) / light(clear, 0, time) for time in ("day 1 11:00", "day 1 15:00")] == pytest.approx(
        [1, 0.1], abs=0.01
    )
    assert light(late, 0, "day 1 20:00") == 0


def test_a_sky_with_no_cloud_is_the_same_early_or_late():
    base, late = (simulate(load_case("bwsc-2027", {"weather.late_hours": hours}), speed_kmh=80) for hours in (0, 6))
    assert late.summary["energy_budget"]["sun_wh"] == pytest.approx(base.summary["energy_budget"]["sun_wh"], rel=5e-4)


def test_a_roadside_delay(toy):
    result = simulate(toy({"race.delays": [{"fraction": 0.2, "minutes": 45}]}), speed_kmh=60)
    assert event_times(result, "leave") == ["22 09:45:00"]


@pytest.mark.slow
def test_each_scenario_is_kept_and_planned_again(toy):
    case = toy({"weather.sun_scale": 0.8}, km=1000, ghi=daylight)
    table = whatif(
        case, {"dull": {"weather.sun_scale": 0.5}, "heavy": {"car.mass_kg": 300}, "hopeless": {"race.days": 1}}
    ).scenarios.set_index("scenario")
    dull = table.loc["dull"]
    assert dull.replan_race_time_h == pytest.approx(
        plan(toy({"weather.sun_scale": 0.4}, km=1000, ghi=daylight)).race_time_h
    )
    assert (dull.keep_first_limit, dull.replan_status) == ("floor", "finished")
    assert table.keep_race_time_h["As planned"] < dull.replan_race_time_h < dull.keep_race_time_h
    assert (table.keep_status["hopeless"], table.replan_first_limit["hopeless"]) == ("out_of_time", "days")


def test_the_command_with_its_own_plan_and_names(run, tmp_path):
    Path("mine.csv").write_text("end_km,speed_kmh\n300,90\n")
    Path("s.toml").write_text('format = 1\n[scenarios."=SUM(1) [red]"]\nweather.sun_scale = 0.1\n')
    done = run("whatif", write_case(tmp_path), "s.toml", "--plan", "mine.csv", "--members", 5, "--out", "out")
    assert done.code == 0
    assert "=SUM(1) [red]" in done.out
    table = pd.read_csv("out/whatif.csv")
    assert table.scenario[1] == "'=SUM(1) [red]"
    assert table.keep_race_time_h[0] == pytest.approx(300 / 90)
    assert len(pd.read_csv("out/members.csv")) == 5


def test_a_bad_scenario_is_named(toy):
    with pytest.raises(InputError, match=r"scenario 'typo'.*Did you mean 'sun_scale'"):
        whatif(toy(), {"typo": {"weather.sunscale": 0.5}})
    with pytest.raises(InputError, match=r"scenario 'far'.*off the route"):
        whatif(toy(), {"far": {"race.delays": [{"km": 900, "minutes": 5}]}})


def test_a_forecasts_own_members_are_used(toy):
    found = whatif(toy(one_file(json.dumps(replies(members=10)))), {})
    odds, hours = found.summary["ensemble"], found.members.race_time_h
    assert (odds["members"], odds["seeded"], odds["chance_of_floor"]) == (10, False, 0.9)
    assert [odds[f"p{percent}_race_time_h"] for percent in (10, 50, 90)] == sorted(hours)[0:9:4]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("date", "mean_kwh", "sd_kwh", "wind_ms"), [("08-23", 5.87, 1.22, 3.9), ("10-20", 7.16, 1.57, 6.8)]
)
def test_seeded_weather_matches_alice_springs(date, mean_kwh, sd_kwh, wind_ms):
    case = load_case("bwsc-2027", {"race.start": f"2027-{date}T08:00:00", "weather.wind_factor": 1})
    fields, alice = list(member_weather(case, 300, 0)), int(np.argmin(np.abs(case.weather.distance_m - 1494_000)))
    daily = np.array([field.ghi[:, 96:672].reshape(-1, 4, 144).sum(axis=2) / 6000 for field in fields])
    assert daily[:, alice].mean() == pytest.approx(mean_kwh, rel=0.03)
    assert daily[:, alice].std() == pytest.approx(sd_kwh, rel=0.15)
    assert 0.5 < daily[:, alice].min() < 2
    assert np.mean([np.hypot(field.wind_east, field.wind_north)[alice] for field in fields]) == pytest.approx(
        wind_ms, rel=0.08
    )
    near, far = (np.corrcoef(daily[:, alice, 0], daily[:, alice + step, 0])[0, 1] for step in (2, 25))
    assert near > 0.7 > 0.2 > abs(far)


def test_a_seed_always_gives_the_same_weather():
    first, again, other = (
        load_case("bwsc-2027", {"weather.seed": seed, "race.days": days}).weather.ghi[:, :600]
        for seed, days in ((1, 7), (1, 9), (2, 7))
    )
    assert first == pytest.approx(again, abs=1e-3)
    assert np.abs(first - other).max() > 50


@pytest.mark.slow
def test_a_hedge_holds_on_members_that_it_was_not_made_from():
    unhedged, hedged = (
        replan(load_case("bwsc-2027", keys), 1997, "day 4 08:00", 0.6, card=True)
        for keys in ({}, {"plan.risk": 0.1, "plan.members": 6})
    )
    before, after = (
        np.mean([member.met_floor_today for member in replay_in_members(result.replay, 200)])
        for result in (unhedged, hedged)
    )
    assert after <= 0.1 + 2 * np.sqrt(0.1 * 0.9 / 200)
    assert before > after + 0.1
    assert np.mean([member.met_floor_today for member in replay_in_members(hedged.card_replay, 200)]) <= after + 0.02
    assert hedged.summary["hedge"]["cost_min"] == pytest.approx((hedged.race_time_h - unhedged.race_time_h) * 60)
    assert hedged.summary["hedge"]["cost_min"] > 0


@pytest.mark.slow
def test_a_hedge_is_found_though_its_first_margin_fits_no_plan():
    case = load_case("bwsc-2027", {"plan.risk": 0.1, "plan.members": 2})
    hedge = replan(case, 1997, "day 4 08:00", 0.9).summary["hedge"]
    assert hedge["chance"] <= 0.1 < 0.25 < hedge["unhedged_chance"]


def test_a_hedge_over_a_forecasts_members_survives_them(toy):
    keys = one_file(json.dumps(replies(members=10)))
    hedged = plan(toy(keys | {"plan.risk": 0.05}))
    assert hedged.summary["hedge"]["unhedged_chance"] == 0.9
    assert simulate(toy(keys | {"weather.member": 9}), hedged.plan).summary["min_soc"] == pytest.approx(0.1, abs=0.003)
    assert any("too few" in note for note in hedged.summary["warnings"])


@pytest.mark.slow
def test_a_risk_that_cannot_be_held_is_refused():
    with pytest.raises(NoLegalPlan, match=r"plan\.risk") as refusal:
        replan(load_case("bwsc-2027", {"plan.risk": 0.02, "plan.min_speed_kmh": 70}), 2720, "day 5 09:00", 0.3)
    assert refusal.value.binding == "risk"
