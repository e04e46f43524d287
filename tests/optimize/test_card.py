from pathlib import Path

import pandas as pd
import pytest

from benchmarks.races import random_race
from strategy import load_case, plan, save, simulate
from tests.conftest import SHARED, needs_shared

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


@pytest.mark.parametrize("name", ["bwsc-2027", "desert-rose-1999", *CLEAR])
def test_a_card_is_legal_and_costs_under_three_minutes(name):
    result, card, again = replayed_card(load_case(name))
    assert result.summary["card"]["cost_min"] < 3
    assert (card.end_km - card.start_km).min() >= 20
    replayed = again.plan.set_index(again.plan.end_km.round(3)).soc_end
    assert card.soc_end.tolist() == pytest.approx(replayed[card.end_km].tolist(), abs=1e-4)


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
