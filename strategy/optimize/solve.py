"""From a course to the best legal plan: search, refine, compare with one speed, and let the replay judge."""

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np

from strategy.errors import NoLegalPlan
from strategy.optimize.diagnose import diagnose
from strategy.optimize.guess import USUAL, guesses
from strategy.optimize.merit import standing
from strategy.optimize.refine import Refined, refine
from strategy.optimize.search import OutOfTime
from strategy.optimize.stages import Grid
from strategy.optimize.steady import best_steady
from strategy.optimize.trial import Trial
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.units import KM

# Beyond this, neighbouring segments share a speed except near one of the car's limits: elsewhere they gain under a
# hundredth of a percent by differing, and the simplex method's time grows as the square of their number.
_MOST_SPEEDS = 1300
_NEAR_LIMIT = 0.01
_STEADY_HEAD_START = 0.99  # No single speed beats a converged plan by more than this.


@dataclass(frozen=True)
class Solved:
    replay: Replay
    refined: Refined
    steady: Replay | None
    converged: bool
    rounds: int


def solve(course: Course, time_limit_s: float, grid: Grid = USUAL, known: Plan | None = None) -> Solved:
    """Raises `NoLegalPlan`, or `InputError` if it is the weather that runs out. `known` is a plan to fall back on."""
    until_s, fine = time.monotonic() + time_limit_s, course
    course = course.with_segments(course.segment_edges[:: math.ceil(len(course.segment_edges) / _MOST_SPEEDS)])
    attempts: list[Refined] = []
    with contextlib.suppress(OutOfTime):
        for guess in guesses(course, grid, lambda: time.monotonic() > until_s):
            attempts.append(refine(Trial.of(course, guess), until_s))
            if attempts[-1].legal:
                break
    if known and not any(found.legal for found in attempts):
        attempts.append(refine(Trial.of(fine.with_segments(known.end_m), known), until_s, 0.01))
    best_s = min((found.legal[-1].race_time_s for found in attempts if found.legal and found.converged), default=None)
    steady = best_steady(course, (best_s or 0.0) * _STEADY_HEAD_START)
    if steady and (best_s is None or steady.race_time_s < best_s):
        attempts.append(refine(steady, until_s))
    best = min((found.legal[-1] for found in attempts if found.legal), key=standing, default=None)
    if best and (ungrouped := _ungrouped(best, fine)):
        attempts.append(refine(ungrouped, until_s))
    legal = [(trial, found) for found in attempts for trial in found.legal]
    for trial, found in sorted(legal, key=lambda pair: standing(pair[0])):
        if (played := replay(fine, trial.plan)).outcome == "finished":
            in_time = time.monotonic() <= until_s
            return Solved(
                played,
                found,
                replay(course, steady.plan) if steady else None,
                found.converged and in_time,
                sum(found.rounds for found in attempts),
            )
    if time.monotonic() > until_s:
        message = f"No legal plan was found within plan.time_limit_s = {time_limit_s:g}. Allow more time."
        raise NoLegalPlan(message, "time_limit", course.case.start.distance_m / KM)
    raise diagnose(course, attempts[0].last if attempts else None)


def _ungrouped(trial: Trial, fine: Course) -> Trial | None:
    """The same plan, with each group of segments that meets a limit taken apart again."""
    groups = trial.course.segment_edges
    limited = np.any([excess > -_NEAR_LIMIT for excess in trial.excess.values()], axis=0)
    if len(groups) == len(fine.segment_edges) or not limited.any():
        return None
    apart = np.isin(
        np.searchsorted(groups, fine.segment_edges),
        np.searchsorted(groups, trial.run.steps.distance_m.mean(axis=0)[limited]),
    )
    course = fine.with_segments(np.union1d(groups, fine.segment_edges[apart]))
    speed = trial.plan.asked(course)[course.first_cells]
    return Trial.of(course, Plan(course.segment_edges[1:], speed, trial.plan.overrun_s))
