import json

import pytest

from strategy import load_case, plan, simulate
from tests.conftest import SHARED, needs_shared

pytestmark = [
    needs_shared,
    pytest.mark.parametrize("name", ["october", "august", "targets", "fronts", "direct-bus", "chopper", "published"]),
]


def reference(name):
    expected = json.loads((SHARED / "reference/expected.json").read_text())[name]
    return load_case(SHARED / f"reference/{name}.toml"), expected


@pytest.mark.slow
def test_cruise(name):
    case, expected = reference(name)
    cruise = expected["cruise"]
    summary = simulate(case, speed_kmh=cruise["speed_kmh"]).summary
    assert summary["status"] == "finished"
    assert summary["race_time_h"] == pytest.approx(cruise["race_time_h"], abs=0.001)
    for figure in ("finish_soc", "min_soc", "day_end_soc"):
        assert summary[figure] == pytest.approx(cruise[figure], abs=0.003)


@pytest.mark.slow
def test_plan(name):
    case, expected = reference(name)
    result = plan(case)
    assert result.summary["converged"]
    assert result.race_time_h == pytest.approx(expected["best_race_time_h"], rel=1e-3)
    steady_h = expected.get("steady_race_time_h")
    assert result.summary["steady_race_time_h"] == (steady_h and pytest.approx(steady_h, rel=1e-3))
    again = simulate(case, result.plan[["end_km", "speed_kmh"]])
    assert again.status == "finished"
    assert again.race_time_h == pytest.approx(result.race_time_h, abs=1e-6)
    for day, target in case.targets.items():
        assert again.summary["day_end_soc"][day - 1] == pytest.approx(target, abs=0.005)
