import random

import pytest

from strategy import load_case, plan, simulate
from strategy.car import limits
from strategy.optimize.model import build
from tests.release_1.test_stored_files import STORED
from tests.test_docs import blocks
from tests.toy import MASS, G, cruise_w, driving


@pytest.mark.slow
def test_the_families_may_come_in_any_order(monkeypatch):
    case = load_case(STORED / "case.toml")
    usual = plan(case).race_time_h
    monkeypatch.setattr(build, "FAMILIES", random.Random(0).sample(build.FAMILIES, len(build.FAMILIES)))
    assert plan(case).race_time_h == pytest.approx(usual, abs=1e-3)


def test_every_family_is_in_the_manual():
    manual = (STORED.parents[2] / "docs/explanation/optimizer.md").read_text(encoding="utf-8")
    assert [family.__name__ for family in build.FAMILIES if f"`{family.__name__}`" not in manual] == []


def test_the_manuals_new_limit(toy, monkeypatch):
    (example,) = blocks("docs/explanation/architecture.md", "python")
    assert len(example.splitlines()) < 30
    case = toy(height=lambda km: 100.0 * (km % 20 == 10))
    free = plan(case)
    monkeypatch.setattr(limits, "LIMITS", dict(limits.LIMITS))
    exec(example, {})
    held = plan(case)

    def most_force_n(result):
        return (driving(result).drive_w / driving(result).speed_kmh * 3.6).max()

    assert cruise_w(30, slope=0.02) / 30 * 3.6 < 90 < MASS * G * 0.1
    assert most_force_n(free) > 100
    assert most_force_n(held) == pytest.approx(90, abs=0.2)
    assert "wheel_force" in [entry["limit"] for entry in held.summary["binding_limits"]]
    assert "the tyre's grip" in simulate(case, free.plan).summary["limits_broken"][0]["message"]
