"""A hedged plan: one schedule for today that few ensemble members take to the floor, with later days free to adapt."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from strategy.case.camps import has_camps
from strategy.case.members import MAKING_SEEDS, member_weather
from strategy.errors import NoLegalPlan
from strategy.messages import Message
from strategy.optimize.camps import choose_camps
from strategy.optimize.hedge.chance import REACTION_S, ChanceConstraint
from strategy.optimize.hedge.two_stage import camp_m, shared_to_m, solve_two_stage, with_today_of
from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate, plan_on_segments, round_speeds
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.model.trust_region import SOC_MARGIN, Scope
from strategy.optimize.search.grid import Grid
from strategy.optimize.search.initial_guess import initial_guess
from strategy.optimize.solve import solve
from strategy.race.course import Caution, Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.race.summary import CampChoice, Hedge
from strategy.rules.state import RaceState
from strategy.units import HOUR, KM, MINUTE, Array

_TIME_LIMITS = 5  # A hedge is many plans, so it may take this many times `plan.time_limit_s`.
_MEMBER_GRID = Grid(sections=30, speed_step=0.07)
_MOST_TIGHTENINGS = 6
_MARGIN_SHARES = (1.0, 0.8, 0.55, 0.3)


@dataclass(frozen=True)
class HedgedPlan:
    """The hedged plan in the case's own weather. Its course has only the targets that the plan still holds."""

    iterate: Iterate
    figures: Hedge
    camps: list[CampChoice] | None
    notes: list[Message]


def hedge_plan(unhedged: Replay) -> HedgedPlan:
    """Slow today's driving until its chance of meeting the floor is within `plan.risk`, or raise `NoLegalPlan`."""
    case = unhedged.course.case
    asked = case.spec.plan
    assert asked.risk is not None
    cutoff_s = time.monotonic() + asked.time_limit_s * _TIME_LIMITS
    course = unhedged.course.with_case(case.with_plan(day_end_soc={}))
    chance = ChanceConstraint.of(course, asked.risk, last_day=not unhedged.of_kind("camp"))
    iterate = Iterate.of(course, unhedged.plan)
    before, _ = chance.evaluate(iterate)
    chance = replace(chance, allowed=min(chance.allowed, int((before < 0).sum())))  # A hedge is never the riskier plan.

    # A day's speeds cannot be eased while its camp or its target is fixed. So those are left out, and put back last.
    free = solve(course, cutoff_s) if case.targets or has_camps(case) else None
    iterate, headroom = _meet_chance_constraint(free.iterate if free else iterate, chance, cutoff_s)
    adapted: list[Iterate] = []
    if iterate.night_starts and not chance.last_day:
        lead, *adapted = solve_two_stage([iterate, *_member_iterates(iterate, asked.members, cutoff_s)], cutoff_s)
        refined = _refine_later_days(lead, lead.course, cutoff_s)
        if refined.is_legal:
            iterate, headroom = _meet_chance_constraint(refined, chance, cutoff_s)

    later = {day: soc for day, soc in case.targets.items() if day > case.first_day}
    if later:
        aiming = _refine_later_days(iterate, iterate.course.with_case(case.with_plan(day_end_soc=later)), cutoff_s)
        iterate = aiming if aiming.is_legal else iterate
    camps = None
    if has_camps(case):
        camped = choose_camps(SlpResult(iterate, 0, True, None), cutoff_s)
        camps = camped.choices
        iterate, headroom = _meet_chance_constraint(camped.slp.best, chance, cutoff_s)

    misses = {day: abs(soc - case.targets[day]) for day, soc in iterate.day_end_soc.items() if day in case.targets}
    dropped = [day for day, miss in misses.items() if day not in later or miss > TARGET_TOLERANCE]
    held = {day: soc for day, soc in later.items() if day not in dropped}
    iterate = Iterate.of(iterate.course.with_case(case.with_plan(day_end_soc=held)), iterate.plan)
    figures = Hedge(
        risk=asked.risk,
        day=case.first_day,
        chance=float((headroom < 0).mean()),
        unhedged_chance=float((before < 0).mean()),
        sample=len(chance.members),
        members=len(adapted),
        mean_race_time_h=float(np.mean([member.race_time_s for member in adapted])) / HOUR if adapted else None,
        unhedged_race_time_h=unhedged.race_time_s / HOUR,
        cost_min=(iterate.race_time_s - unhedged.race_time_s) / MINUTE,
        reaction_min=REACTION_S / MINUTE if chance.last_day else None,
    )
    return HedgedPlan(iterate, figures, camps, _notes(figures, dropped))


