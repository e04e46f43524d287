"""The official result: each ranking worked by hand, and what must hold between the scores of different cars."""

from itertools import pairwise

import pytest

from strategy import load_case, plan, replan, save, simulate
from strategy.rules.score import Distance, Ledger
from strategy.units import METRIC

ALPHA = {"name": "Alpha", "km": 60, "minutes": 30}
SWAP = {"name": "Swap", "km": 90, "minutes": 0, "kind": "driver_change"}
BETA = {"name": "Beta", "km": 120, "minutes": 30, "closes": "day 1 12:00"}
GAMMA = {"name": "Gamma", "km": 240, "minutes": 30, "closes": "day 1 12:30"}
STOPS = {"race.stops": [ALPHA, SWAP, BETA, GAMMA]}
LOOP = {"name": "Check", "km": 60, "minutes": 0, "loops": [{"km": 30}], "loops_close": "day 1 10:10"}
STAGE = {"name": "Night", "km": 150, "minutes": 0, "kind": "stage", "day": 1}


def order(result):
    return result.summary["score"]["order"]


def test_a_finisher_ranks_by_time(toy):
    summary = simulate(toy(STOPS), speed_kmh=80).summary
    assert summary["score"] == {"order": [1, 0, -5.25], "text": "Finishes in 5 h 15 min."}
    assert (summary["scoring"], summary["stops_completed"]) == ("control_stops", 3)


def test_a_non_finisher_ranks_by_control_stops_and_then_by_its_arrival_at_the_last(toy):
    summary = simulate(toy(STOPS), speed_kmh=60).summary
    assert (summary["stops_completed"], summary["score"]["order"]) == (2, [0, 2, -2.5])
    assert summary["score"]["text"] == (
        "Completes 2 of 3 control stops, reaching Beta after 2 h 30 min of racing, but misses Gamma."
    )


def test_distance_past_the_last_control_stop_does_not_count(toy):
    keys = {"race.stops": [ALPHA], "race.days": 1}
    held_up = simulate(toy(keys | {"race.delays": [{"km": 100, "minutes": 120}]}, km=900), speed_kmh=60)
    clear = simulate(toy(keys, km=900), speed_kmh=60)
    assert clear.summary["distance_km"] - held_up.summary["distance_km"] == pytest.approx(120)
    assert order(held_up) == order(clear) == [0, 1, -1]


def test_with_no_control_stops_a_non_finisher_ranks_by_distance(toy):
    result = simulate(toy({"race.days": 1, "units": "miles"}, km=900), speed_kmh=60)
    assert result.summary["score"] == {"order": [0, 540, -9], "text": "Gets to mile 335.5, but does not finish."}


def test_a_closed_checkpoint_is_not_completed_and_does_not_end_the_race(toy):
    result = simulate(toy({"race.stops": [ALPHA, GAMMA | {"kind": "checkpoint"}]}), speed_kmh=50)
    assert (result.summary["stops_completed"], order(result)) == (1, [1, 0, -6.5])


def test_a_penalty_that_was_never_served_is_added(toy):
    fined = simulate(toy({"race.stops": [ALPHA, BETA, GAMMA | {"penalty_minutes": 30}]}), speed_kmh=60)
    assert order(fined) == [0, 2, -3]
    assert "plus 30 min of penalties not served" in fined.summary["score"]["text"]


def test_a_penalty_is_told_before_the_rank_that_follows_from_the_result():
    ledger = Ledger(has_completed_route=False, timed_s=3600, counted_m=50_000, unserved_s=420)
    assert Distance().score(ledger, METRIC).text == (
        "Counts 50.0 km, but does not finish, plus 7 min of penalties not served, "
        "so it ranks below every car that finishes."
    )


@pytest.mark.parametrize(("stop_km", "racing_h"), [(60, 10), (570, 10.1)])
def test_an_overrun_costs_the_same_whether_or_not_a_stop_is_left_to_serve_it_at(toy, stop_km, racing_h):
    keys = {
        "race.stops": [ALPHA | {"km": stop_km, "minutes": 0}],
        "race.overrun": {"max_minutes": 30, "served": "next_stop"},
    }
    result = simulate(toy(keys, km=606), speed_kmh=60, km=30, time="day 1 08:30", soc=1.0)
    late = simulate(toy(keys, km=606), speed_kmh=60, km=546, time="day 1 20:00", soc=0.9, overrun_min=6)
    assert late.race_time_h == pytest.approx(racing_h)
    assert order(late) == order(result) == [1, 0, -10.1]


