"""Plans that drive past a checkpoint just after it has closed."""

import pytest

from strategy import load_case
from strategy.optimize import best_plan
from tests.conftest import ROOT

LOOPS = {"Paducah": 1, "Edwardsville": 3, "Jefferson City": 1, "St Joseph": 1, "Beatrice": 2, "Kearney": 3, "Gering": 4}


@pytest.mark.slow
def test_a_plan_that_only_just_passes_a_closed_checkpoint_still_spends_its_pack():
    """The first guess passes Independence. A step that came a moment earlier would serve it, and miss the stage."""
    keys = {"car.use": (ROOT / "tests/studies/mid-field.toml").as_posix(), "plan.loops": LOOPS}
    best = best_plan(load_case("asc-2024", keys | {"plan.time_limit_s": 300}))
    assert best.converged
    assert best.replay.run.soc[1, -1] == pytest.approx(0.1, abs=0.005)
