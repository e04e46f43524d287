"""A plan from a bad position: a pack under its floor, or targets that are out of reach."""

import math
from collections.abc import Iterator
from dataclasses import replace

from strategy.case.case import Case, Start
from strategy.errors import NoLegalPlan
from strategy.optimize.guess import USUAL, full_rules, guesses
from strategy.optimize.refine import refine
from strategy.optimize.search import search
from strategy.optimize.solve import Solved, solve
from strategy.optimize.stages import Grid, Stages
from strategy.optimize.trial import TARGET_TOLERANCE, Trial
from strategy.race.course import Course
from strategy.race.findings import ON_TARGET
from strategy.race.physics import State, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import parked
from strategy.units import HOUR, MINUTE

_QUICK = Grid(stages=60, speed_step=0.08)
_HOLDS_MIN = (5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240)
_CLIMB_BACK_H = (0.5, 1, 2)
_LAUNCH_SOC = 0.01  # What getting back up to speed may take.
_FINISH = 0  # stands for finish_soc among the days' targets


def solve_from(case: Case, notes: list[str]) -> Solved:
    """The best plan that keeps the rules of the race, giving up no more of the team's own aims than it must."""
    course = Course.of(case)
    refusal: NoLegalPlan | None = None
    aims = {day: soc for day, soc in case.targets.items() if day >= case.first_day}
    aims |= {_FINISH: case.finish_soc} if case.finish_soc > case.floor else {}
    for tries, start in enumerate(_starts(course)):
        from_here = replace(course, case=replace(case, start=start))
        if tries and not _possible(_aiming(from_here, {})):
            continue
        try:
            solved = _solve_aiming(from_here, aims, notes)
        except NoLegalPlan as error:
            refusal = refusal or error
            if error.binding == "time_limit":
                break
            continue
        notes += _said(solved, case)
        return solved
    assert refusal is not None
    raise refusal


def _starts(course: Course) -> Iterator[Start]:
    """Driving on if the pack allows it, even from under the floor; then standing to charge for longer and longer."""
    case, start = course.case, course.case.start
    ready_s = case.opens(case.first_day)
    soc = _after_standing(course, ready_s)
    if soc >= case.floor or (case.has_reserve and soc >= case.finish_soc):
        yield replace(start, recover_by_s=ready_s)
    for hours in _CLIMB_BACK_H:
        recover_by_s = min(ready_s + hours * HOUR, case.closes(case.first_day))
        if soc < case.floor + _LAUNCH_SOC:
            yield replace(start, recover_by_s=recover_by_s, recovery_soc=max(soc - _LAUNCH_SOC, 0.0))
    for day in range(case.first_day, min(case.first_day + 1, case.last_day) + 1):
        for minutes in (0,) * (day > case.first_day) + _HOLDS_MIN:
            until_s = case.opens(day) + minutes * MINUTE
            if until_s < case.closes(day) and _after_standing(course, until_s) > case.floor:
                yield replace(start, not_before_s=until_s, recover_by_s=until_s)


def _after_standing(course: Course, until_s: float) -> float:
    start = course.case.start
    if until_s <= start.time_s:
        return start.soc
    steps = parked(course, start.distance_m, start.time_s, until_s, tilted=True)
    return State.after(run_steps(course, steps, State(start.soc), empty=0.0)).soc


def _aiming(course: Course, aims: dict[int, float]) -> Course:
    case = course.case
    spec = case.spec.with_plan(
        day_end_soc={day: soc for day, soc in aims.items() if day},
        finish_soc=aims.get(_FINISH, min(case.finish_soc, case.floor)),
    )
    return replace(course, case=replace(case, spec=spec))


def _possible(course: Course, grid: Grid = _QUICK) -> bool:
    return search(Stages(course, grid), full_rules(course.case)).finished


def _solve_aiming(course: Course, aims: dict[int, float], notes: list[str]) -> Solved:
    time_limit_s = course.case.spec.plan.time_limit_s
    try:
        return solve(course, time_limit_s)
    except NoLegalPlan:
        if not aims:
            raise
    free = solve(_aiming(course, {}), time_limit_s)
    reached, plan = {}, free.replay.plan  # type: ignore[var-annotated]
    for day in sorted(aims, key=lambda day: day or math.inf):
        plan, nearest = _nearest(_aiming(course, reached), plan, day, aims[day])
        reached |= {} if nearest is None else {day: nearest}
    try:
        solved = solve(_aiming(course, reached), time_limit_s, known=plan)
    except NoLegalPlan:
        solved = free
    landed = _landed(Trial.of(solved.replay.course, solved.replay.plan))
    for day, soc in aims.items():
        if day in landed and (soc - landed[day] > ON_TARGET or (day and landed[day] - soc > ON_TARGET)):
            when = f"day {day}" if day else "the finish"
            notes.append(f"The target of {soc:.1%} for {when} is out of reach. The nearest is {landed[day]:.1%}.")
    return solved


def _landed(trial: Trial) -> dict[int, float]:
    return trial.day_end_soc | {_FINISH: float(trial.run.soc[1, -1])}


def _nearest(course: Course, legal: Plan, day: int, aim: float) -> tuple[Plan, float | None]:
    """A plan that is `legal` but for its SoC on `day`, moved as near to `aim` as it can be, and that SoC."""
    kept, soc = course.case.targets, _landed(Trial.of(course, legal)).get(day)
    if soc is None or (day == _FINISH and soc >= aim):
        return legal, soc and aim
    possible, beyond = soc, aim
    for halvings in range(7):
        middle = (possible + beyond) / 2 if halvings else aim
        possible, beyond = (middle, beyond) if _possible(_aiming(course, kept | {day: middle})) else (possible, middle)
        if possible == aim:
            break
    # The grid's answer is rough. The model, pulled towards the real aim, goes the rest of the way.
    guess = next(guesses(_aiming(course, kept | {day: possible}), USUAL, lambda: False), legal)
    for first in (guess, legal):
        course_for_plan = course.with_segments(first.end_m)
        pulled = refine(Trial.of(_aiming(course_for_plan, kept | {day: aim}), first), math.inf).last
        if (got := _landed(pulled).get(day)) is not None:
            got = aim if abs(got - aim) < TARGET_TOLERANCE / 2 else got - TARGET_TOLERANCE / 2 * (got < aim)
            if settled := refine(
                Trial.of(_aiming(course_for_plan, kept | {day: got}), pulled.plan), math.inf, 0.01
            ).legal:
                return settled[-1].plan, got
    return legal, soc


def _said(solved: Solved, asked: Case) -> list[str]:
    case, run = solved.replay.course.case, solved.replay.run
    said = []
    if case.start.not_before_s > asked.start.not_before_s:
        said.append(
            f"The pack is too low to drive on. Stand and charge until {case.calendar.say(case.start.not_before_s)}."
        )
    under = (run.soc.min(axis=0) < case.floor - 1e-6) & (
        run.steps.time_s[0] < min(case.start.recover_by_s, solved.replay.reserve_opens_s)
    )
    if under.any():
        back = case.calendar.say(float(run.steps.time_s[1, under].max()))
        said.append(
            f"The pack is under its floor of {case.floor:.1%}, down to {run.soc[:, under].min():.1%}, until {back}."
        )
    return said
