import numpy as np
import pytest

from benchmarks.race_day import replans_along
from strategy import InputError, NoLegalPlan, load_case, plan, replan, save, simulate
from tests.toy import PACK_WH, SAGGING, daylight, driving, event_times, write_case

STOPS = {"race.stops": [{"name": "Gate", "km": 300, "minutes": 30, "closes": "day 1 14:00"}]}
WORLD = {"km": 1200, "ghi": daylight}


def said(result, words):
    return any(words in warning for warning in result.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bwsc-2027", "desert-rose-1999"])
def test_replanning_from_the_plan_keeps_its_finish(name):
    case = load_case(name)
    first = plan(case)
    for _, again in replans_along(case, first, 7):
        assert again.status == "finished"
        assert again.race_time_h == pytest.approx(first.race_time_h, abs=2 / 60)


@pytest.mark.parametrize("time", ["day 2 10:40", "Day 2, 10:40 am", "2027-08-23T10:40", "2027-08-23T01:10:00Z"])
def test_time_as_people_say_it(toy, time):
    assert replan(toy(**WORLD), 1000, time, 0.5).summary["now"]["time"] == "2027-08-23T10:40:00.000+09:30"


def test_charge_in_amp_hours_or_resting_volts(toy):
    case = toy(SAGGING)
    assert replan(case, 200, "day 1 10:00", ah=20).summary["now"]["soc"] == pytest.approx(0.4)
    assert replan(case, 200, "day 1 10:00", volts=110).summary["now"]["soc"] == pytest.approx(0.75)
    with pytest.raises(InputError, match="too flat"):
        replan(toy(), 200, "day 1 10:00", volts=100)


@pytest.mark.parametrize(("km", "left", "leaves"), [(300, None, "12:30"), (301.5, 12, "12:12"), (300, 0, "12:00")])
def test_at_a_stop(toy, km, left, leaves):
    result = replan(toy(STOPS, **WORLD), km, "day 1 12:00", 0.7, minutes_left=left)
    assert f"{result.plan.start_time[0]:%H:%M}" == leaves
    assert result.plan.start_km[0] == 300


@pytest.mark.slow
def test_a_stop_that_has_closed_is_fatal_only_before_checking_in(toy):
    case = toy(STOPS, **WORLD)
    assert replan(case, 300, "day 1 14:10", 0.7, minutes_left=15).status == "finished"
    with pytest.raises(NoLegalPlan, match="Gate closes"):
        replan(case, 280, "day 1 13:55", 0.7)


def test_in_camp_the_car_charges_until_the_start(toy):
    result = replan(toy(**WORLD), 700, "day 1 18:00", 0.3, overrun_min=13)
    assert result.summary["now"]["wait_until"] == "2027-08-23T08:16:00.000+09:30"
    assert result.days.start_soc[0] > 0.38


def test_below_the_floor_it_stands_until_it_is_back_on_it(toy):
    result = replan(toy(**WORLD), 400, "day 1 12:00", 0.06)
    assert result.status == "finished"
    # 200 Wh at a kilowatt is 12 minutes, and the last few Wh are made up on the move.
    assert "12:09" < result.summary["now"]["wait_until"][11:16] <= "12:12"
    assert result.summary["min_soc"] == 0.06
    assert result.trace.soc[result.trace.time > "2027-08-22 12:20+09:30"].min() >= 0.1
    assert said(result, "under its floor")


def test_a_stop_comes_before_getting_back_to_the_floor(toy):
    result = replan(toy(STOPS, **WORLD), 280, "day 1 13:40", 0.06)
    assert result.status == "finished"
    assert 0 <= result.stops.margin_min[0] < 0.2
    assert result.summary["min_soc"] >= 0.05
    assert driving(result).query("distance_km > 300").soc.min() >= 0.099


def test_with_too_little_sun_to_move_it_stands_and_charges(toy):
    result = replan(toy({"plan.min_speed_kmh": 70}, **WORLD), 700, "day 2 08:00", 0.02)
    assert said(result, "Stand and charge until")
    assert driving(result).soc.min() >= 0.1


def test_a_night_that_will_take_the_pack_under_is_no_refusal(toy):
    result = replan(toy({"car.aux_w": 40}, **WORLD), 700, "day 1 21:00", 0.11)
    assert result.status == "finished"
    assert said(result, "under its floor")


@pytest.mark.parametrize(("target", "soc", "km"), [(0.9, 0.3, 0), (0.15, 0.95, 100)])
def test_a_target_out_of_reach_gives_the_nearest(toy, target, soc, km):
    case = toy({"plan.day_end_soc": {1: target}}, limit=100, **WORLD)
    result = replan(case, 600, "day 1 16:00", soc)
    assert said(result, f"The nearest is {result.summary['day_end_soc'][0]:.1%}")
    assert result.days.distance_km[0] == pytest.approx(km, abs=0.5)


def test_a_finish_target_out_of_reach_gives_the_nearest(toy):
    result = replan(toy({"plan.finish_soc": 0.8}, ghi=0), 280, "day 1 12:00", 0.5)
    assert said(result, "for the finish is out of reach")
    assert result.summary["finish_soc"] == pytest.approx(0.48, abs=0.006)


def test_against_an_earlier_plan(toy):
    case = toy(STOPS, **WORLD)
    earlier = simulate(case, speed_kmh=60)
    at_noon = earlier.trace.soc[earlier.trace.distance_km == 240].item()
    for source in (earlier, save(earlier, "earlier")):
        against = replan(case, 230, "day 1 12:00", at_noon - 0.1, against=source).summary["against"]
        assert against["ahead_min"] == pytest.approx(-10, abs=0.05)
        assert against["ahead_wh"] == pytest.approx(-0.1 * PACK_WH, abs=0.1)
    at_stop = replan(case, 300, "day 1 13:05", 0.9, minutes_left=20, against=earlier).summary["against"]
    assert at_stop["ahead_min"] == pytest.approx(5, abs=0.05)


def test_a_forecast_that_begins_mid_race_is_enough(toy):
    case = toy({"race.start": "2027-08-21T08:00:00"}, **WORLD)
    assert event_times(replan(case, 900, "day 2 09:00", 0.9), "finish")[0].startswith("22 ")
    with pytest.raises(InputError, match="does not cover"):
        plan(case)


def test_the_screen_leads_with_what_to_do(run, tmp_path):
    stops = 'race.stops=[{name="Gate", km=300, minutes=30, closes="day 1 14:00"}]'
    done = run(
        "replan",
        write_case(tmp_path, **WORLD),
        "--set",
        stops,
        "--km",
        200,
        "--time",
        "day 1 10:40",
        "--soc",
        "62%",
        "--out",
        "o",
    )
    first, second, third = done.out.splitlines()[:3]
    assert first.startswith(
        f"Drive {np.loadtxt('o/card.csv', delimiter=',', skiprows=1, usecols=3)[0]:.0f} km/h until km"
    )
    assert second.startswith("Next stop: Gate") and second.endswith("before it closes.")
    assert third.startswith("Camp on day 1")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"--km": 300}, "--km 300"),
        ({"--km": "nan"}, "--km nan"),
        ({"--soc": 62}, "62%"),
        ({"--soc": "full"}, "not a number"),
        ({"--ah": 10}, "in one way"),
        ({"--time": "soon"}, "day 2 10:40"),
        ({"--time": "2027-08-01T10:00"}, "before the start"),
        ({"--minutes-left": 5}, "no stop at km 100"),
        ({"--against": "nowhere"}, "no trace.csv"),
    ],
)
def test_a_bad_position(run, tmp_path, change, words):
    options = {"--km": 100, "--time": "day 1 10:00", "--soc": 0.5} | change
    done = run("replan", write_case(tmp_path), *(word for pair in options.items() for word in pair))
    assert done.code == 2
    assert words in done.err
