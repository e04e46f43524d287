import pytest

from benchmarks.properties import judge
from benchmarks.questions import draw_question

# The benchmark runs thousands. Seeds 13 to 527 and 3308 once failed: at the knee, at a long segment's camp, on a flat
# pack, and where a stand could be spared. Those from 2000 have the real clock, and those from 3000 are of every kind.
SEEDS = [*range(10), 13, 213, 527, 2001, 2002, 2004, 2011, 2015, 2039, 3003, 3019, 3037, 3040, 3308]
SEEDS += [100104]  # Its own rides, once fixed, need a stand before the loading.
SEEDS += [100083, 100639]  # They need a dip as far as one stop, and no further.
SEEDS += [100102]  # A car that cannot finish must not give up distance to end an earlier stage sooner.
SEEDS += [100667, 101047]  # One stand ends exactly with the day, and one must slide towards the finish.
SEEDS += [100734, 101190]  # One needs another whole minute of overrun, and one has a penalty that no stop collects.
SEEDS += [200314, 300125]  # They start in the last day's overrun.
SEEDS += [200329]  # It never moves above its floor, but can dip.
SEEDS += [200352, 200396]  # Their laps are driven at the pack's current limit, and at the motor's.
SEEDS += [200093, 200214]  # One must drive faster after its camp than before it, and one must camp short of the line.
SEEDS += [204049]  # The pack runs flat in the night, before the car has moved.
SEEDS += [300058, 300079]  # One can just finish a day sooner. One can drive on only after standing all day.
SEEDS += [300256]  # A night under the floor would be quicker than to finish today, within the reserve.
SEEDS += [300767]  # It stands before a ride that begins at once.
SEEDS += [300908, 301091]  # In their overrun, they may neither start a lap nor stand.
SEEDS += [301555]  # Its best camp is beyond a stop, and the first LP makes it look hopeless.
SLOW = {9, 2001, 2002, 2004, 2039, 3019, 3037, *(seed for seed in SEEDS if seed > 100_000)}


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed in SLOW)) for seed in SEEDS])
def test_what_must_hold_between_answers(tmp_path, seed):
    _, verdicts = judge(seed, tmp_path)
    assert [verdict for verdict in verdicts if verdict.fault] == []
    assert len(verdicts) > 1


@pytest.mark.slow
def test_a_target_that_is_out_of_reach_does_not_put_the_finish_out_of_reach(tmp_path):
    question, _ = draw_question(301166, tmp_path)
    result = question.moved(km=106.51, time="day 1 11:30", soc=0.0705).answer()
    assert result.status == "finished"
    assert not result.summary["limits_broken"]
