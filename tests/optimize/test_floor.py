"""On the road, the floor ranks below the race's rules. At the start line it is a rule."""

from itertools import pairwise

import pytest

from strategy import NoLegalPlan, plan, replan, save, simulate
from tests.toy import PACK_WH, SAGGING, cruise_w, daylight, driving

GATE = {"race.stops": [{"name": "Gate", "km": 300, "minutes": 30, "closes": "day 1 14:00"}]}
WORLD = {"km": 600, "ghi": daylight}
# No sun, and the finish closes at 17:00. From km 200 at 15:00, the last 100 km must be driven at 50 km/h.
DARK = {"race.days": 1}
LAST_100_KM_SOC = 2 * cruise_w(50) / PACK_WH


def first_warning(result):
    return result.summary["warning_details"][0]


@pytest.mark.slow
def test_it_goes_under_to_make_a_stop_and_says_so_first(toy):
    result = replan(toy(GATE, **WORLD), 200, "day 1 13:00", 0.18)
    assert result.status == "finished"
    assert 0 <= result.stops.margin_min[0] < 0.2
    # An hour at 100 km/h, under a mean 968 W of sun, is the least that it can take.
    assert result.summary["min_soc"] == pytest.approx(0.18 - (cruise_w(100) - 968) / PACK_WH, abs=0.003)
    assert driving(result).query("distance_km > 300").soc.min() >= 0.1
    warning = first_warning(result)
    assert warning["code"] == "under_floor"
    assert warning["fields"]["depth_soc"] == pytest.approx(0.1 - result.summary["min_soc"], abs=1e-6)
    assert "Keeping the floor would miss Gate by about 5 min." in warning["message"]  # 93 km/h would be 4.5 late


@pytest.mark.slow
def test_more_charge_is_never_refused_deeper_or_slower(toy):
    case = toy(GATE, **WORLD)
    results = [replan(case, 250, "day 1 13:30", soc) for soc in (0.07, 0.099, 0.101, 0.12, 0.2)]
    for less, more in pairwise(results):
        assert more.summary["min_soc"] > less.summary["min_soc"]
        assert more.race_time_h < less.race_time_h
    assert results[-1].summary["min_soc"] >= 0.1


@pytest.mark.slow
def test_it_goes_under_to_finish_but_not_past_empty(toy):
    case = toy(DARK, ghi=0)
    result = replan(case, 200, "day 1 15:00", 0.17)
    assert result.summary["finish_soc"] == pytest.approx(0.17 - LAST_100_KM_SOC, abs=0.003)
    assert "short of the finish" in first_warning(result)["message"]
    with pytest.raises(NoLegalPlan):
        replan(case, 200, "day 1 15:00", LAST_100_KM_SOC - 0.01)


@pytest.mark.slow
def test_it_stays_above_the_cells_minimum_voltage(toy):
    # At 1C the cell sags by 10 V, so it is at 73 V with 7.5% left.
    keys = DARK | SAGGING
    assert 0.02 < replan(toy(keys, ghi=0), 200, "day 1 15:00", 0.2).summary["finish_soc"] < 0.07
    with pytest.raises(NoLegalPlan):
        replan(toy(keys | {"car.battery.cell.min_v": 73}, ghi=0), 200, "day 1 15:00", 0.2)


@pytest.mark.slow
def test_at_the_start_line_the_floor_is_a_rule(toy):
    keys = {"plan.start_soc": 0.17, "race.drive_hours": ["15:00", "17:00"], "race.start": "2027-08-22T15:00:00"}
    with pytest.raises(NoLegalPlan):
        plan(toy(DARK | keys, km=100, ghi=0))


@pytest.mark.slow
def test_it_does_not_go_under_to_save_a_night(toy):
    result = replan(toy(km=1200, ghi=daylight), 1100, "day 2 15:50", 0.16)
    assert result.summary["days"][-1]["day"] == 3
    assert result.summary["min_soc"] >= 0.1
    assert "lowest_soc" not in result.plan


@pytest.mark.slow
def test_its_files_replay_the_same_but_the_same_speeds_alone_break_the_floor(toy):
    case = toy(GATE, **WORLD)
    result = replan(case, 200, "day 1 13:00", 0.18, card=True)
    folder = save(result, "out")
    again = simulate(case, folder / "plan.csv")
    assert (again.status, first_warning(again)["code"]) == ("finished", "under_floor")
    assert again.race_time_h == pytest.approx(result.race_time_h, abs=1e-4)
    assert simulate(case, folder / "card.csv").status == "finished"
    careless = simulate(case, result.plan.drop(columns="lowest_soc"))
    assert careless.summary["limits_broken"][0]["limit"] == "floor"
    emptier = simulate(case, result.plan, km=200, time="day 1 13:00", soc=0.16)
    assert emptier.summary["limits_broken"][0]["limit"] == "floor"


@pytest.mark.slow
def test_a_stop_that_has_closed_already_is_no_reason_to_dip_or_to_refuse_a_rank(toy):
    result = replan(toy(GATE | {"plan.goal": "rank"}, **WORLD), 280, "day 1 14:30", 0.11)
    assert result.summary["stops_completed"] == 0
    assert result.summary["min_soc"] >= 0.1
