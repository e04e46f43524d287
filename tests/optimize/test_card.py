from pathlib import Path

import pandas as pd
import pytest

from benchmarks.loops import small_race
from benchmarks.races import random_race
from strategy import load_case, plan, save, simulate
from tests.conftest import SHARED, needs_shared
from tests.toy import daylight

CLEAR = [
    pytest.param(SHARED / f"reference/{name}.toml", marks=needs_shared, id=name)
    for name in ("october", "august", "targets", "published")
]


def replayed_card(case):
    result = plan(case, card=True)
    card = pd.read_csv(save(result, "out") / "card.csv")
    again = simulate(case, "out/card.csv")
    assert again.status == "finished"
    assert card.speed_kmh.dtype == int
    assert card.day.value_counts().max() <= 12
    assert (again.race_time_h - result.race_time_h) * 60 == pytest.approx(result.summary["card"]["cost_min"], abs=0.01)
    for day, soc in enumerate(again.summary["day_end_soc"], 1):
        assert soc == pytest.approx(case.targets.get(day, soc), abs=0.005)
    return result, card, again


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bwsc-2027", "desert-rose-1999", *CLEAR])
def test_a_card_is_legal_and_costs_under_three_minutes(name):
    result, card, again = replayed_card(load_case(name))
    assert result.summary["card"]["cost_min"] < 3
    assert (card.end_km - card.start_km).min() >= 20
    replayed = again.plan.set_index(again.plan.end_km.round(3)).soc_end
    assert card.soc_end.tolist() == pytest.approx(replayed[card.end_km].tolist(), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3, 4, 6, 8, 9])
def test_cards_under_cloud_and_limits(tmp_path, seed):
    result, _, _ = replayed_card(load_case(random_race(seed, tmp_path, longest_km=1600)))
    assert result.summary["card"]["cost_min"] > -0.5


def test_a_result_without_a_card_leaves_no_stale_one(toy):
    save(plan(toy(), card=True), "out")
    Path("out/notes.txt").write_text("mine")
    save(simulate(toy(), speed_kmh=60), "out")
    assert not list(Path("out").glob("card.*"))
    assert Path("out/notes.txt").exists()


@pytest.mark.slow
def test_a_cruiser_whose_days_end_at_the_floor_has_a_card():
    result, _, _ = replayed_card(load_case("bwsc-2027-cruiser"))
    assert result.summary["card"]["cost_min"] < 3


def test_a_card_keeps_its_camps(toy):
    camps = [{"name": "Bore", "km": 640.4}, {"name": "Ridge", "km": 700}]
    result, card, again = replayed_card(toy({"race.camps": camps}, km=1200, ghi=daylight))
    camp_km = result.days.end_km[0]
    assert card.end_km[card.camp_day == 1].tolist() == [camp_km] == [again.days.end_km[0]]
    assert camp_km in (640.4, 700)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 8, 20, 31])
def test_a_card_drives_all_of_a_plans_loops(tmp_path, seed):
    result, _, again = replayed_card(load_case(small_race(seed, tmp_path)))
    assert again.summary["counted_km"] == pytest.approx(result.summary["distance_km"])
    assert result.summary["daily_race_time_h"] is None


@pytest.mark.slow
def test_a_tracks_card_is_in_whole_mph_and_whole_laps():
    case = load_case("fsgp-2026")
    result = plan(case, card=True)
    for whole in (result.card.speed_kmh / 1.609344, result.card.end_km / (3.1 * 1.609344)):
        assert whole.tolist() == pytest.approx(whole.round().tolist(), abs=1e-3)
    again = simulate(case, save(result, "out") / "card.csv")
    assert (again.status, again.summary["counted_km"]) == ("finished", pytest.approx(result.summary["distance_km"]))


@pytest.mark.slow
def test_a_card_with_no_room_for_a_loop_says_so(tmp_path):
    result, _, again = replayed_card(load_case(small_race(6, tmp_path)))
    (name,) = result.summary["card"]["loops_left_out"]
    loop_km = next(loop["loop_km"] for loop in result.summary["loops"] if loop["name"] == name)
    assert again.summary["counted_km"] == pytest.approx(result.summary["distance_km"] - loop_km)
    for page in ("card.html", "report.html"):
        assert f"1 loop fewer than the plan ({name})" in Path("out", page).read_text(encoding="utf-8")
