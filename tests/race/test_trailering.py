"""Trailering as a fact of the race, on a toy race that can be worked by hand."""

import pytest

from strategy import InputError, load_case, simulate
from strategy.case.loops import with_loops, with_rides
from strategy.optimize.solve import solve
from strategy.race.course import Course
from strategy.race.ledger import read_ledger
from strategy.race.replay import replay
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
