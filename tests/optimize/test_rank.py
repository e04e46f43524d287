"""The best official result of a car that cannot finish, and what it would take to do better."""

import numpy as np
import pytest

from strategy import InputError, NoLegalPlan, load_case, plan, replan, save, simulate, whatif
from tests.toy import CDA, PACK_WH, cruise_w, daylight, write_case

SPEEDS = np.arange(30, 150, 0.01)
FIRST = {"name": "First", "km": 200, "minutes": 30, "closes": "day 1 12:00"}
SECOND = {"name": "Second", "km": 540, "minutes": 30, "closes": "day 1 14:00"}
RACE = {"race.stops": [FIRST, SECOND], "race.days": 1, "plan.goal": "rank", "plan.segment_km": 50}
WORLD = {"km": 750}


def quickest_h(km, pack=0.9, standing_h=0.0):
    """In steady sun, the quickest way is the one speed that uses the sun and that much of the pack."""
    lacks_wh = (cruise_w(SPEEDS) - 500) * km / SPEEDS - 500 * standing_h
    return km / SPEEDS[lacks_wh <= pack * PACK_WH].max() + standing_h


def order(result):
    return result.summary["score"]["order"]


@pytest.mark.slow
def test_it_spends_the_pack_on_the_last_stop_that_it_can_make(toy):
    assert quickest_h(540, standing_h=0.5) > 6
    case = toy(RACE, **WORLD)
    result = plan(case, card=True)
    assert (result.status, result.summary["limits_broken"]) == ("retired", [])
    assert order(result) == [0, 1, pytest.approx(-quickest_h(200), abs=0.003)]
    assert result.summary["minutes_per_percent"]["cda"] > 0 > result.summary["minutes_per_percent"]["array"]
    assert order(result) > order(plan(case.with_plan(goal="distance")))

    folder = save(result, "out")
    assert result.plan.end_km.iloc[-1] == result.card.end_km.iloc[-1] == 200
    assert "The plan ends at First" in (folder / "card.html").read_text()
    assert order(simulate(case, folder / "plan.csv")) == order(result)
    by_card = simulate(case, folder / "card.csv")
    assert (by_card.status, order(by_card)) == ("retired", pytest.approx(order(result), abs=0.02))
    with pytest.raises(InputError, match="ends its race at km 200"):
        simulate(case, folder / "plan.csv", km=300, time="day 1 12:00", soc=0.5)


@pytest.mark.slow
def test_the_reserve_is_open_on_the_day_that_the_plan_ends(toy):
    case = toy(RACE | {"race.days": 3, "plan.finish_soc": 0.02}, **WORLD)
    result = plan(case)
    assert -order(result)[2] == pytest.approx(quickest_h(200, pack=0.98), abs=0.003)
    assert not simulate(case, result.plan).summary["limits_broken"]
    assert plan(case.with_plan(goal="distance")).summary["min_soc"] == pytest.approx(0.02, abs=0.002)


@pytest.mark.slow
def test_a_car_that_makes_every_stop_but_not_the_finish(toy):
    result = plan(toy(RACE | {"race.stops": [FIRST, SECOND | {"closes": "day 1 16:00"}]}, km=1200))
    assert order(result) == [0, 2, pytest.approx(-quickest_h(540, standing_h=0.5), abs=0.003)]
    assert [need["stop"] for need in result.summary["shortfall"]["needs"]] == [None]


def test_a_car_that_makes_no_stop_drives_as_far_as_it_can(toy):
    result = plan(toy(RACE | {"race.stops": [SECOND | {"closes": "day 1 11:00"}]}, **WORLD), card=True)
    assert (result.status, result.summary["stops_completed"]) == ("stop_missed", 0)
    assert result.card is not None
    need = result.summary["shortfall"]["needs"][0]
    assert (need["less_drag_percent"], need["more_array_percent"]) == (None, None)
    assert need["more_minutes"] == pytest.approx(60 * quickest_h(540) - 180, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["rank", "distance"])
def test_without_control_stops_the_furthest_is_best_and_has_a_card(toy, goal):
    case = toy(RACE | {"race.stops": [], "plan.goal": goal}, km=1200)
    result = plan(case, card=True)
    furthest_km = 9 * np.interp(500 + 0.9 * PACK_WH / 9, cruise_w(SPEEDS), SPEEDS)
    assert (result.status, order(result)[1]) == ("out_of_time", pytest.approx(furthest_km, abs=0.2))
    assert result.summary["minutes_per_percent"]["cda"] > 0
    by_card = simulate(case, result.card).summary
    assert [breach["limit"] for breach in by_card["limits_broken"]] == ["out_of_time"]
    assert by_card["distance_km"] == pytest.approx(furthest_km, abs=2)


