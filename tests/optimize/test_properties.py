import pytest

from benchmarks.properties import verdicts

# The benchmark runs 2,400. Seeds 13 to 527 once failed: at the knee, at a long segment's camp, on a flat pack.
# Those from 2000 have the real clock, camps and measured tables.
SEEDS = [*range(10), 13, 213, 527, 2001, 2002, 2004, 2011, 2015, 2039]
SLOW = {2001, 2002, 2004, 2039}
WITHOUT_A_LEGAL_PLAN = {9, 2039}


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed in SLOW)) for seed in SEEDS])
def test_what_must_hold_between_answers(tmp_path, seed):
    found = verdicts(seed, tmp_path)
    if seed in WITHOUT_A_LEGAL_PLAN:
        assert found == [("first plan", "refused")]
    else:
        assert [(what, verdict) for what, verdict in found if verdict not in ("held", "excused")] == []
        assert len(found) == 5
