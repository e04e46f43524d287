"""Traffic belongs to the race, so it holds for any car, on any route and on any loop."""

import pytest

from benchmarks.real_runs import MILE
from strategy import load_case, plan, simulate
from tests.conftest import ROOT, SHARED, needs_shared
from tests.toy import CRR, MASS, G, driving

MID_FIELD = str(ROOT / "tests/studies/mid-field.toml")
DREAM_CAR = {"car.cda_m2": 0.05, "car.crr": 0.003, "car.array.area_m2": 6}
LOOPS = [{"name": "Ours", "km": 20}, {"name": "Own speed", "km": 30, "kmh": 60}]


def count_miles(name, keys):
    return plan(load_case(name, keys)).summary["counted_km"] / MILE


def test_the_races_figures_cover_its_loops_and_multiply_the_routes(toy):
    keys = {
        "race.stops": [{"name": "A", "km": 100, "minutes": 0, "loops": LOOPS}],
        "plan.loops": {"Ours": 1, "Own speed": 1},
        "race.loop_kmh": 40,
        "race.crr_factor": 1.5,
        "route.surfaces": [{"to_km": 50, "crr_factor": 2}],
    }
    result = simulate(toy(keys), speed_kmh=75)
    assert result.race_time_h == pytest.approx(4 + 20 / 40 + 30 / 60)
    assert result.summary["energy_budget"]["rolling_wh"] == pytest.approx(MASS * G * CRR * 1.5 * (350 + 50) / 3.6)


@needs_shared
def test_a_teams_own_case_and_route_get_the_american_allowances(tmp_path):
    route = (SHARED / "data/routes/asc-2022-feet-miles.csv").as_posix()
    (tmp_path / "own.toml").write_text(
        f'format = 1\nroute.file = "{route}"\nweather.use = "typical"\ncar.use = "challenger"\nplan.loops.A = 1\n'
        'race = { use = "asc-2024", stops = [{ name = "A", km = 100, minutes = 45, loops = [{ km = 30 }] }] }\n'
    )
    result = simulate(load_case(tmp_path / "own.toml"), speed_kmh=100)
    assert 36 < driving(result).speed_kmh.min() / MILE < driving(result).speed_kmh.max() / MILE < 41
    assert result.replay.course.crr_factor.min() > 1.4


@pytest.mark.slow
def test_american_distances_are_like_the_real_ones():
    """The first two cars of 2024 drove 2,123 and 2,013 miles before penalties, and the third only the base route."""
    mid_field, front, dream = (count_miles("asc-2024", keys) for keys in ({"car.use": MID_FIELD}, {}, DREAM_CAR))
    assert 1562 < mid_field < 2050 < front <= dream < 2123 * 1.15
    assert front < 2123 * 1.05


@pytest.mark.slow
def test_laps_are_like_the_real_ones():
    """The first two cars of 2026, when 6 m2 was allowed, drove 347 and 319 laps."""
    cars = ({"car.use": MID_FIELD}, {"car.array.area_m2": 6}, DREAM_CAR)
    mid_field, front, dream = (count_miles("fsgp-2026", keys) / 3.1 for keys in cars)
    assert 150 < mid_field < 280 < 319 < front <= dream < 347 * 1.05
