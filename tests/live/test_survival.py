"""The live loop survives random mishaps. `python -m benchmarks mishaps` runs many more seeds."""

import pytest

from benchmarks.mishap_causes import CAUSES
from benchmarks.mishaps import judge
from tests.conftest import ROOT


def test_every_alert_that_names_a_cause_is_in_the_source():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "strategy").rglob("*.py"))
    assert {code for codes in CAUSES.values() for code in codes if f'"{code}"' not in source} == set()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_mishap_is_survived_or_its_cause_is_named(seed, tmp_path):
    verdict = judge(seed, tmp_path)
    assert verdict.faults == [], f"{verdict.story}. See python -m benchmarks.mishaps {seed}"
    assert verdict.outcome in ("agreed", "named")