@pytest.mark.slow
def test_each_change_that_it_names_is_enough_and_much_less_is_not(toy):
    needs = plan(toy(RACE, **WORLD)).summary["shortfall"]["needs"]
    assert [need["stop"] for need in needs] == ["Second", None]
    for need, wanted in zip(needs, ([0, 2], [1, 0]), strict=True):
        for share, is_enough in ((1.0, True), (0.75, False)):
            drag = {"car.cda_m2": CDA * (1 - share * need["less_drag_percent"] / 100)}
            array = {"car.array.area_m2": 5 * (1 + share * need["more_array_percent"] / 100)}
            for change in (drag, array):
                assert (order(plan(toy(RACE | change, **WORLD)))[:2] >= wanted) == is_enough
    later = SECOND | {"closes": f"day 1 14:{needs[0]['more_minutes']:02d}"}
    assert order(plan(toy(RACE | {"race.stops": [FIRST, later]}, **WORLD)))[:2] == [0, 2]


def test_it_says_how_much_longer_the_last_day_must_be(toy):
    (need,) = plan(toy(RACE | {"race.stops": []}, km=820)).summary["shortfall"]["needs"]
    assert need["more_minutes"] == pytest.approx(60 * (quickest_h(820) - 9) + 0.5, abs=0.6)


@pytest.mark.slow
def test_more_charge_never_ranks_lower_and_a_replan_agrees(toy):
    case = toy(RACE, **WORLD)
    orders = [order(replan(case, 100, "day 1 08:45", soc)) for soc in (0.05, 0.3, 0.6, 1.0)]
    assert orders == sorted(orders)
    first = plan(toy(RACE | {"race.stops": [FIRST, SECOND | {"closes": "day 1 13:00"}]}, **WORLD))
    row = first.plan.iloc[1]
    again = replan(first.replay.course.case, row.end_km, row.end_time.isoformat(), row.soc_end)
    assert order(again) == pytest.approx(order(first), abs=0.003)


@pytest.mark.slow
def test_on_the_road_it_goes_under_the_floor_for_one_more_stop(toy):
    """It has 800 Wh over the floor. The hour at 100 km/h takes 1,110 Wh more than the sun gives."""
    result = replan(toy(RACE, **WORLD), 100, "day 1 11:00", 0.26)
    assert (result.status, result.summary["stops_completed"]) == ("retired", 1)
    assert result.summary["min_soc"] < 0.1


@pytest.mark.slow
def test_camps_targets_and_a_hedge_apply_to_the_short_race(toy):
    stops = [FIRST, SECOND | {"km": 1000, "closes": "day 2 13:00"}, SECOND | {"km": 1400, "closes": "day 2 13:30"}]
    keys = RACE | {"race.stops": stops, "race.days": 3}
    camps = [{"name": f"Camp {km}", "km": km} for km in (550, 650, 750, 1200)]
    world = {"km": 1500, "ghi": daylight}
    camped = plan(toy(keys | {"race.camps": camps, "plan.day_end_soc": {"1": 0.6}}, **world), card=True)
    assert (camped.status, camped.summary["stops_completed"]) == ("retired", 2)
    assert camped.days.camp[0].startswith("at Camp")
    assert camped.days.end_soc[0] == pytest.approx(0.6, abs=0.005)
    hedged = plan(toy(keys | {"plan.risk": 0.2, "plan.members": 2}, **world))
    assert (hedged.status, hedged.summary["stops_completed"]) == ("retired", 2)
    assert hedged.summary["hedge"]["chance"] <= 0.2


def test_a_car_at_a_stop_that_has_closed_gets_its_result(toy):
    result = replan(toy(RACE, **WORLD), 200, "day 1 12:30", 0.5, card=True)
    assert (result.status, result.summary["stops_completed"]) == ("stop_missed", 0)
    save(result, "out")


@pytest.mark.slow
def test_a_stage_out_of_reach_still_makes_the_car_overrun_on_its_day(toy):
    stage = {"name": "Stage", "km": 900, "minutes": 0, "kind": "stage", "day": 1}
    keys = RACE | {"race.stops": [stage], "race.days": 3, "race.overrun.max_minutes": 30}
    case = toy(keys, km=1000, ghi=lambda km, hour: 0.3 * daylight(km, hour))
    result = plan(case, card=True)
    for played in (result, simulate(case, result.plan), simulate(case, result.card)):
        assert [breach["limit"] for breach in played.summary["limits_broken"]] == ["stop_missed"]


@pytest.mark.slow
def test_a_what_if_keeps_the_plan_and_finds_the_extra_stop(toy):
    found = whatif(toy(RACE, **WORLD), {"Bright": {"weather.sun_scale": 1.5}})
    assert found.scenarios.keep_stops_completed.tolist() == [1, 1]
    assert found.scenarios.replan_stops_completed.tolist() == [1, 2]


