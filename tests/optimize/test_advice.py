"""Advice from bad positions, and what is said when the finish is out of reach."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError, NoLegalPlan, load_case, plan, replan, save, simulate
from strategy.case.position import place_car
from strategy.optimize import plan_on
from strategy.optimize.advice.doubts import find_doubt
from strategy.optimize.advice.steady import steady_plan
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.slp import SlpResult
from strategy.optimize.search.initial_guess import initial_guess
from strategy.optimize.solve import Solution
from strategy.race.course import Course, Reserve
from tests.toy import PACK_WH, cruise_w, daylight, write_case

FAULTS = Path(__file__).parent / "faults"
WORLD = {"km": 1200, "ghi": daylight}


def said(result, words):
    return any(words in warning for warning in result.summary["warnings"])


@pytest.fixture(scope="module")
def bwsc():
    return load_case("bwsc-2027")


@pytest.mark.slow
def test_a_low_pack_is_no_reason_to_crawl(bwsc):
    results = [replan(bwsc, 1400, "day 3 09:30", soc) for soc in (0.06, 0.08, 0.11)]
    hours = [result.race_time_h for result in results]
    assert hours == sorted(hours, reverse=True)
    assert hours == pytest.approx([42.58] * 3, abs=0.08)
    assert all(result.summary["converged"] for result in results)


def test_a_stop_that_can_just_be_made_is_made():
    result = plan(load_case(FAULTS / "tight-closing.toml"))
    assert 0 <= result.stops.margin_min[0] < 3


@pytest.mark.slow
def test_being_allowed_an_overrun_is_never_slower():
    assert plan(load_case(FAULTS / "overrun-slower.toml")).race_time_h * 60 <= 577.1


@pytest.mark.slow
def test_a_refusal_names_the_closing_time_and_what_would_save_it():
    with pytest.raises(NoLegalPlan, match=r"before day 1 10:16.*1% of reserve \(plan.min_soc = 0.084\)") as refusal:
        plan(load_case(FAULTS / "wrong-reason.toml"))
    assert refusal.value.binding == "closing_time"
    for keys in ({"plan.min_soc": 0.084}, {"race.stops.0.closes": "day 1 10:16"}):
        assert plan(load_case(FAULTS / "wrong-reason.toml", keys)).status == "finished"


@pytest.mark.parametrize(
    ("km", "leaves", "note"),
    [(300, "12:30", "just arrived at Gate"), (301, "12:00", "having served Gate"), (299.8, "12:00", "having served")],
)
def test_a_stop_typed_as_the_table_shows_it(toy, km, leaves, note):
    case = toy({"race.stops": [{"name": "Gate", "km": 299.6, "minutes": 30}]}, km=500)
    result = replan(case, km, "day 1 12:00", 0.7)
    assert f"{result.plan.start_time[0]:%H:%M}" == leaves
    assert said(result, note)


def test_it_stands_where_the_slowest_speed_is_too_much(toy):
    """At 60 km/h the pack alone falls short, so the time is the whole energy needed less the pack's, over the sun."""
    case = toy({"plan.min_speed_kmh": 60, "plan.start_soc": 0.2}, km=200, ghi=200)
    result = plan(case, card=True)
    assert result.race_time_h == pytest.approx((cruise_w(60) * 200 / 60 - 0.1 * PACK_WH) / 200, abs=0.005)
    assert result.plan.stand_min.sum() == pytest.approx((result.race_time_h - 200 / 60) * 60, abs=0.1)
    folder = save(result, "out")
    assert "Stand and charge until" in (folder / "card.html").read_text()
    for file, hours in (("plan.csv", result.race_time_h), ("card.csv", result.summary["card"]["race_time_h"])):
        again = simulate(case, folder / file)
        assert (again.status, again.race_time_h) == ("finished", pytest.approx(hours, abs=1e-5))


def test_a_car_in_its_overrun_drives_on_to_the_line(toy):
    result = replan(toy({"race.overrun.max_minutes": 10}, limit=60, **WORLD), 1196, "day 2 17:04", 0.5)
    assert result.summary["finish_time"].startswith("2027-08-23T17:08")
    assert said(result, "still driving")


@pytest.mark.slow
def test_it_says_what_would_save_a_night(toy):
    keys = {"plan.min_speed_kmh": 60}
    world = {"km": 300, "limit": 60, "ghi": lambda km, hour: 1000.0 * (hour > 24)}
    soc = 0.1 + cruise_w(60) / PACK_WH - 0.025  # An hour to go, with five minutes and 2.5% too little.
    result = replan(toy(keys, **world), 240, "day 1 16:04:30", soc)
    assert len(result.days) == 2
    assert said(result, "could finish on day 1 with 3% of reserve (plan.finish_soc = 0.07) and 5 min of overrun")
    looser = toy(keys | {"plan.finish_soc": 0.07, "race.overrun.max_minutes": 5}, **world)
    assert len(replan(looser, 240, "day 1 16:04:30", soc).days) == 1


