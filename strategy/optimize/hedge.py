"""A hedged plan: one schedule for today that few members take to the floor, with the later days free to adapt."""

import contextlib
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtr

from strategy.case.case import Case
from strategy.case.members import MAKING_SEEDS, has_own_members, member_weather
from strategy.errors import NoLegalPlan
from strategy.optimize.guess import guesses
from strategy.optimize.linearise import SOC_MARGIN
from strategy.optimize.refine import refine
from strategy.optimize.solve import Solved, solve
from strategy.optimize.stages import Grid
from strategy.optimize.together import camp_m, refine_together, shared_segments
from strategy.optimize.trial import Trial
from strategy.race.course import Caution, Course
from strategy.race.physics import State, floor_along, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import Steps
from strategy.units import HOUR, KM, MINUTE, Array

_SAMPLE = 300  # seeded members for the chance itself: today alone is cheap to try
_CONFIDENCE = 0.8
_SEGMENTS = 120
_MEMBER_GRID = Grid(stages=50, speed_step=0.07)
_MOST_TIGHTENINGS = 6
_MARGIN_SHARES = (1.0, 0.8, 0.55, 0.3)
_SPARE_SOC = 0.001


@dataclass(frozen=True)
class Chance:
    """Today and tonight in many members, of which `allowed` may meet the floor."""

    members: list[Course]
    allowed: int

    @classmethod
    def of(cls, course: Course, risk: float) -> "Chance":
        case = course.case
        furthest_m = case.start.distance_m + float(course.top_speed.max()) * (
            case.closes(case.first_day) + HOUR - case.opens(case.first_day)
        )
        part = furthest_m, case.calendar.opens(case.first_day + 1) + 4 * HOUR
        count = case.source.members if has_own_members(case) else max(_SAMPLE, min(math.ceil(5 / risk), 1000))
        members = [course.in_weather(field) for field in member_weather(case, count, MAKING_SEEDS, part)]
        # The most failures that would still be unlikely if the true chance were as high as the risk.
        return cls(members, max(int(np.searchsorted(bdtr(np.arange(count), count, risk), 1 - _CONFIDENCE)) - 1, 0))

    def tried(self, trial: Trial) -> tuple[Array, Caution]:
        """Each member's lowest SoC above the floor, and the margin that keeps all but the allowed ones off it."""
        steps = today(trial)
        soc = np.array(
            [run_steps(member, steps, State.at(member.case.start)).soc.min(axis=0) for member in self.members]
        )
        headroom = (soc - floor_along(trial.course, steps.time_s[0], trial.timetable.reserve_opens_s)).min(axis=1)
        kept = soc[np.argsort(headroom)[self.allowed :]].min(axis=0)
        margin = np.maximum(trial.run.soc[:, : len(steps)].min(axis=0) - kept, 0) + _SPARE_SOC * np.linspace(
            0, 1, len(steps)
        )
        return headroom, Caution(steps.time_s[0], margin)

    def holds(self, headroom: Array) -> bool:
        return int((headroom < 0).sum()) <= self.allowed


def today(trial: Trial) -> Steps:
    """The steps until tomorrow's start, or the finish."""
    nights = [index for index, spell in enumerate(trial.timetable.spells) if spell.kind == "night"]
    return trial.run.steps[: trial.spell_starts[nights[0] + 1] if nights else None]


