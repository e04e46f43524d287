"""Stages, checkpoints and loops in the replay: each rule by hand, and on the real races' files."""

import pytest

from benchmarks.real_runs import MILE, michigan_2024
from strategy import InputError, load_case, plan, replan, simulate
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.trust_region import TrustRegion
from strategy.race.course import Course
from strategy.race.plan import Plan
from tests.conftest import SHARED, needs_shared
from tests.toy import PACK_WH, daylight, event_times

STAGE = {"name": "Night", "km": 150, "minutes": 0, "kind": "stage", "day": 1}
CHECKPOINT = {"name": "Check", "km": 60, "minutes": 45, "kind": "checkpoint", "closes": "day 1 10:00"}
LOOPS = SHARED / "data/loops"


def test_a_stage_keeps_the_car_until_the_next_days_own_hours(toy):
    keys = {"race.stops": [STAGE], "race.by_day": {2: {"drive_hours": ["09:30", "15:00"]}}}
    result = simulate(toy(keys), speed_kmh=75)
    assert event_times(result, "start") == ["22 08:00:00", "23 09:30:00"]
    assert list(result.days.end_km) == [150, 300]
    assert result.summary["time_budget"]["after_stages_min"] == pytest.approx(7 * 60)


def test_a_plan_does_not_dawdle_through_a_stage_that_it_has_all_day_for(toy):
    result = plan(toy({"race.stops": [STAGE], "car.max_speed_kmh": 100}))
    assert event_times(result, "pull_in") == ["22 09:30:00"]


@pytest.mark.parametrize(("sealed", "hours"), [(False, 7 + 1 + 1), (True, 1 + 1)])
def test_a_sealed_pack_takes_no_charge_after_its_stage_and_each_night_has_its_own_impound(toy, sealed, hours):
    keys = {"race.stops": [STAGE | {"sealed": sealed}], "race.by_day": {1: {"impound_hours": ["18:00", "07:00"]}}}
    result = simulate(toy(keys | {"race.impound_hours": ["20:00", "06:00"]}, ghi=50), speed_kmh=75)
    assert (result.days.start_soc[1] - result.stops.soc[0]) * PACK_WH == pytest.approx(50 * hours)


def test_a_late_start_is_not_credited_with_the_sun_that_an_impound_cuts_off(toy):
    keys = {"race.impound_hours": ["18:00", "06:00"], "race.overrun.max_minutes": 30, "plan.start_soc": 0.5}
    iterate = Iterate.of(course := Course.of(toy(keys, km=900, ghi=daylight)), Plan.steady(course, 20.0))
    race = Linearisation(iterate, TrustRegion(0.01))
    night = race.nights.camps[1]
    per_second = sum(race.per_late[night.close : night.morning]) / 1000 * PACK_WH * 3600
    assert per_second == pytest.approx(daylight(0, 8) - daylight(0, 17), abs=15)


def test_missing_a_stage_ends_the_race(toy):
    assert simulate(toy({"race.stops": [STAGE]}), speed_kmh=15).status == "stop_missed"


@pytest.mark.parametrize(("speed_kmh", "leaves"), [(120, "22 09:30:00"), (60, "22 09:45:00"), (25, "22 10:24:00")])
def test_a_checkpoint_holds_until_its_release_and_is_passed_once_closed(toy, speed_kmh, leaves):
    result = simulate(toy({"race.stops": [CHECKPOINT | {"leaves": "day 1 09:30"}]}, ghi=900), speed_kmh=speed_kmh)
    assert (result.status, event_times(result, "leave")) == ("finished", [leaves])


def test_a_plan_does_not_hurry_to_a_release(toy):
    result = plan(toy({"race.stops": [CHECKPOINT | {"leaves": "day 1 10:15"}], "plan.start_soc": 0.5}))
    assert result.plan.speed_kmh[0] == pytest.approx(40, abs=0.5)
    assert event_times(result, "leave") == ["22 10:15:00"]


def test_lateness_by_the_started_minute_is_served_at_the_next_control_stop(toy):
    overrun = {"max_minutes": 30, "served": "next_stop", "started_minutes": True}
    stops = [STAGE | {"km": 552.5}, {"name": "Control", "km": 612.5, "minutes": 30}]
    case = toy({"race.stops": stops, "race.overrun": overrun}, km=700)
    result = simulate(case, speed_kmh=60)
    # 17:12:30 is 13 started minutes: 10 and twice 3.
    assert event_times(result, "start")[1] == "23 08:00:00"
    assert event_times(result, "leave")[1] == "23 09:46:00"
    from_camp = simulate(case, speed_kmh=60, km=552.5, time="day 1 21:00", soc=0.9, overrun_min=12.5)
    assert event_times(from_camp, "leave")[-1] == "23 09:46:00"


def test_loops_have_their_holds_and_only_those_in_time_count(toy):
    loops = {"loops": [{"km": 30, "minutes_before": 5, "minutes_after": 10}], "loops_close": "day 1 11:10"}
    keys = {"race.stops": [CHECKPOINT | loops], "race.overrun.km_per_minute_beyond": 3}
    fits = simulate(toy(keys), speed_kmh=60)
    assert (fits.status, fits.summary["distance_km"]) == ("finished", 360)
    assert f"{fits.stops.departure_time[0]:%H:%M}" == "11:15"
    late = simulate(toy(keys | {"plan.loops.Check": 3}), speed_kmh=60)
    assert (late.status, late.summary["distance_km"], late.summary["counted_km"]) == ("limit_broken", 390, 360)
    fined = simulate(toy(keys), speed_kmh=60, km=200, time="day 1 20:00", soc=0.9, overrun_min=2)
    assert fined.summary["counted_km"] == 300 - 6


