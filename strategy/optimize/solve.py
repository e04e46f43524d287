"""From a course to its best plan: the search finds the shape of the race, and the model refines it."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.model.linearised import Linearised
from strategy.optimize.model.refine import Refined, refine
from strategy.optimize.model.round import Round
from strategy.optimize.model.trust import Trust
from strategy.optimize.search.guess import USUAL, Guess, guess
from strategy.optimize.search.stages import Grid
from strategy.optimize.search.sweep import OutOfTime
from strategy.optimize.trial import Trial, as_written
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.units import HOUR, KM, MINUTE

_KNEE_BAND = 0.04  # of SoC: about an hour's use at the knee's current, so that a leap lands well beyond the kink
_LEAP_TRUST, _MOST_LEAPS = 0.2, 3  # Slowing to that current may take a fifth of the speed.
_WARY = (0.007, 0.02)  # of the pack: the search's usual error over a day, then more than its worst
_WORTH_A_CUT_S = 10.0  # Less is within what the rounds leave anyway.
_NEAR_TRUST = 0.012  # News since the last plan seldom moves the speeds by more.


@dataclass(frozen=True)
class Solved:
    """`estimate` is the search's own answer, if it had time for one."""

    refined: Refined
    rounds: int
    estimate: Guess | None

    @property
    def trial(self) -> Trial:
        return self.refined.best


def solve(course: Course, until_s: float = math.inf, grid: Grid = USUAL) -> Solved | None:
    """The best plan by the ranks, which breaks a rule only if every plan does. None if `until_s` passes first.

    Much hangs on the day of the finish: its reserve, its overrun, and one more night's load and sun. No small change
    of speed can weigh that, so each day that is in doubt is solved for itself.
    """
    first, attempts = None, list[Refined]()
    with contextlib.suppress(OutOfTime):
        first = guess(course, grid, until_s)
        assert first is not None
        attempts.append(_finishing_by(course, first.day, first.plan, until_s))
        if first.nearly_day and (sooner := guess(_by(course, first.nearly_day), grid, until_s)):
            attempts.append(_finishing_by(course, first.nearly_day, sooner.plan, until_s))
        attempts += _on_later_days(course, attempts[0].best, first.day, grid, until_s)
        # The search takes the benefit of its own error, which may lead down a way that is just not there.
        for caution in _WARY:
            if any(found.best.safe for found in attempts):
                break
            wary = guess(course, replace(grid, caution=caution), until_s)
            attempts += [_finishing_by(course, wary.day, wary.plan, until_s)] if wary else []
    if not attempts:
        return None
    # Each was judged in a race cut short at its own day, so one that did not finish is judged again in the real one.
    attempts = [found if found.best.timetable.finished else _in_full(found, course) for found in attempts]
    best = min(attempts, key=lambda found: found.best.standing)
    return Solved(best, sum(found.rounds for found in attempts), first)


def _on_later_days(course: Course, latest: Trial, day: int, grid: Grid, until_s: float) -> Iterator[Refined]:
    """After an attempt on `day` that was in doubt: the next day's, and more until one reaches the line."""
    while day < course.case.last_day and _might_gain_by_a_night(latest):
        later = guess(course, grid, until_s, earliest_day=day + 1)
        camping = replace(latest.plan, overrun_s={**latest.plan.overrun_s, day: 0.0})
        day, plan = (later.day, later.plan) if later else (day + 1, camping)
        # The latest plan may have segments of its own, cut at its camps.
        found = _finishing_by(course if later else latest.course.with_case(course.case), day, plan, until_s)
        yield found
        latest = found.best
        if latest.timetable.finished or not latest.safe:
            return


def solve_near(course: Course, like: Plan, until_s: float = math.inf) -> Solved | None:
    """From an earlier plan, with no search. None if it ends badly, or if the day of the finish is in doubt."""
    slowest, fastest = course.segment_speeds
    speed = as_written(np.maximum(like.asked(course)[course.first_cells], slowest), fastest)
    # Standing is left to the model to choose again, since some of the earlier plan's may have been done.
    ahead = {at: seconds for at, seconds in like.stand_s.items() if at > course.case.start.distance_m + KM}
    trial = Trial.of(course, Plan(course.segment_edges[1:], speed, like.overrun_s, ahead))
    found = refine(trial, until_s, _NEAR_TRUST)
    best, case = found.best, course.case
    early_in_the_day = (
        best.timetable.day > case.first_day and best.timetable.end_s < case.opens(best.timetable.day) + HOUR
    )
    if not (found.settled and best.legal) or early_in_the_day or _might_gain_by_a_night(best):
        return None
    return Solved(found, found.rounds, None)


def _by(course: Course, day: int) -> Course:
    return course if day >= course.case.last_day else course.with_case(replace(course.case, finish_by_day=day))


def _finishing_by(course: Course, day: int, plan: Plan, until_s: float) -> Refined:
    plan = replace(plan, overrun_s={**plan.overrun_s, day: course.case.calendar.max_overrun_s})
    found = refine(Trial.of(_by(course, day), plan), until_s)
    return _apart_at_camps(_under_the_knee(found, until_s), until_s)


def _under_the_knee(found: Refined, until_s: float) -> Refined:
    """Going under the knee means slowing first, which no small step gains by. So a round is made to try it."""
    for _ in range(_MOST_LEAPS):
        if not (found.last_round and found.last_round.rests_on_the_knee()):
            break
        if (leap := Round.solved(Linearised(found.best, Trust(_LEAP_TRUST, knee_band=_KNEE_BAND)), until_s)) is None:
            break
        before, found = found, _better(found, refine(Trial.of(found.best.course, leap.plan()), until_s))
        if found.best is before.best:
            break
    return found


def _better(first: Refined, second: Refined) -> Refined:
    return replace(min(first, second, key=lambda found: found.best.standing), rounds=first.rounds + second.rounds)


def _apart_at_camps(found: Refined, until_s: float) -> Refined:
    """A segment with a camp in it has one speed for dusk and dawn. If it is long enough to matter, it is cut there."""
    trial, course = found.best, found.best.course
    camps_m = np.array([round(trial.run.steps.distance_m[0, step]) for step in trial.night_starts.values()])
    camp = np.searchsorted(course.segment_edges, camps_m, side="right") - 1
    before, after = (trial.plan.speed[np.clip(camp + side, 0, len(trial.plan.speed) - 1)] for side in (-1, 1))
    # Speeds that are a fraction e out cost about 1.5 e^2 of the time, and each half is out by half their difference.
    lost_s = 1.5 * (np.log(after / before) / 2) ** 2 * np.diff(course.segment_edges)[camp] / trial.plan.speed[camp]
    if not (lost_s > _WORTH_A_CUT_S).any():
        return found
    finer = course.cut_at(np.union1d(course.segment_edges, camps_m))
    plan = replace(trial.plan, end_m=finer.segment_edges[1:], speed=trial.plan.asked(finer)[finer.first_cells])
    return _better(found, refine(Trial.of(finer, plan), until_s))


def _might_gain_by_a_night(trial: Trial) -> bool:
    timetable, case = trial.timetable, trial.course.case
    hurried = timetable.end_s > case.closes(timetable.day) - MINUTE
    return not trial.late_stops and (not trial.legal or hurried or trial.finish_shortfall > 0)


def _in_full(found: Refined, course: Course) -> Refined:
    return replace(found, best=Trial.of(found.best.course.with_case(course.case), found.best.plan))
