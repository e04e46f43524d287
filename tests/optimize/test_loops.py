"""Races won on distance: the choice of loops, and what is said about it."""

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.go_no_go import judge_race
from benchmarks.loops import against_every_combination, small_race
from strategy import NoLegalPlan, load_case, plan, replan, simulate
from strategy.optimize import best_plan
from strategy.optimize.card import pacing
from strategy.race.ledger import read_ledger
from strategy.report.race.sentences import say_details
from tests.toy import PACK_WH, cruise_w, daylight, write_case

LOOP = {"km": 30, "minutes_before": 5}
TWO_STAGES = {
    "race.days": 2,
    "race.drive_hours": ["10:00", "15:00"],
    "race.impound_hours": ["15:00", "10:00"],
    "race.stops": [
        {"name": "First", "km": 50, "minutes": 30, "loops": [LOOP]},
        {"name": "Night", "km": 100, "minutes": 0, "kind": "stage", "day": 1},
        {"name": "Second", "km": 150, "minutes": 30, "loops": [LOOP]},
        {"name": "End", "minutes": 0, "kind": "finish", "day": 2},
    ],
}
# A long search over the combinations found these.
KNOWN_SASOL_KM = [
    ({"car.crr": 0.012}, 3680.9),
    ({"weather.added_headwind_ms": 2, "car.cda_m2": 0.091}, 4129.5),
    ({"weather.sun_scale": 0.9}, 4066.5),
]


def counts(result):
    return [loop["count"] for loop in result.summary["loops"]]


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    path = write_case(tmp_path_factory.mktemp("loops"), km=200, ghi=lambda km, hour: 0.3 * daylight(km, hour))
    return lambda keys=None: load_case(path, TWO_STAGES | (keys or {}))


@pytest.fixture(scope="module")
def best(stages):
    return plan(stages())


@pytest.mark.slow
@pytest.mark.parametrize(("days", "sun_w", "lap_km"), [(1, 500, 5), (3, 300, 4.2)])
def test_a_flat_track_in_steady_sun_matches_the_closed_form(toy, days, sun_w, lap_km):
    track = {"km": lap_km, "latitude": -12.5, "longitude": 131}
    keys = {"route": None, "race.track": track, "race.days": days, "race.impound_hours": ["17:00", "08:00"]}
    result = plan(toy(keys | {"weather.reach_km": 500}, km=lap_km, ghi=sun_w))
    hours = 9 * days
    speed_kmh = brentq(lambda kmh: cruise_w(kmh) - sun_w - 0.9 * PACK_WH / hours, 1, 150)
    assert sum(counts(result)) == int(speed_kmh * hours / lap_km)
    assert result.summary["distance_km"] == pytest.approx(sum(counts(result)) * lap_km)
    assert result.status == "finished"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 12, 19, 23])
def test_no_combination_of_loops_goes_further(seed, tmp_path):
    ours, best, planned = against_every_combination(seed, tmp_path)
    assert planned
    assert ours == best


@pytest.mark.slow
def test_no_car_is_trailered_over_a_last_piece_of_road_that_it_can_drive_slowly(tmp_path):
    result = plan(load_case(small_race(1, tmp_path, trailering=True)))  # A step of its route book is 300 m from a stop.
    assert result.summary["counted_km"] == pytest.approx(205.7)


@pytest.mark.slow
def test_a_plan_that_trailers_says_what_driving_the_whole_route_would_take(stages):
    keys = {"plan.goal": "rank", "race.trailering": {}, "plan.start_soc": 0.15, "weather.sun_scale": 0.25}
    keys |= {"plan.min_speed_kmh": 55}
    result = plan(stages(keys))
    assert result.summary["trailered_km"] > 0
    assert result.summary["minutes_per_percent"] is None
    need = result.summary["shortfall"]["needs"][-1]
    assert need["message"] in say_details(result.figures)
    area_m2 = stages().car.array.area_m2 * (1 + need["more_array_percent"] / 100)
    assert plan(stages(keys | {"car.array.area_m2": area_m2})).summary["trailered_km"] == 0


@pytest.mark.slow
def test_no_combination_of_rides_and_loops_goes_further(tmp_path):
    ours, best, _ = against_every_combination(3, tmp_path, trailering=True)
    drives_the_route, km = ours
    assert not drives_the_route and km > 0
    assert ours == best


