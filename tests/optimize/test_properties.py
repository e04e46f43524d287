import pytest

from benchmarks.properties import verdicts

# The benchmark runs 2,000. The later seeds here once failed: at the knee, at a long segment's camp, on a flat pack.
SEEDS = [*range(10), 13, 213, 527]


@pytest.mark.parametrize("seed", SEEDS)
def test_what_must_hold_between_answers(tmp_path, seed):
    found = verdicts(seed, tmp_path)
    assert [(what, verdict) for what, verdict in found if verdict not in ("held", "excused", "refused")] == []
    assert len(found) == 5 or found == [("first plan", "refused")]
