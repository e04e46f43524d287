"""Trailering as a fact of the race, on a toy race that can be worked by hand."""

from dataclasses import replace

import pytest

from strategy import InputError, load_case, plan, replan, simulate, whatif
from strategy.case.loops import with_loops, with_rides
from strategy.optimize.solve import solve
from strategy.race.course import Course
from strategy.race.ledger import read_ledger
from strategy.race.plan import Plan
from strategy.race.replay import replay
from strategy.race.summary import GoNoGo
from strategy.report.card.halts import build_halt_rows
from strategy.report.card.notes import tabulate_day_choices
from strategy.report.card.page import render_card_page
from strategy.rules.layout import Ride
from tests.toy import PACK_WH, event_times, write_case

STOPS = [
    {"name": "First", "km": 100, "minutes": 30, "loops": [{"km": 20}]},
    {"name": "Second", "km": 200, "minutes": 30, "kind": "checkpoint", "loops": [{"km": 20}]},
    {"name": "Night", "km": 300, "minutes": 0, "kind": "stage", "day": 1},
    {"name": "End", "minutes": 0, "kind": "finish", "day": 2},
]
RACE = {
    "race.days": 2,
    "race.impound_hours": ["17:00", "08:00"],
    "race.stops": STOPS,
    "race.trailering": {"kmh": 80, "load_minutes": 15},
}
NO_LOOPS = {"plan.loops": {"First": 0, "Second": 0}}


@pytest.fixture(scope="module")
def race(tmp_path_factory):
    path = write_case(tmp_path_factory.mktemp("trailer"), km=400, ghi=100)

    def load(*rides, **keys):
        trailer = [dict(zip(("from_km", "to"), ride, strict=False)) for ride in rides]
        return load_case(path, RACE | {"plan.trailer": trailer} | keys)

    return load


def test_a_ride_passes_stops_and_has_no_hold_where_it_ends(race):
    result = simulate(race((40, "Second"), **NO_LOOPS), speed_kmh=40)
    # An hour's drive, 15 minutes to load, and 160 km at 80 km/h.
    assert event_times(result, "arrive")[:2] == ["22 09:00:00", "22 11:15:00"]
    assert event_times(result, "leave")[:2] == ["22 09:15:00", "22 11:15:00"]
    assert (result.summary["counted_km"], result.summary["stops_completed"]) == (240, 0)
    assert result.summary["score"]["order"] == [0, 240, -6]


def test_the_card_has_the_car_charge_before_it_is_loaded(race):
    course = Course.of(race((40, "Second"), **NO_LOOPS))
    steady = Plan.steady(course, 40 / 3.6)

    def say_first_halt(stand_s):
        return build_halt_rows(replay(course, replace(steady, stand_s=stand_s)), 1)[0].words

    assert say_first_halt({}) == "Load the trailer. Leave 09:15"
    assert say_first_halt({40_000.0: 1800.0}) == "Charge first, and load the trailer in time to leave 09:45"


@pytest.mark.parametrize(("may_charge", "gain_wh"), [(False, 25), (True, 225)])
def test_the_pack_gains_only_the_sun_that_the_rules_allow(race, may_charge, gain_wh):
    keys = {"race.trailering.may_charge": may_charge, "plan.start_soc": 0.8, "race.unplanned_minutes_per_hour": 3}
    events = simulate(race((0, "Second"), **NO_LOOPS, **keys), speed_kmh=40).events
    there = events[events.name == "Second"].iloc[0]
    assert f"{there.time:%H:%M:%S}" == "10:45:00"
    assert (there.soc - 0.8) * PACK_WH == pytest.approx(gain_wh + 50 * may_charge)


def test_a_car_that_comes_by_trailer_must_be_in_time_even_at_a_checkpoint(race):
    result = simulate(race((40, "Second"), **NO_LOOPS, **{"race.stops.1.closes": "day 1 11:00"}), speed_kmh=40)
    assert result.status == "stop_missed"


def test_a_car_loads_after_the_stop_and_its_loops(race):
    case = with_loops(race((100,)), ("First", "Second"))
    assert case.loops == ("First",)
    assert [(carry.start_m, carry.end_m) for carry in case.layout.carries] == [(120e3, 220e3)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "rides",
    [
        (Ride(0.0, "stop-1"),),
        (Ride(100e3, "stop-1"), Ride(300e3, "stop-3")),
        (Ride(148e3, "stop-2"), Ride(364e3, "stop-3")),
    ],
)
@pytest.mark.parametrize("may_charge", [False, True])
def test_the_optimizer_sets_the_other_speeds(race, rides, may_charge):
    case = with_rides(race(**{"plan.start_soc": 0.5, "race.trailering.may_charge": may_charge}), rides)
    found = solve(Course.of(case)).iterate
    played = replay(found.course, found.plan)
    assert (found.is_legal, played.outcome) == (True, "finished")
    assert played.run.soc.min() == pytest.approx(0.1, abs=0.003)
    assert read_ledger(played).trailered_m == sum(case.base.end_of(ride) - ride.from_route_m for ride in rides)


@pytest.mark.parametrize(
    ("rides", "keys", "words"),
    [
        ([(250, "End")], {}, "passes the end of a stage"),
        ([(150, "First")], {}, "cannot end at 'First'"),
        ([(50, "Second"), (150,)], {}, "where the one before it ends"),
        ([(400,)], {}, "Load earlier"),
        ([(50,)], {"plan.loops.First": 1}, "drives no loop"),
        ([(50,)], {"race.trailering": None}, "no trailering"),
    ],
)
def test_rides_that_the_rules_forbid_are_refused(race, rides, keys, words):
    with pytest.raises(InputError, match=words):
        race(*rides, **keys)