def test_the_go_no_go_table_allows_no_loop_that_misses_the_stage_by_under_a_minute(tmp_path):
    table = plan(load_case(small_race(16, tmp_path))).summary["go_no_go"][0]
    allowed = [time[11:16] for time, row in zip(table["times"], table["start"], strict=True) if any(row)]
    assert allowed[-1] == "12:50"  # From 12:55 the stage is missed, even flat out.


@pytest.mark.slow
def test_a_car_that_trailers_is_not_sent_on_loops_that_only_make_it_load_sooner():
    keys = {"plan.goal": "rank", "weather.sun_scale": 0.35, "car.crr": 0.009}
    summary = plan(load_case("asc-2024", keys)).summary
    assert summary["trailered_km"] > 0
    for table in summary["go_no_go"][:2]:
        goes = np.array([[bool(choice) for choice in row] for row in table["start"]])
        assert goes.any() and not goes[:, 0].any()
        assert (goes[:, 1:] >= goes[:, :-1]).all()  # More charge never turns a yes into a no.


@pytest.mark.slow
def test_a_car_that_obeys_the_go_no_go_table_goes_as_far_as_a_replan(tmp_path):
    cells = judge_race(0, tmp_path, states=3)
    assert [obeyed_km for *_, obeyed_km in cells] == [best_km for *_, best_km, _ in cells] != []


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "known_km"), KNOWN_SASOL_KM)
def test_sasol_goes_as_far_as_the_best_known_and_accepts_its_own_loops(keys, known_km):
    result = plan(load_case("sasol-2024", keys))
    assert result.summary["counted_km"] >= known_km
    own = {loop["name"]: loop["count"] for loop in result.summary["loops"]}
    assert (
        plan(load_case("sasol-2024", keys | {"plan.loops": own})).summary["counted_km"] == result.summary["counted_km"]
    )


@pytest.mark.slow
def test_todays_loop_is_paid_for_tomorrow(stages, best):
    greedy = plan(stages({"plan.loops": {"First": counts(best)[0] + 2}}))
    assert counts(greedy)[1] < counts(best)[1] - 2
    assert greedy.summary["distance_km"] < best.summary["distance_km"]


def test_its_plan_replays_to_the_same_distance_and_time(stages, best):
    again = simulate(stages(), best.plan)
    assert (again.status, counts(again)) == ("finished", counts(best))
    assert again.summary["timed_h"] == pytest.approx(best.summary["timed_h"], abs=1e-6)


@pytest.mark.slow
def test_less_sun_never_gives_more(stages, best):
    kms = [plan(stages({"weather.sun_scale": scale})).summary["distance_km"] for scale in (0.7, 0.3)]
    assert best.summary["distance_km"] >= kms[0] >= kms[1]
    assert best.summary["distance_km"] > kms[1]


@pytest.mark.slow
def test_one_fewer_saves_and_one_more_lacks_about_what_is_said(stages, best):
    first, second = counts(best)
    said = best.summary["loops"][1]
    fewer = plan(stages({"plan.loops": {"First": first, "Second": second - 1}}))
    assert (best.summary["timed_h"] - fewer.summary["timed_h"]) * 60 == pytest.approx(
        said["one_fewer_saves_min"], rel=0.1
    )
    one_more = {"plan.loops": {"First": first, "Second": second + 1}}

    def with_more(share):
        capacity_ah = 50 * (1 + share * said["one_more_short_wh"] / (0.9 * PACK_WH))
        return stages(one_more | {"car.battery.cell.capacity_ah": capacity_ah})

    assert plan(with_more(1.1)).status == "finished"
    with pytest.raises(NoLegalPlan):
        plan(with_more(0.9))


@pytest.mark.slow
def test_the_margins_keep_the_loops_of_a_checkpoint_that_the_car_could_drive_past(stages):
    def margins(kind):
        first = TWO_STAGES["race.stops"][0] | {"kind": kind, "closes": "day 1 13:30"}
        result = plan(stages({"race.stops": [first, *TWO_STAGES["race.stops"][1:]], "plan.loops": {"First": 2}}))
        return [result.summary["loops"][1][key] for key in ("one_more_short_wh", "one_fewer_saves_min")]

    at_a_control_stop = margins("control")
    assert min(at_a_control_stop) > 10
    assert margins("checkpoint") == pytest.approx(at_a_control_stop)


