"""The organiser's changes in the middle of a race. The toy car does 60 km/h, so a km is a minute."""

import pytest

import strategy
from tests.toy import event_times

STOPS = [
    {"name": "First", "km": 120, "minutes": 30},  # reached on day 1 at 10:00
    {"name": "Second", "km": 300, "minutes": 30, "closes": "day 1 15:00"},  # and at 13:30
]
RACE = {"race.stops": STOPS, "race.finish_km": 600, "car.max_speed_kmh": 60}  # 11 h with both stops


@pytest.fixture
def amended(toy):
    return lambda *amendments, **keys: toy(RACE | {"race.amendments": list(amendments)} | keys, km=700)


def drive(case, **position):
    return strategy.simulate(case, speed_kmh=60, **position)


def codes(result):
    return [warning.code for warning in result.figures.warnings if warning.code.startswith("amendment")]


@pytest.mark.parametrize("run", [drive, strategy.plan])
@pytest.mark.parametrize(
    ("change", "hours", "stops_km"),
    [
        ({"stop": "second", "cancelled": True}, 10.5, [120]),
        ({"stop": "Second", "km": 306}, 11, [120, 306]),
        ({"stop": "Second", "km": 250}, 11, [120, 250]),
        ({"finish_km": 660}, 12, [120, 300]),
        ({"finish_km": 280}, 5 + 10 / 60, [120]),
    ],
)
def test_a_change_applies_to_a_car_that_comes_after_it_and_not_to_one_that_came_before(
    amended, run, change, hours, stops_km
):
    in_time = run(amended({"time": "day 1 11:00"} | change))
    assert (in_time.race_time_h, in_time.stops.km.tolist()) == (pytest.approx(hours, abs=1e-3), stops_km)
    assert (in_time.summary["stops_completed"], codes(in_time)) == (len(stops_km), ["amendment_applied"])
    too_late = run(amended({"time": "day 2 11:00"} | change))
    assert (too_late.race_time_h, too_late.stops.km.tolist()) == (pytest.approx(11, abs=1e-3), [120, 300])
    assert codes(too_late) == ["amendment_skipped"]


def test_a_stop_that_is_kept_open_saves_a_late_car(amended):
    late = {"km": 200, "time": "day 1 14:00", "soc": 0.9}
    with pytest.raises(strategy.NoLegalPlan):
        strategy.replan(amended(), **late)
    result = strategy.replan(amended({"time": "day 1 13:00", "stop": "Second", "closes": "day 1 16:00"}), **late)
    assert (result.status, result.figures.stops[0].margin_min) == ("finished", pytest.approx(20, abs=0.1))


def test_a_car_that_is_serving_a_stop_when_it_moves_finishes_it_there(amended):
    case = amended({"time": "day 1 13:40", "stop": "Second", "km": 320})
    result = drive(case, km=300, time="day 1 13:45", soc=0.9, minutes_left=15)
    assert (result.stops.km.tolist(), result.race_time_h) == ([300], pytest.approx(11))


def test_new_hours_leave_the_past_alone(amended):
    result = drive(amended({"time": "day 1 12:00", "drive_hours": ["09:00", "16:00"]}))
    assert event_times(result, "start") == ["22 08:00:00", "23 09:00:00"]
    assert event_times(result, "camp") == ["22 16:00:00"]
    assert result.race_time_h == pytest.approx(11)
    assert "From day 1 12:00, the hours of each day are 09:00 to 16:00." in result.figures.warnings
    called_off = drive(amended({"time": "day 1 15:00", "day": 1, "drive_hours": ["08:00", "14:00"]}))
    assert event_times(called_off, "camp") + event_times(called_off, "start")[1:] == ["22 15:00:00", "23 08:00:00"]


def test_amendments_apply_in_order_of_time_and_a_stops_loops_move_with_it(amended):
    moves = [{"time": "day 1 09:30", "stop": "Second", "km": 310}, {"time": "day 1 09:00", "stop": "Second", "km": 290}]
    keys = {"race.stops.1.loops": [{"km": 20}], "plan.loops": {"Second": 2}}
    result = drive(amended(*moves, **keys))
    assert (result.stops.km.tolist(), result.figures.distance_km) == ([120, 310], 640)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"stop": "Secund", "km": 5}, "0.stop: the race has no stop 'Secund'.*First, Second"),
        ({"stop": "Second"}, "0.stop: say what changes"),
        ({"stop": "Second", "km": 5, "finish_km": 9}, "changes one thing"),
        ({"finish_km": 500, "km": 5}, "0.km: goes with stop"),
        ({"stop": "Second", "km": 650}, "0.km: km 650 is off the route"),
        ({"stop": "Second", "km": 120}, "amendments.0: 'First' and 'Second' are at the same km"),
        ({"stop": "Second", "closes": "day 1 18:00"}, "0.closes: must not be before day 2 09:00"),
        ({"finish_km": 800}, "0.finish_km: km 800 is off the route"),
        ({"day": 1, "drive_hours": ["08:00", "16:00"]}, "the past cannot change"),
        ({"day": 3, "drive_hours": ["16:00", "08:00"]}, "no time to drive"),
        ({"time": "noon", "finish_km": 500}, "0.time: 'noon' is not a time"),
    ],
)
def test_a_change_that_cannot_be_made_names_its_cause(amended, change, words):
    with pytest.raises(strategy.InputError, match=words):
        amended({"time": "day 2 09:00"} | change)