def test_the_wait_after_a_stage_is_not_timed(toy):
    result = simulate(toy({"race.stops": [STAGE]}), speed_kmh=75)
    assert (result.race_time_h, order(result)) == (pytest.approx(11), [1, 0, -4])


@pytest.mark.parametrize(("km", "time"), [(30, "08:30"), (60, "09:00"), (100, "10:10"), (120, "10:30")])
def test_a_race_from_the_road_scores_as_the_whole_race(toy, km, time):
    result = simulate(toy(STOPS), speed_kmh=60, km=km, time=f"day 1 {time}", soc=0.9)
    assert (result.summary["stops_completed"], order(result)) == (2, [0, 2, -2.5])


def test_an_arrival_behind_the_car_is_taken_to_be_no_later_than_now(toy):
    result = replan(toy(STOPS | {"plan.goal": "distance"}), 130, "day 1 12:00", 0.9)
    assert result.summary["score"] == {
        "order": [0, 2, -4],
        "text": "Completes 2 of 3 control stops, but misses Gamma.",
    }


def test_a_car_that_breaks_a_limit_scores_what_it_drove(toy):
    case = toy(km=400, ghi=300)
    too_fast = simulate(case, speed_kmh=140)
    assert too_fast.status == "limit_broken"
    assert order(too_fast) == [1, 0, -round(too_fast.race_time_h, 4)] < order(plan(case))
    too_slow = simulate(toy({"race.min_speed.kmh": 60}), speed_kmh=50)
    assert "before any penalty for driving under the minimum speed" in too_slow.summary["score"]["text"]


def test_with_loops_the_route_comes_first_then_counted_distance_then_time(toy):
    def drive(loops, speed_kmh, *stops):
        return simulate(toy({"race.stops": [LOOP, *stops], "plan.loops.Check": loops}), speed_kmh=speed_kmh)

    two = drive(2, 60)
    assert two.summary["score"] == {
        "order": [1, 360, -6],
        "text": "Completes the route and counts 360.0 km, in 6 h 00 min.",
    }
    assert order(drive(3, 60)) == [1, 360, -6.5]  # The third loop ends late.
    assert order(drive(0, 75)) == [1, 300, -4]
    assert order(drive(2, 60, GAMMA | {"km": 290})) == [0, 270, -5.8333]  # It is at km 270 when Gamma closes.


def test_a_track_ranks_by_laps():
    case = load_case("fsgp-2026", {"race.unplanned_minutes_per_hour": 0})
    result = simulate(case, speed_kmh=50)
    assert order(result)[:2] == [1, 240]
    assert result.summary["score"]["text"] == "Counts 240 laps (744.0 miles)."


@pytest.mark.slow
@pytest.mark.parametrize("stops", [[], [ALPHA, BETA, GAMMA], [LOOP, GAMMA]], ids=["no stops", "stops", "loops"])
def test_a_better_car_never_scores_lower(toy, stops):
    """From a car that is far from finishing to one that finishes easily."""
    keys = {"race.stops": stops, "race.days": 1, "plan.goal": "distance"}
    orders = [order(plan(toy(keys | {"car.cda_m2": cda}, km=400, ghi=200))) for cda in (3, 1.5, 0.7, 0.3, 0.1)]
    assert all(worse < better for worse, better in pairwise(orders)), orders
    assert (orders[0][0], orders[-1][0]) == (0, 1)


@pytest.mark.slow
def test_a_replan_is_compared_with_the_earlier_plan_by_the_distance_that_counts(toy):
    keys = {"race.stops": [LOOP], "car.max_speed_kmh": 60}
    one_late = simulate(toy(keys | {"plan.loops.Check": 3}), speed_kmh=60)
    for earlier in (one_late, save(one_late, "out")):
        against = replan(toy(keys), 30, "day 1 08:30", 1.0, against=earlier).summary["against"]
        assert (against["further_km"], against["earlier_score"]) == (pytest.approx(0), one_late.summary["score"])


def test_a_finer_search_is_compared_by_distance_and_by_the_time_that_counts(toy):
    summary = plan(toy({"race.stops": [LOOP, STAGE], "car.max_speed_kmh": 60}), verify=True).summary
    assert (summary["verify"]["further_km"], summary["verify"]["score"]) == (0, summary["score"])