@pytest.mark.slow
def test_no_loop_counts_from_a_checkpoint_that_had_closed(stages):
    def with_checkpoint(closes, keys):
        first = TWO_STAGES["race.stops"][0] | {"kind": "checkpoint", "closes": closes, "loops_close": "day 1 14:00"}
        return stages({"race.stops": [first, *TWO_STAGES["race.stops"][1:]]} | keys)

    two_loops = {"plan.loops": {"First": 2}}
    in_time = plan(with_checkpoint("day 1 10:30", two_loops))
    assert in_time.summary["stops"][0]["margin_min"] >= 0
    too_late = simulate(with_checkpoint("day 1 10:15", two_loops), in_time.plan)
    assert too_late.summary["counted_km"] == pytest.approx(in_time.summary["counted_km"] - 2 * LOOP["km"])
    with pytest.raises(NoLegalPlan, match="First closes"):
        plan(with_checkpoint("day 1 10:15", two_loops))
    assert plan(with_checkpoint("day 1 10:15", {})).summary["loops"][0]["one_more_late_min"] is None


@pytest.mark.slow
def test_a_car_that_misses_a_stage_is_told_how_to_plan_the_next(stages):
    case = stages({"plan.goal": "rank", "race.trailering": {}})
    night = {"time": "day 1 21:00", "soc": 0.3, "loops": "none"}
    short = replan(case, km=90, **night)
    assert "rejoin_at_next_stage" in [warning["code"] for warning in short.summary["warning_details"]]
    carried = replan(case, km=100, trailered_km=10, **night)
    assert carried.status == "finished"
    assert carried.summary["score"]["order"] > short.summary["score"]["order"]


def test_a_loop_started_at_the_last_call_leaves_the_rest_of_the_plan(stages, best):
    first, second = counts(best)
    said = best.summary["loops"][0]
    state = {
        "km": 50 + 30 * (first - 1),
        "time": said["latest_start"],
        "loops": {"First": first - 1},
        "minutes_left": 0,
    }
    assert replan(stages(), **state, soc=said["least_soc"]).summary["distance_km"] >= 200 + 30 * (first + second)
    assert replan(stages(), **state, soc=said["least_soc"] - 0.05).summary["distance_km"] < 200 + 30 * (first + second)


@pytest.mark.slow
def test_a_replan_from_anywhere_on_the_plan_goes_as_far(stages, best):
    rows = best.plan
    for row in (rows.iloc[index] for index in np.linspace(3, len(rows) - 2, 4).astype(int)):
        again = replan(
            stages(),
            row.start_km + 1,
            row.start_time + (row.end_time - row.start_time) / 10,
            row.soc_start,
            against=best,
        )
        assert again.summary["distance_km"] == best.summary["distance_km"]
        assert simulate(stages(), again.plan).summary["distance_km"] == best.summary["distance_km"]


def test_a_car_on_a_loop_finishes_it_and_one_behind_on_charge_drops_loops(stages, best):
    result = replan(stages(), 95, "day 1 12:00", 0.3, loops="First=2")
    assert result.summary["loops"][0]["begun"] == 2
    assert counts(result)[0] >= 2 and result.summary["distance_km"] < best.summary["distance_km"]


@pytest.mark.slow
def test_an_impossible_base_route_says_what_binds(stages):
    with pytest.raises(NoLegalPlan, match="Night closes on day 1 15:00") as refusal:
        plan(stages({"car.max_speed_kmh": 21, "plan.min_speed_kmh": 15}))
    assert refusal.value.binding == "closing_time"
    with pytest.raises(NoLegalPlan, match="the finish closes on day 2 11:00"):
        plan(stages({"race.stops.3.closes": "day 2 11:00"}))


@pytest.mark.slow
def test_a_hedge_gives_up_loops_that_leave_nothing_in_hand(tmp_path):
    keys = {"race.days": 1, "race.by_day": {}, "race.first_day_hours": ["11:00", "14:00"], "plan.start_soc": 0.4}
    plain, hedged = (plan(load_case("fsgp-2026", keys | more)) for more in ({}, {"plan.risk": 0.1}))
    assert hedged.summary["hedge"]["chance"] <= 0.1
    assert hedged.summary["distance_km"] < plain.summary["distance_km"]