@pytest.fixture(scope="module")
def planned(race):
    keys = {"plan.start_soc": 0.7, "race.unplanned_minutes_per_hour": 2}
    case = race((100, "Second"), (364,), **keys)
    return race(**keys), plan(case, card=True)


def test_the_summary_lists_the_rides_and_its_budgets_add_up(planned):
    summary = planned[1].summary
    assert [(ride["load_route_km"], ride["to"]) for ride in summary["rides"]] == [(100, "Second"), (364, "End")]
    assert summary["trailered_km"] == summary["distance_km"] - summary["counted_km"] == 136
    assert summary["time_budget"]["trailering_min"] == pytest.approx(2 * 15 + 136 / 80 * 60)
    assert summary["time_budget"]["late_starts_min"] == pytest.approx(0, abs=1e-3)
    assert summary["energy_budget"]["imbalance_wh"] == pytest.approx(0, abs=0.5)
    assert summary["average_speed_kmh"] * summary["driving_time_h"] == pytest.approx(summary["counted_km"])
    assert set(planned[1].plan.query("trailer_to != ''").speed_kmh) == {80}


def test_a_plan_and_its_card_replay_with_their_rides(planned):
    free, result = planned
    assert simulate(free, result.plan).summary["score"] == result.summary["score"]
    by_card = simulate(free, result.card)
    assert (by_card.status, by_card.summary["trailered_km"]) == ("finished", 136)
    assert "On the trailer to Second" in render_card_page(result)


def test_a_plan_with_misplaced_rides_is_refused(planned):
    free, result = planned
    table = result.plan.copy()
    table.loc[table.index[table.trailer_to == "Second"][-1], "trailer_to"] = ""
    with pytest.raises(InputError, match="Mark just those rows"):
        simulate(free, table)


@pytest.mark.slow
def test_a_replan_leaves_out_the_km_already_carried(race):
    free = race(**NO_LOOPS)
    result = replan(free, km=320, time="day 2 09:00", soc=0.8, trailered_km=100)
    assert (result.summary["score"]["order"][:2], result.summary["trailered_km"]) == ([0, 300], 100)
    assert simulate(free, result.plan).summary["score"] == result.summary["score"]
    with pytest.raises(InputError, match="from 0 to 320"):
        replan(free, km=320, time="day 2 09:00", soc=0.8, trailered_km=350)


def test_a_replan_against_a_plan_stays_on_its_trailer(planned):
    free, result = planned
    row = result.plan.query("trailer_to == 'Second'").iloc[4]
    again = replan(free, km=row.end_km, time=row.end_time, soc=row.soc_end, against=result)
    assert again.summary["rides"][0]["arrival_time"][:19] == result.summary["rides"][0]["arrival_time"][:19]
    assert again.summary["trailered_km"] >= 100


@pytest.mark.parametrize("km", [364, 380])
def test_a_replan_from_a_second_ride_replays_to_the_same_score(race, km):
    result = replan(race((40,), (364,), **NO_LOOPS), km=km, time="day 2 10:00", soc=0.5)
    assert simulate(race(), result.plan).summary["score"] == result.summary["score"]


@pytest.mark.slow
def test_a_what_if_keeps_the_plans_rides_and_plans_afresh_without_them(planned):
    free, result = planned
    rows = whatif(free, {"Sunny": {"weather.sun_scale": 2}}, plan=result.plan, members=2).summary["scenarios"]
    assert [row["keep_trailered_km"] for row in rows] == [136, 136]
    assert rows[1]["replan_trailered_km"] == 0


def test_trailering_alone_makes_a_race_of_distance(race):
    result = plan(race((320,), **{"race.stops": []}), card=True)
    assert (result.summary["scoring"], result.summary["counted_km"], result.summary["loops"]) == ("distance", 320, [])
    assert simulate(race(**{"race.stops": []}), result.card).summary["trailered_km"] == 80


def test_a_car_at_a_least_speed_that_is_not_whole_has_a_card(race):
    keys = {"plan.min_speed_kmh": 60.05, "plan.start_soc": 0.3, **NO_LOOPS}
    result = plan(race((190, "Night"), (300,), **keys), card=True)
    assert result.plan.speed_kmh.min() == pytest.approx(60.05)
    assert result.summary["card"]["trailered_km"] == result.summary["trailered_km"]


def test_distance_stops_counting_when_a_stage_closes_ahead_of_the_car(race):
    result = simulate(race(**NO_LOOPS | {"plan.min_speed_kmh": 20}), speed_kmh=25)
    assert result.days.end_km[0] < 300 and result.summary["distance_km"] == 300
    assert result.summary["counted_km"] == pytest.approx(result.days.end_km[0], abs=0.1)


def test_the_card_offers_no_loop_at_a_stop_that_the_car_reaches_by_trailer(race):
    played = simulate(race((190, "Second"), **NO_LOOPS), speed_kmh=40).replay
    noon = played.course.case.calendar.moment(played.course.case.opens(1) + 4 * 3600)
    tables = [GoNoGo(name, f"stop-{at}", [noon], [0.5], [[name]]) for at, name in enumerate(("First", "Second"))]
    assert [table.title for table in tabulate_day_choices(played, 1, tables)] == ["First: one more loop?"]