@pytest.mark.slow
def test_a_batch_ranks_plans_that_retire(run, tmp_path):
    keys = '"plan.goal" = "rank"\n"race.days" = 1\n"race.stops" = [{name="First", km=200, minutes=30}]'
    sweep = (
        f'format = 1\ncase = "{write_case(tmp_path, km=900).name}"\n[set]\n{keys}\n[sweep]\n"car.cda_m2" = [0.1, 0.098]'
    )
    (tmp_path / "sweep.toml").write_text(sweep)
    done = run("batch", "sweep.toml", "--workers", 1)
    assert done.code == 0
    assert "Best, with car.cda_m2 = 0.098" in done.out
    assert "The plan ends the race at First." in done.out


@pytest.mark.slow
def test_the_default_goal_refuses_and_points_to_rank(run, tmp_path):
    words = "--set", "race.days=1", "--set", 'race.stops=[{name="First", km=200, minutes=30}]'
    case = write_case(tmp_path, km=900)
    refused = run("plan", case, *words)
    assert refused.code == 3
    assert all(part in " ".join(refused.err.split()) for part in ('plan.goal = "rank"', "To finish, the car needs"))
    done = run("plan", case, *words, "--set", "plan.goal=rank", "--out", "out")
    assert (done.code, done.out.count("out of reach"), done.out.count("To finish, the car needs")) == (0, 1, 1)
    assert run("simulate", case, *words, "--plan", "out/plan.csv").code == 0


@pytest.mark.slow
def test_a_stage_that_is_missed_by_a_day_is_not_blamed_on_the_floor():
    keys = {"car.cda_m2": 0.15, "car.array.efficiency": 0.21, "weather.sun_scale": 0.4, "plan.segment_km": 40}
    with pytest.raises(NoLegalPlan, match="closes on day") as refusal:
        plan(load_case("asc-2024", keys))
    assert refusal.value.binding == "closing_time"


@pytest.mark.parametrize(("kmh", "is_warned"), [(55, True), (60, False)])
def test_cruising_under_the_races_least_speed_is_a_warning(toy, kmh, is_warned):
    result = simulate(toy({"race.min_cruise_kmh": 60}, limit=lambda km: np.where(km < 50, 50, 100)), speed_kmh=kmh)
    assert any("under 60 km/h for 250 km" in warning for warning in result.summary["warnings"]) == is_warned


def test_the_driver_is_told_the_release_and_not_the_allowance(toy):
    case = toy({"race.stops": [{"name": "Gate", "km": 120, "minutes": 30}], "race.stop_extra_minutes": 4}, limit=60)
    card = (save(plan(case, card=True), "out") / "card.html").read_text()
    assert "Leave when its time is up, about 10:30" in card
    assert "10:34" not in card
    assert replan(case, 120, "day 1 10:00", 0.8).summary["now"]["wait_until"].startswith("2027-08-22T10:30:00")


@pytest.mark.slow
def test_a_stop_is_not_given_up_for_a_hedge(toy):
    minutes = int(quickest_h(200) * 60) + 1
    only_just = FIRST | {"closes": f"day 1 {8 + minutes // 60}:{minutes % 60:02d}"}
    case = toy(RACE | {"race.stops": [only_just, SECOND], "plan.risk": 0.05, "plan.members": 2}, **WORLD)
    summary = plan(case).summary
    assert (summary["stops_completed"], summary.get("hedge")) == (1, None)
    assert "not_hedged" in [warning["code"] for warning in summary["warning_details"]]


@pytest.mark.slow
def test_what_binds_has_the_end_of_the_race(toy):
    case = toy({"race.days": 1, "plan.goal": "rank", "plan.segment_km": 50}, km=1200)
    assert "days" in [entry["limit"] for entry in plan(case).summary["binding_limits"]]


@pytest.mark.slow
def test_the_card_and_a_whatif_repeat_the_warning_of_a_slow_cruise(toy):
    case = toy({"race.min_cruise_kmh": 60, "plan.start_soc": 0.25}, km=100, ghi=0)
    assert "This card drives under 60 km/h" in (save(plan(case, card=True), "out") / "card.html").read_text()
    assert "under_min_cruise" in [warning["code"] for warning in whatif(case, {}).summary["warning_details"]]


def test_a_plan_that_has_not_converged_has_no_sensitivities(toy, monkeypatch):
    monkeypatch.setattr("strategy.optimize.model.slp._MAX_ITERATIONS", 1)
    summary = plan(toy(ghi=0)).summary
    assert (summary["converged"], summary["minutes_per_percent"]) == (False, None)