def test_two_stops_of_one_name_are_told_apart_by_id(amended):
    twins = {"race.stops.1.name": "First"}
    with pytest.raises(strategy.InputError, match="Give the id of one: stop-0, stop-1"):
        amended({"time": "day 1 09:00", "stop": "First", "cancelled": True}, **twins)
    result = drive(amended({"time": "day 1 09:00", "stop": "stop-0", "cancelled": True}, **twins))
    assert result.stops.stop_id.tolist() == ["stop-1"]


@pytest.mark.parametrize("run", [drive, strategy.plan])
def test_an_amendment_that_is_too_late_does_not_decide_whether_the_next_one_is(amended, run):
    """With First cancelled the car would be at Second by 13:00. But it has served First, and comes at 13:30."""
    cancel = {"time": "day 1 11:00", "stop": "First", "cancelled": True}
    assert run(amended(cancel, {"time": "day 1 13:15", "stop": "Second", "km": 320})).stops.km.tolist() == [120, 320]


def test_a_stop_that_was_served_before_it_moved_is_not_moved_by_a_second_amendment(amended):
    moves = [{"time": "day 1 10:10", "stop": "First", "km": 200}, {"time": "day 1 10:20", "stop": "First", "km": 190}]
    assert drive(amended(*moves)).stops.km.tolist() == [120, 300]


@pytest.mark.slow
def test_an_amendment_that_is_too_late_cannot_make_the_race_impossible(amended):
    out_of_reach = {"stop": "Second", "km": 500}
    assert strategy.plan(amended({"time": "day 1 14:30"} | out_of_reach)).stops.km.tolist() == [120, 300]
    with pytest.raises(strategy.NoLegalPlan, match="Second closes"):
        strategy.plan(amended({"time": "day 1 09:00"} | out_of_reach))


def test_a_plan_replays_though_the_finish_moves_on_after_the_car_is_there(amended):
    case = amended({"time": "day 2 16:00", "finish_km": 700})
    assert strategy.simulate(case, strategy.plan(case).plan).figures.distance_km == 600


def test_a_car_may_be_past_a_finish_that_has_not_moved_yet(amended):
    result = strategy.replan(amended({"time": "day 2 16:00", "finish_km": 500}), 550, "day 2 09:00", 0.9)
    assert (result.figures.distance_km, codes(result)) == (600, ["amendment_skipped"])


def test_minutes_left_set_aside_only_a_change_that_takes_the_stop_away(amended):
    serving = {"time": "day 1 13:45", "soc": 0.9, "minutes_left": 15}
    kept_open = amended({"time": "day 1 09:00", "stop": "Second", "closes": "day 1 16:00"})
    assert codes(drive(kept_open, km=300, **serving)) == ["amendment_applied"]
    cancelled = amended({"time": "day 1 13:40", "stop": "Second", "cancelled": True})
    assert drive(cancelled, km=302, **serving).stops.km.tolist() == [300]


def test_a_finish_that_is_put_back_brings_its_stops_back(amended):
    moves = [{"time": "day 1 08:30", "finish_km": 280}, {"time": "day 1 09:00", "finish_km": 600}]
    assert drive(amended(*moves)).stops.km.tolist() == [120, 300]


def test_a_stop_may_not_close_while_every_car_is_held_at_the_stage_before_it(amended):
    stages = {"race.stops": [STOPS[0] | {"kind": "stage", "day": 1}, STOPS[1] | {"closes": "day 2 15:00"}]}
    with pytest.raises(strategy.InputError, match="before any car may leave 'First', on the morning of day 2"):
        amended({"time": "day 1 09:00", "stop": "Second", "closes": "day 1 16:00"}, **stages)


@pytest.mark.parametrize("time", ["day 1 16:45", "day 1 16:50", "day 1 20:00"])
def test_an_early_stop_may_be_reported_before_the_close(toy, time):
    case = toy(RACE | {"race.overrun.early_minutes": 15}, km=700)
    result = drive(case, km=460, time=time, soc=0.9, overrun_min=-15)
    assert event_times(result, "start") == ["23 07:45:00"]