@pytest.mark.slow
def test_a_lap_that_cannot_end_in_time_is_lost_and_the_race_goes_on(stages):
    result = replan(stages({"race.stops.0.loops_close": "day 1 12:05"}), 55, "day 1 12:00", 0.8, loops="First=1")
    assert (result.status, counts(result)[0]) == ("finished", 1)
    assert result.summary["distance_km"] - result.summary["counted_km"] == pytest.approx(30)
    assert any("will not count" in note for note in result.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"plan.camp_km.1": 200}, {"race.camps": [{"name": "Farm", "km": 70}]}])
def test_loops_leave_time_for_a_camp(stages, keys):
    no_stage = [stop for stop in TWO_STAGES["race.stops"] if stop["name"] != "Night"]
    result = plan(stages(keys | {"race.stops": no_stage}))
    camp = result.plan[result.plan.camp_day == 1].iloc[0]
    assert (camp.end_km == 200) if "plan.camp_km.1" in keys else (camp.route_km == 70)
    assert (result.status, result.days.end_km[0]) == ("finished", camp.end_km)
    assert sum(counts(result)) > 10


def test_a_track_car_that_missed_the_first_day_has_no_laps_from_it():
    result = replan(load_case("fsgp-2026"), 0, "day 2 08:00", 1.0)
    assert (counts(result)[0], result.summary["now"]["km"]) == (0, 0)


def test_a_car_at_a_finish_with_loops_is_told_how_many_fit(toy):
    """At 60 km/h a loop takes half an hour, and the day ends at 17:00."""
    finish = {"name": "End", "minutes": 0, "kind": "finish", "day": 1, "loops": [{"km": 30}]}
    case = toy({"race.stops": [finish], "race.days": 1, "car.max_speed_kmh": 60}, km=100)
    result = replan(case, 130, "day 1 15:50", 0.8, loops="End=1")
    assert counts(result) == [3]
    assert "closing_time" in [
        entry["limit"] for entry in replan(case, 100, "day 1 16:29:30", 0.8).summary["binding_limits"]
    ]
    with pytest.raises(NoLegalPlan) as refusal:
        replan(case, 130, "day 1 16:40", 0.8, loops="End=1")
    assert refusal.value.code == "no_more_loops"


@pytest.mark.slow
def test_a_plan_that_trailers_says_what_each_part_is_worth_in_km(tmp_path):
    path = small_race(3, tmp_path, trailering=True)
    case = load_case(path)
    summary = plan(case).summary
    worth = summary["km_per_percent"]
    assert max(worth["cda"], worth["mass"], worth["crr"]) < 0
    # The loading places are far apart, so only a large change shows the slope.
    smaller = plan(load_case(path, {"car.array.area_m2": case.car.array.area_m2 / 2})).summary
    assert summary["counted_km"] - smaller["counted_km"] == pytest.approx(50 * worth["array"], rel=0.5)


@pytest.mark.slow
def test_a_card_that_cannot_follow_the_plan_trailers_more(tmp_path, monkeypatch):
    result = plan(load_case(small_race(13, tmp_path, trailering=True), {"race.trailering.step_km": 4}))
    make_card = pacing._make_cushioned_card
    monkeypatch.setattr(
        pacing, "_make_cushioned_card", lambda full: (None, 0.0) if full is result.replay else make_card(full)
    )
    carded = pacing.add_pace_card(result, result.replay)
    assert carded.card_replay.outcome == "finished"
    assert carded.summary["card"]["trailered_km"] > carded.summary["trailered_km"]
    assert any("The pace card trailers" in line for line in say_details(carded.figures))


@pytest.mark.slow
def test_sasol_has_a_plan_in_very_poor_sun():
    keys = {"weather.sun_scale": 0.12, "plan.goal": "rank", "plan.time_limit_s": 3600}
    best = best_plan(load_case("sasol-2024", keys))
    assert best.replay.outcome == "finished"
    assert read_ledger(best.replay).counted_m > 1000_000
    assert len(best.values.graph.nodes) < 3000  # Penalties that added up from day to day once made 18,000.
