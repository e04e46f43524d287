"""The loops that the car is taken to drive: those that the journal says were advised, or that a note says it drove."""

import math
from collections import Counter

from strategy.case.case import Case
from strategy.live.notes import LoopsDriven
from strategy.live.storage.journal import Journal
from strategy.rules.state import RaceState
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.loops import follow
from strategy.telemetry.estimator.progress import MOVING, Advised


def find_loop_advice(case: Case, journal: Journal, after_s: float, until_s: float) -> list[Advised]:
    """What stood at `after_s`, and each change. A note on the loops overrules any advice from before it."""
    if case.layout is None:
        return [Advised()]
    found, notes = journal.loops(after_s, until_s), journal.notes()
    if not found or found[0][0] > after_s:
        found.insert(0, (-math.inf, 0, Counter(case.loops)))
    advice = []
    for time_s, last_note, counts in found:
        later = [told.note for told in notes if told.id > last_note]
        driven = {note.loop: note.count for note in later if isinstance(note, LoopsDriven)}
        advice.append(Advised(time_s, dict(counts) | driven, tuple(driven)))
    return advice


def apply_loop_advice(case: Case, belief: Belief, advised: Advised) -> None:
    if advised != belief.progress.advised:
        now = RaceState(belief.distance_m, belief.time_s, belief.soc, belief.speed * (belief.speed > MOVING))
        follow(case, belief.progress, advised, now, belief.ekf.sd("distance"))


def apply_last_loop_advice(case: Case, journal: Journal, belief: Belief) -> Belief:
    """The journal's latest belief was stored before the advice that was made from it. This changes `belief`."""
    apply_loop_advice(case, belief, find_loop_advice(case, journal, belief.time_s, math.inf)[-1])
    return belief
