import numpy as np
import pandas as pd
import pytest

from benchmarks.quality import PARTS, judge, resolved_minutes
from benchmarks.races import random_race
from strategy import load_case, plan
from tests.toy import PACK_WH, daylight, write_case


# The later seeds once left the refinement stuck at a kink: a full pack, a steep OCV curve, a target after a wait.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(12), 21, 57, 72, 82, 107])
def test_random_races(tmp_path, seed):
    assert judge(random_race(seed, tmp_path, longest_km=1600 if seed < 12 else 3000)) in (
        ("planned",) if seed > 12 else ("planned", "refused")
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(121, 129, 2))
def test_random_races_with_the_labs_figures(tmp_path, seed):
    assert judge(random_race(seed, tmp_path, longest_km=1600)) in ("planned", "refused")


@pytest.mark.slow
def test_the_same_input_gives_the_same_plan():
    first, second = (plan(load_case("desert-rose-1999")).plan for _ in range(2))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.mark.slow
def test_under_a_passing_cloud_it_beats_one_speed_and_a_finer_search_agrees(toy):
    def sun(km, hour):
        return daylight(km, hour) * np.where((hour > 24) & (hour < 41) & (km > 550) & (km < 950), 0.1, 1.0)

    result = plan(toy({"race.days": 4}, km=1800, ghi=sun, days=4), verify=True)
    assert result.summary["steady_race_time_h"] - result.race_time_h > 0.1
    assert abs(result.summary["verify"]["gap_percent"]) < 0.1


@pytest.mark.slow
def test_verify_is_not_called_a_bound(run, tmp_path):
    done = run("plan", write_case(tmp_path), "--verify", "--out", "out")
    assert "A finer search" in done.out
    assert "not a bound" in done.out
    assert pd.read_csv("out/verify-plan.csv").end_km.iloc[-1] == 300


@pytest.mark.slow
@pytest.mark.parametrize("case", ["bwsc-2027", "desert-rose-1999"])
def test_sensitivities_agree_with_planning_again(case):
    duals = plan(load_case(case)).summary["minutes_per_percent"]
    for part, key in PARTS.items():
        assert duals[part] == pytest.approx(resolved_minutes(case, key), rel=0.05)


def test_sensitivities_count_the_cars_limits_too(tmp_path):
    case = write_case(tmp_path, ghi=900)
    case.write_text(case.read_text().replace("[car]", "[car]\ndrive = { max_power_w = 1200 }"))
    duals = plan(load_case(case)).summary["minutes_per_percent"]
    assert duals["cda"] == pytest.approx(resolved_minutes(case, "car.cda_m2"), rel=0.05)
    assert duals["array"] == pytest.approx(0, abs=0.01)


def test_the_worth_of_100_wh_agrees_with_planning_again(toy):
    less, base, more = (plan(toy({"plan.start_soc": 0.8 + wh / PACK_WH})) for wh in (-100, 0, 100))
    saved_min = (less.race_time_h - more.race_time_h) * 30
    assert base.plan.minutes_per_100wh.to_numpy() == pytest.approx(saved_min, rel=0.02)


def test_energy_is_worthless_while_it_would_be_spilled(toy):
    result = plan(
        toy(km=600, limit=lambda km: np.where(km < 200, 60, 130), ghi=lambda km, hour: np.where(km <= 200, 1500.0, 0.0))
    )
    worth = result.plan.set_index("end_km").minutes_per_100wh
    assert worth[100] == 0
    assert worth[400] > 1
    binds = {entry["limit"]: (entry["from_km"], entry["to_km"]) for entry in result.summary["binding_limits"]}
    assert binds["speed_limit"] == (0, 200)
    assert binds["full_pack"][0] == 0
    assert binds["floor"][1] == 600


@pytest.mark.slow
def test_very_short_segments_are_grouped_except_where_a_limit_binds(toy):
    keys = {"plan.segment_km": 0.1, "car.drive.max_power_w": 2200}
    result = plan(toy(keys, km=295, height=lambda km: 150 * (km == 100)))
    speed = result.plan.set_index("start_km").speed_kmh
    assert len(speed) == 2950
    assert speed[95.0:99.95].max() < 80 < 100 < min(speed[94.9], speed[100.0])
