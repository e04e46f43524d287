"""The loops that the car is taken to drive: those that the journal says were advised, or that a note says it drove."""

import math
from collections import Counter

from strategy.case.case import Case
from strategy.live.notes import LoopsDriven
from strategy.live.storage.journal import Journal
from strategy.rules.state import RaceState
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.loops import follow_advice
from strategy.telemetry.estimator.progress import Advised


def find_loop_advice(case: Case, journal: Journal, after_s: float, until_s: float) -> list[Advised]:
    """Return the advice that stood at `after_s`, and each change. A `LoopsDriven` note overrules earlier advice."""
    if case.layout is None:
        return [Advised()]
    found = journal.loops(after_s, until_s)
    notes = journal.notes()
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
        now = RaceState(belief.distance_m, belief.time_s, belief.soc, belief.road_speed)
        follow_advice(case, belief.progress, advised, now, belief.ekf.sd("distance"))


def apply_last_loop_advice(case: Case, journal: Journal, belief: Belief) -> Belief:
    """Apply the latest advice to `belief`, and return it. A belief is stored before the advice that is made from it."""
    apply_loop_advice(case, belief, find_loop_advice(case, journal, belief.time_s, math.inf)[-1])
    return belief