def hedged(unhedged: Solved) -> tuple[Solved, dict[str, Any], list[str]]:
    """The plan in the case's own weather, figures for the summary, and notes."""
    fine, notes = unhedged.replay.course, []
    case, spec = fine.case, fine.case.spec.plan
    assert spec.risk is not None
    until_s = time.monotonic() + spec.time_limit_s * 5
    stride = math.ceil(len(fine.segment_edges) / _SEGMENTS)
    course = replace(fine, case=_with_targets(case, {})).with_segments(fine.segment_edges[::stride])
    chance = Chance.of(course, spec.risk)
    before, _ = chance.tried(Trial.of(fine, unhedged.replay.plan))
    chance = replace(chance, allowed=min(chance.allowed, int((before < 0).sum())))  # A hedge is never the riskier plan.
    trial = _made_safe(Trial.of(course, solve(course, spec.time_limit_s).replay.plan), chance)
    members = _members(trial, spec.members, until_s)
    lead, *adapted = refine_together([trial, *members], until_s)
    settled = (
        refine(Trial.of(_holding(lead, lead.course), lead.plan), until_s, 0.02).legal
        or refine(lead, until_s, 0.02).legal
    )
    trial = _made_safe(Trial.of(lead.course, settled[-1].plan) if settled else trial, chance)

    later = {day: soc for day, soc in case.targets.items() if day > case.first_day}
    held = _holding(trial, replace(fine, caution=trial.course.caution))
    try:
        solved = solve(replace(held, case=_with_targets(case, later)), spec.time_limit_s, known=trial.plan)
    except NoLegalPlan:
        solved, later = solve(replace(held, case=trial.course.case), spec.time_limit_s, known=trial.plan), {}
    if dropped := [str(day) for day in sorted(case.targets) if day >= case.first_day and day not in later]:
        notes.append(f"The hedge sets today's speeds, so the target for day {', '.join(dropped)} is not held.")
    after, _ = chance.tried(Trial.of(solved.replay.course, solved.replay.plan))
    if len(chance.members) * spec.risk < 1:
        notes.append(
            f"{len(chance.members)} members are too few to show a chance as low as {spec.risk:.1%}; none of "
            "them meets the floor."
        )
    figures = {
        "risk": spec.risk,
        "day": case.first_day,
        "chance": float((after < 0).mean()),
        "unhedged_chance": float((before < 0).mean()),
        "sample": len(chance.members),
        "members": len(adapted),
        "mean_race_time_h": float(np.mean([member.race_time_s for member in adapted])) / HOUR if adapted else None,
        "unhedged_race_time_h": unhedged.replay.race_time_s / HOUR,
        "cost_min": (solved.replay.race_time_s - unhedged.replay.race_time_s) / MINUTE,
    }
    # The duals and the single speed are the unhedged plan's: with today held, they would describe another problem.
    return replace(solved, steady=unhedged.steady, refined=unhedged.refined), figures, notes


def _with_targets(case: Case, targets: dict[int, float]) -> Case:
    return replace(case, spec=case.spec.with_plan(day_end_soc=targets))


def _holding(trial: Trial, course: Course) -> Course:
    """`course`, with today's speeds held at the trial's."""
    shared = shared_segments(trial)
    return replace(
        course, caution=replace(course.caution, held_m=trial.plan.end_m[:shared], held_speed=trial.plan.speed[:shared])
    )


def _made_safe(trial: Trial, chance: Chance) -> Trial:
    """The margin depends a little on the speeds, so it is measured and the plan made again until the chance holds."""
    case = trial.course.case
    for tightening in range(_MOST_TIGHTENINGS):
        headroom, caution = chance.tried(trial)
        course = replace(trial.course, caution=replace(caution, margin=caution.margin * (1 + 0.01 * tightening**2)))
        if chance.holds(headroom):
            # The trial is safe as it is, so the margin handed on must not be more than it has.
            floor = floor_along(course, caution.time_s, trial.timetable.reserve_opens_s)
            has = np.maximum(trial.run.soc[:, : len(floor)].min(axis=0) - floor - 2 * SOC_MARGIN, 0)
            return Trial.of(
                replace(course, caution=replace(caution, margin=np.minimum(caution.margin, has))), trial.plan
            )
        if (slower := _within_margin(course, trial.plan)) is None:
            break
        trial = slower
    least = (chance.tried(trial)[0] < 0).mean()
    raise NoLegalPlan(
        f"No legal plan: no schedule for day {case.first_day} keeps the chance of meeting the floor to "
        f"plan.risk = {case.spec.plan.risk:g}. "
        f"The best found has {least:.0%}, and gets to km {camp_m(trial) / KM:.0f} that day.",
        "risk",
        camp_m(trial) / KM,
    )


def _within_margin(course: Course, plan: Plan) -> Trial | None:
    """A margin measured at a rash pace may fit no plan. Part of it slows the car, and the next is then smaller."""
    for share in _MARGIN_SHARES:
        eased = replace(course, caution=replace(course.caution, margin=course.caution.margin * share))
        if legal := refine(Trial.of(eased, plan), math.inf).legal:
            return legal[-1]
        with contextlib.suppress(NoLegalPlan):
            return Trial.of(eased, solve(eased, course.case.spec.plan.time_limit_s).replay.plan)
    return None


def _members(lead: Trial, count: int, until_s: float) -> list[Trial]:
    """Each member's best later days after the lead's today. One with no legal race is left out."""
    course, found = replace(lead.course, caution=Caution()), []
    for field in member_weather(course.case, count, MAKING_SEEDS):
        member = course.in_weather(field)
        if time.monotonic() < until_s and (
            guess := next(guesses(_holding(lead, member), _MEMBER_GRID, lambda: False, only_best=True), None)
        ):
            shared = shared_segments(lead)
            overrun_s = {**guess.overrun_s, course.case.first_day: lead.plan.overrun_s.get(course.case.first_day, 0.0)}
            found.append(
                Trial.of(
                    member, Plan(guess.end_m, np.append(lead.plan.speed[:shared], guess.speed[shared:]), overrun_s)
                )
            )
    return found