def test_a_loop_has_its_stops_weather_and_the_road_after_it_has_its_own(toy):
    keys = {"race.stops": [CHECKPOINT | {"loops": [{"km": 60}]}], "plan.loops.Check": 1}
    keys |= {"race.speed_limits": [{"from_km": 100, "to_km": 110, "kmh": 40}]}
    result = simulate(toy(keys, ghi=lambda km, hour: 2 * km), speed_kmh=60)
    trace, rows = result.trace.set_index("distance_km"), result.plan
    assert trace.sun_w.loc[61:120].to_numpy() == pytest.approx(120)
    assert trace.sun_w.iloc[-1] == pytest.approx(600, rel=0.01)
    assert rows[rows.speed_kmh == 40][["start_km", "end_km", "route_km"]].to_numpy().tolist() == [[160, 170, 110]]


def test_a_lap_begun_before_the_flag_counts():
    result = simulate(load_case("fsgp-2026", {"race.unplanned_minutes_per_hour": 0}), speed_kmh=50)
    # 80 laps take 7 h 58.9 min. The 81st would end more than the quickest lap's 2.86 min after the flag.
    assert [loop["count"] for loop in result.summary["loops"]] == [80, 80, 80]
    result = simulate(load_case("fsgp-2026", {"race.unplanned_minutes_per_hour": 0}), speed_kmh=50.3)
    assert (result.status, result.summary["loops"][0]["count"]) == ("finished", 81)


def test_laps_that_a_delay_pushes_into_the_next_day_still_count():
    keys = {"race.unplanned_minutes_per_hour": 0, "plan.loops": {"Day 1": 80, "Day 2": 60, "Day 3": 60}}
    result = simulate(load_case("fsgp-2026", keys | {"race.delays": [{"km": 100, "minutes": 45}]}), speed_kmh=50)
    assert result.summary["distance_km"] - result.summary["counted_km"] == pytest.approx(3.1 * MILE)


def test_a_loop_that_does_not_start_and_end_at_its_stop_is_bad_input(toy, tmp_path, run):
    (tmp_path / "away.csv").write_text("latitude,longitude\n-14,133\n-14.1,133\n-14.1,133.1\n-14,133\n")
    (tmp_path / "open.csv").write_text("latitude,longitude\n-13.04,131\n-13.1,131.1\n-13.2,131.1\n")
    path = toy().path
    for file, why in (("away.csv", "from its stop"), ("open.csv", "is not a loop")):
        done = run("plan", path, "--set", f'race.stops=[{{name="A", km=60, minutes=5, loops=[{{file="{file}"}}]}}]')
        assert (done.code, why in done.err) == (2, True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"race.stops": [STAGE | {"day": None}]}, "Say on which day"),
        ({"race.stops": [STAGE | {"day": 3}]}, "needs more days"),
        ({"race.stops": [STAGE | {"day": 2}, STAGE | {"km": 200}]}, "before the car may leave"),
        ({"race.stops": [CHECKPOINT | {"loops": [{"km": 5}]}], "plan.loops.Chek": 1}, "Did you mean 'check'"),
        (
            {"race.by_day": {2: {"drive_hours": ["05:00", "15:00"]}}, "race.impound_hours": ["20:00", "07:00"]},
            "impounded",
        ),
    ],
)
def test_rules_that_cannot_hold_are_refused(toy, keys, message):
    with pytest.raises(InputError, match=message):
        toy(keys)


def test_a_car_cannot_be_past_a_stage_before_its_night(toy):
    with pytest.raises(InputError, match="is past Night, at km 150, where day 1 ends"):
        replan(toy({"race.stops": [STAGE]}), 200, "day 1 12:00", 0.8)
    just_past = replan(toy({"race.stops": [STAGE]}), 152, "day 1 19:00", 0.8)
    assert just_past.summary["now"]["km"] == 150


def asc_files():
    stops = [index for index, stop in enumerate(load_case("asc-2024").spec.race.stops) if stop.loops]
    base, *loops = sorted((LOOPS / "asc-2024").glob("*.gpx"))
    files = {f"race.stops.{index}.loops.0.file": str(loop) for index, loop in zip(stops, loops, strict=True)}
    return {"route.file": str(base)} | files


def sasol_files():
    file, stops = str(LOOPS / "sasol-2024.kml"), load_case("sasol-2024").spec.race.stops
    published = [(index, stop) for index, stop in enumerate(stops) if stop.name not in ("Upington", "Piketberg")]
    keys = {
        f"race.stops.{index}.loops.{number}.file": file
        for index, stop in published
        for number in range(len(stop.loops))
    }
    return keys | {"route.file": file}


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "files", "least_km"), [("asc-2024", asc_files, 3300), ("sasol-2024", sasol_files, 3900)]
)
def test_the_organisers_files_plan_with_their_loops(name, files, least_km):
    case = load_case(name, files())
    result = plan(case)
    assert result.status == "finished"
    assert result.summary["distance_km"] > least_km
    assert simulate(case, result.plan).summary["distance_km"] == result.summary["distance_km"]


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("files", [dict, asc_files])
def test_michigans_loops_at_its_average_speeds_are_legal_and_its_official_miles(files):
    result, official_miles = michigan_2024(SHARED, files())
    assert result.status == "finished"
    assert result.summary["counted_km"] / MILE == pytest.approx(official_miles, rel=0.005)