def _notes(figures: Hedge, dropped_days: list[int]) -> list[Message]:
    notes = []
    if dropped_days:
        text = "The hedge sets today's speeds, so the target for day {days} is not held."
        notes.append(Message("hedge_drops_target", text, days=dropped_days))
    if figures.sample * figures.risk < 1:
        text = "{count} members are too few to show a chance as low as {percent:.3g}%; none of them meets the floor."
        notes.append(Message("hedge_too_few_members", text, count=figures.sample, percent=figures.risk * 100))
    return notes


def _refine_later_days(iterate: Iterate, course: Course, cutoff_s: float) -> Iterate:
    """Refine a plan on `course`, leaving today as it is."""
    shared_m = shared_to_m(iterate)
    return refine(Iterate.of(course, iterate.plan), cutoff_s, scope=Scope(None, shared_m, shared_m)).best


def _meet_chance_constraint(iterate: Iterate, chance: ChanceConstraint, cutoff_s: float) -> tuple[Iterate, Array]:
    """Raise the floor by the margin that the ensemble needs, and plan again until the chance constraint holds.

    The margin depends a little on the speeds, so this may take a few turns. Also return each member's headroom.
    """
    for tightening in range(_MOST_TIGHTENINGS + 1):
        headroom, caution = chance.evaluate(iterate)
        if chance.is_met(headroom):
            course = replace(iterate.course, caution=_cap_at_headroom(caution, iterate))
            return Iterate.of(course, iterate.plan), headroom
        wider = replace(caution, margin=caution.margin * (1 + 0.01 * tightening**2))
        slower = _refine_with_margin(wider, iterate, cutoff_s) if tightening < _MOST_TIGHTENINGS else None
        if slower is None:
            break
        iterate = slower
    case = iterate.course.case
    message = Message(
        "risk_not_met",
        "No legal plan: no schedule for day {day} keeps the chance of meeting the floor to plan.risk = {risk:g}. "
        "The best found has {chance:.0%}, and gets to {camp_m:place} that day.",
        day=case.first_day,
        risk=case.spec.plan.risk,
        chance=(headroom < 0).mean(),
        camp_m=camp_m(iterate),
        measure=case.measure,
    )
    raise NoLegalPlan(message, "risk", camp_m(iterate) / KM)


def _cap_at_headroom(caution: Caution, iterate: Iterate) -> Caution:
    """Cut the margin down to what the iterate has. It is safe as it is, so a pace card need keep no more."""
    run = iterate.run[: len(caution.margin)]
    has = run.soc.min(axis=0) - iterate.floor.along(run.steps) - 2 * SOC_MARGIN
    return replace(caution, margin=np.clip(has, 0, caution.margin))


def _refine_with_margin(caution: Caution, iterate: Iterate, cutoff_s: float) -> Iterate | None:
    """Refine with as much of the margin as leaves a legal plan. Even a part slows the car, which then needs less."""
    for share in _MARGIN_SHARES:
        eased = replace(iterate.course, caution=replace(caution, margin=caution.margin * share))
        slower = refine(Iterate.of(eased, iterate.plan), cutoff_s).best
        if slower.is_legal:
            return slower
    return None


def _member_iterates(lead: Iterate, count: int, cutoff_s: float) -> list[Iterate]:
    """Give each member the lead's plan for today, and its own initial guess for the later days.

    A member that meets the floor today, or that cannot finish, is left out.
    """
    course = replace(lead.course, caution=Caution())
    case = course.case
    shared_m = shared_to_m(lead)
    if shared_m >= case.finish_m:
        return []
    found = []
    for field in member_weather(case, count, MAKING_SEEDS):
        if time.monotonic() > cutoff_s:
            break
        member = course.in_weather(field)
        following = Iterate.of(member, lead.plan)
        step = int(np.searchsorted(following.run.steps.distance_m[1], shared_m - 1))
        if following.headroom[: step + 1].min() < 0:
            continue
        state = RaceState(shared_m, float(following.run.steps.time_s[1, step]), float(following.run.soc[1, step]))
        rest = initial_guess(member.with_case(member.case.at(state)), _MEMBER_GRID)
        if rest and math.isfinite(rest.finish_s):
            speed = round_speeds(course, plan_on_segments(rest.plan, course).speed)
            later = Plan(
                lead.plan.end_m, speed, {rest.day: case.calendar.max_overrun_s}, rest.plan.stand_s, dip=lead.plan.dip
            )
            found.append(Iterate.of(member, with_today_of(lead.plan, later, shared_m, case.first_day)))
    return found