@pytest.mark.slow
def test_out_of_reach_gives_the_speed_for_now_and_the_plan_that_gets_furthest(run, tmp_path):
    """In one day of steady sun, the furthest is at the one speed that uses the sun and the whole pack."""
    best_kmh = np.interp(500 + 0.9 * PACK_WH / 9, cruise_w(np.arange(30, 150, 0.1)), np.arange(30, 150, 0.1))
    words = "plan", write_case(tmp_path, km=1200), "--set", "race.days=1", "--json", "--out", "out"
    refused = run(*words)
    assert (refused.code, refused.json["binding"]) == (3, "days")
    assert refused.json["speed_kmh"] == pytest.approx(best_kmh, abs=0.3)
    assert f"drive {refused.json['speed_kmh']:.0f} km/h for now" in refused.err

    done = run(*words, "--set", "plan.goal=distance")
    assert (done.code, done.json["status"], done.json["race_time_h"]) == (0, "out_of_time", None)
    assert done.json["distance_km"] == pytest.approx(9 * best_kmh, abs=0.2) == refused.json["reached_km"]
    again = run("simulate", words[1], "--set", "race.days=1", "--plan", "out/plan.csv", "--json")
    assert again.json["distance_km"] == pytest.approx(done.json["distance_km"], abs=0.01)
    assert again.json["min_soc"] >= 0.1


def test_the_goal_of_distance_changes_nothing_when_the_finish_is_in_reach(toy):
    assert plan(toy({"plan.goal": "distance"})).race_time_h == plan(toy()).race_time_h


@pytest.mark.slow
def test_the_furthest_stops_short_of_a_hill_that_is_too_steep(toy):
    keys = {"car.drive.max_power_w": 900, "plan.goal": "distance"}
    result = plan(toy(keys, height=lambda km: 400.0 * (km >= 105)))
    assert result.summary["distance_km"] == pytest.approx(100, abs=2)
    assert said(result, "the drive's power limit")
    assert [breach["limit"] for breach in result.summary["limits_broken"]] == ["out_of_time"]


@pytest.mark.slow
def test_a_refusal_keeps_to_the_time_limit(monkeypatch):
    """On a clock that each look at it moves on by a second, so nothing here is timed."""
    case = load_case("bwsc-2027", {"plan.min_speed_kmh": 5, "weather.sun_scale": 0.3, "plan.time_limit_s": 80})
    looks, trials, real = iter(range(10**6)), [], Iterate.of
    monkeypatch.setattr(time, "monotonic", lambda: float(next(looks)))
    monkeypatch.setattr(Iterate, "of", lambda *given: trials.append(time.monotonic()) or real(*given))
    with pytest.raises(NoLegalPlan):
        plan(case)
    assert sum(at > 80 for at in trials) <= 8


def test_a_crawl_is_not_called_converged(toy):
    course = Course.of(toy())
    crawl = SlpResult(Iterate.of(course, steady_plan(course, 60 / 3.6)), 1, True, None)
    assert "could have spent" in find_doubt(Solution(crawl, 1, None), in_time=True)
    closed_yesterday_s = crawl.best.course.case.opens(crawl.best.timetable.day) - 15 * 3600
    assert find_doubt(Solution(crawl, 1, None), in_time=True, closes_s=closed_yesterday_s) is None
    kept = course.with_case(course.case.with_plan(finish_soc=0.99))
    dawdle = SlpResult(Iterate.of(kept, steady_plan(course, 50 / 3.6)), 1, True, None)
    assert "slower than the search's own estimate" in find_doubt(
        Solution(dawdle, 1, initial_guess(course)), in_time=True
    )


def test_the_yardstick_is_one_speed_a_day(toy):
    def sun(km, hour):
        return daylight(km, hour) * np.where(hour < 24, 0.15, 1.0)

    summary = plan(toy({"race.days": 4, "plan.start_soc": 0.4}, km=1500, ghi=sun, days=4), card=True).summary
    assert -0.001 < summary["daily_race_time_h"] - summary["race_time_h"] < 0.05
    assert summary["steady_race_time_h"] is None or summary["steady_race_time_h"] > summary["race_time_h"] + 2


def test_a_plan_that_follows_on_from_another_is_the_same_plan(toy):
    case = toy(**WORLD)
    first, here = plan(case), place_car(case, {"km": 300, "time": "day 1 11:50", "soc": 0.8})
    assert plan_on(here, first.replay.plan).race_time_h == pytest.approx(plan_on(here).race_time_h, abs=0.002)


def test_a_reserve_is_kept_when_it_is_dear_and_is_no_rule(toy):
    reserve = Reserve(np.array([0, 300e3]), np.array([0.2, 0.2]), price=5000.0)
    for soc, lowest in ((0.8, 0.3), (0.15, 0.15)):
        result = plan_on(place_car(toy(), {"km": 100, "time": "day 1 09:00", "soc": soc}), reserve=reserve)
        assert (result.status, result.summary["min_soc"]) == ("finished", pytest.approx(lowest, abs=0.01))


def test_a_python_caller_is_not_told_about_flags(toy):
    with pytest.raises(InputError, match="`soc` 62") as error:
        replan(toy(), 100, "day 1 10:00", 62)
    assert "--" not in str(error.value)
    with pytest.raises(TypeError, match="sock"):
        simulate(toy(), pd.DataFrame({"end_km": [300], "speed_kmh": [60]}), sock=0.5)
