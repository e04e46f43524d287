"""A case in miles: what is shown, and what is typed."""

import re
from pathlib import Path

import pytest

import strategy
from tests.toy import daylight, write_case

MILE_KM = 1.609344
METRIC_WORDS = re.compile(r"\bkm\b")


@pytest.fixture
def case(tmp_path):
    stop = 'race.stops=[{name="Gate", km=301, minutes=30}]'
    return write_case(tmp_path, km=1000, ghi=daylight), "--set", "units=miles", "--set", stop, "--out", "out"


@pytest.mark.slow
def test_the_screen_and_the_card_have_no_km_and_the_files_keep_theirs(run, case):
    done = run("replan", *case, "--miles", 100, "--time", "day 1 10:00", "--soc", 0.8)
    assert done.code == 0 and "Next stop: Gate, mile 187," in done.out
    assert not METRIC_WORDS.search(done.out + Path("out/card.html").read_text(encoding="utf-8"))
    assert Path("out/plan.csv").read_text().splitlines()[1].startswith("160.934")


@pytest.mark.slow
def test_a_breach_and_a_refusal_are_in_miles(run, case):
    for words in (("simulate", *case, "--mph", 90), ("plan", *case, "--set", "race.days=1")):
        done = run(*words)
        assert done.code == 3 and re.search(r"mile \d+", done.out + done.err)
        assert not METRIC_WORDS.search(done.out + done.err)


def test_a_flag_has_one_unit_and_the_output_says_which(run, case):
    in_mph, in_kmh = (run("simulate", *case, flag, 40, "--json").json for flag in ("--mph", "--speed"))
    assert (in_mph["average_speed_kmh"], in_kmh["average_speed_kmh"]) == pytest.approx((40 * MILE_KM, 40))
    assert "--speed 40 is taken in km/h, which is 24.9 mph. For mph, give --mph." in in_kmh["warnings"]


def test_a_stops_whole_mile_is_that_stop(run, case):
    found = run("simulate", *case, "--mph", 40, "--miles", 187, "--time", "day 1 12:00", "--soc", 0.8, "--json")
    assert found.json["start_km"] == 301


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--miles", 700), "--miles 700: is not on the way to the finish. Give 0 to just under mile 621.4."),
        (("--miles", 70, "--km", 70), "Give --km or --miles, not both."),
        (("--miles", 70, "--camp-mile", 60), "--camp-mile 60: is not between the car at mile 70 and"),
    ],
)
def test_an_error_names_what_was_typed(run, case, words, message):
    done = run("replan", *case, *words, "--time", "day 1 10:00", "--soc", 0.8)
    assert done.code == 2 and message in done.err


def test_the_shows_list_the_loops_and_keep_to_the_base_route(run):
    loops = run("route", "show", "asc-2024", "--json").json["loops"]
    assert (len(loops), loops[0]["loop_km"]) == (7, pytest.approx(48.8 * MILE_KM))
    places = run("weather", "show", "asc-2024", "--set", "plan.loops={Paducah=2}", "--json").json["places"]
    assert places[-1]["km"] == pytest.approx(1562.3 * MILE_KM, abs=0.1)


def test_any_distance_or_speed_of_a_case_may_be_given_in_miles(toy):
    keys = {"units": "miles", "race.stops": [{"name": "A", "miles": 100, "minutes": 30}]}
    keys |= {"race.camps": [{"name": "B", "miles": 150}], "race.finish_miles": 180, "plan.camp_miles": {"1": 150}}
    keys |= {"race.speed_limits": [{"from_miles": 10, "to_miles": 20, "mph": 50}], "car.max_speed_mph": 65}
    case = toy(keys)
    assert (case.stops[0].distance_m, case.camps, case.finish_m) == (160_934.4, (("B", 241_402),), 289_681.92)
    assert (case.zones[0].to_m, case.zones[0].speed) == pytest.approx((32_186.88, 22.352))
    assert case.spec.plan.camp_km == pytest.approx({1: 241.4016})
    assert case.car.max_speed_kmh == pytest.approx(104.60736)  # It replaces the file's own max_speed_kmh.
    with pytest.raises(strategy.InputError, match=r"race.stops.0.miles: and km are the same thing"):
        toy({"race.stops": [{"name": "A", "miles": 100, "km": 100, "minutes": 30}]})
