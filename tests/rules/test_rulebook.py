"""The state machine, worked by hand, and the rules on which release 2's simulators disagreed."""

import numpy as np
import pytest

import strategy
from strategy.case.loops import with_loops
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import replay
from strategy.race.steps import parked_posture
from strategy.race.timetable import Timetable
from strategy.rules.layout import Place
from strategy.rules.phases import Drive, Ended, Milestone, Stand
from tests.toy import daylight

OVERRUN_AT_A_STOP = {
    "race.overrun": {"max_minutes": 30, "served": "next_stop"},
    "race.stops": [{"name": "Late", "km": 555, "minutes": 0}],
}


def list_phases(case, speed_kmh):
    """The loop that the rulebook's docstring shows, for a car at one speed that never overruns."""
    rulebook, found = case.rulebook, []
    intent, state = rulebook.make_intent({}, {}, {}), rulebook.first_state()
    while not isinstance(phase := rulebook.next_phase(state, intent), Ended):
        time_s, distance_m = state.time_s, state.distance_m
        if isinstance(phase, Drive):
            distance_m = min(phase.to_m, distance_m + (phase.close_s - time_s) * speed_kmh / 3.6)
            time_s += (distance_m - state.distance_m) / (speed_kmh / 3.6)
        elif isinstance(phase, Stand):
            time_s = phase.until_s
        state = rulebook.advance(state, phase, time_s, distance_m)
        if not isinstance(phase, Milestone):
            found.append((getattr(phase, "activity", "drive"), case.calendar.say(time_s), round(distance_m / 1000)))
    return found, phase.outcome


def test_a_stop_that_spans_the_close_goes_on_in_the_morning(toy):
    stop = {"name": "A", "km": 500, "minutes": 30, "opens": "day 1 16:40", "leaves": "day 2 08:25"}
    assert list_phases(toy({"race.stops": [stop]}, km=560), 60) == (
        [
            ("drive", "day 1 16:20", 500),
            ("wait", "day 1 16:40", 500),
            ("stop", "day 1 17:00", 500),
            ("night", "day 2 08:00", 500),
            ("stop", "day 2 08:10", 500),
            ("wait", "day 2 08:25", 500),
            ("drive", "day 2 09:25", 560),
        ],
        "finished",
    )


@pytest.mark.parametrize(("kind", "outcome"), [("control", "stop_missed"), ("checkpoint", "finished")])
def test_a_closed_stop_ends_the_race_unless_it_is_a_checkpoint(toy, kind, outcome):
    stop = {"name": "A", "km": 120, "minutes": 30, "closes": "day 1 09:59", "kind": kind}
    phases, ended = list_phases(toy({"race.stops": [stop]}), 60)
    assert (ended, {activity for activity, *_ in phases}) == (outcome, {"drive"})


def test_an_overrun_to_reach_a_stop_is_served_at_that_stop_by_every_clock(toy):
    """15 minutes over cost 10 + 2 x 5. So the car leaves km 555 at 08:20, and drives 145 km in 2 h 25 min."""
    keys = OVERRUN_AT_A_STOP | {"race.stops.0.minutes": 30}
    course = Course.of(toy(keys, km=700))
    steady = Plan.steady(course, 60 / 3.6)
    plan = Plan(steady.end_m, steady.speed, overrun_s={1: 1800})
    expected_s = (9 * 60 + 30 + 20 + 145) * 60
    assert Timetable(course, plan).race_time_s == pytest.approx(expected_s)
    assert replay(course, plan).race_time_s == pytest.approx(expected_s)


def test_a_finish_that_only_a_forgotten_penalty_could_make_is_refused(toy):
    stops = [
        {"name": "Late", "km": 555, "minutes": 30, "closes": "day 1 17:20"},
        {"name": "Finish", "kind": "finish", "minutes": 0, "closes": "day 2 11:12"},
    ]
    keys = OVERRUN_AT_A_STOP | {"race.stops": stops, "car.max_speed_kmh": 60}
    with pytest.raises(strategy.NoLegalPlan):
        strategy.plan(toy(keys, km=700))
    in_time = strategy.plan(toy(keys | {"race.stops.1.closes": "day 2 11:16"}, km=700))
    assert (in_time.status, in_time.race_time_h) == ("finished", pytest.approx(12.25, abs=1e-3))


def test_a_pack_that_is_sealed_a_day_early_takes_nothing_until_its_stage_has_closed(toy):
    stage = {"name": "A", "km": 200, "minutes": 0, "kind": "stage", "day": 2, "sealed": True}
    case = toy({"race.stops": [stage], "plan.start_soc": 0.4}, ghi=daylight)
    result = strategy.simulate(case, speed_kmh=100)
    first, second, third = result.figures.days
    assert first.end_soc == second.start_soc == second.end_soc == pytest.approx(result.figures.stops[0].soc)
    assert third.start_soc > second.end_soc + 0.1
    # The estimator and the calibration ask the same function about that evening.
    evenings_s = np.array([case.calendar.closes(day) + 600 for day in (1, 2)])
    postures = parked_posture(case, evenings_s, sealed_until_s=case.stops[0].sealed_until_s)
    assert postures.tolist() == [Posture.IMPOUNDED, Posture.TILTED]


def test_ids_and_places_do_not_move_when_the_loops_change(toy):
    stops = [
        {"name": "Twin", "km": 100, "minutes": 10, "loops": [{"km": 20, "minutes_after": 5}]},
        {"name": "Twin", "km": 200, "minutes": 10},
    ]
    one, three = (with_loops(toy({"race.stops": stops}), ("Twin",) * count) for count in (1, 3))
    assert [(stop.id, stop.distance_m) for stop in one.stops] == [
        ("stop-0", 100_000),
        ("stop-0/lap-1", 120_000),
        ("stop-1", 220_000),
    ]
    assert (three.stops[-1].id, three.stops[-1].distance_m) == ("stop-1", 260_000)
    beyond, on_the_loop = one.layout.place_at(150_000), three.layout.place_at(130_000)
    assert (beyond, on_the_loop) == (Place(130_000), Place(100_000, "stop-0", 30_000))
    assert three.layout.distance_to(beyond) == 190_000
    assert one.layout.distance_to(on_the_loop) == 120_000
