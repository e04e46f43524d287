"""A hedged plan: one schedule for today that few members take to the floor, with the later days free to adapt."""

import math
import time
from dataclasses import replace

import numpy as np

from strategy.case.camps import has_camps
from strategy.case.members import MAKING_SEEDS, member_weather
from strategy.errors import NoLegalPlan
from strategy.optimize.camps import choose_camps
from strategy.optimize.hedge.chance import REACTION_S, ChanceConstraint
from strategy.optimize.hedge.two_stage import camp_m, shared_to_m, solve_two_stage, with_today_of
from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate, round_speeds
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.model.trust_region import SOC_MARGIN, Scope
from strategy.optimize.search.grid import Grid
from strategy.optimize.search.initial_guess import initial_guess
from strategy.optimize.solve import solve
from strategy.race.course import Caution, Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.summary import CampChoice, Hedge
from strategy.rules.state import RaceState
from strategy.units import HOUR, KM, MINUTE, Array

_TIME_LIMITS = 5  # A hedge is many plans, so it may take this many times `plan.time_limit_s`.
_MEMBER_GRID = Grid(sections=30, speed_step=0.07)
_MOST_TIGHTENINGS = 6
_MARGIN_SHARES = (1.0, 0.8, 0.55, 0.3)


def hedge_plan(unhedged: Replay) -> tuple[Replay, Hedge, list[CampChoice] | None, list[str]]:
    """The plan in the case's own weather, figures for the summary, the choices of camp, and notes."""
    case, asked = unhedged.course.case, unhedged.course.case.spec.plan
    assert asked.risk is not None
    cutoff_s = time.monotonic() + asked.time_limit_s * _TIME_LIMITS
    course = unhedged.course.with_case(case.with_plan(day_end_soc={}))
    chance = ChanceConstraint.of(course, asked.risk, last_day=not unhedged.of_kind("camp"))
    iterate = Iterate.of(course, unhedged.plan)
    before, _ = chance.evaluate(iterate)
    chance = replace(chance, allowed=min(chance.allowed, int((before < 0).sum())))  # A hedge is never the riskier plan.

    # A day's speeds cannot be eased while its camp is fixed, so the camps are chosen again afterwards.
    untargeted = solve(course, cutoff_s) if case.targets or has_camps(case) else None
    iterate, headroom = _meet_chance_constraint(untargeted.iterate if untargeted else iterate, chance, cutoff_s)
    adapted: list[Iterate] = []
    if iterate.night_starts and not chance.last_day:
        lead, *adapted = solve_two_stage([iterate, *_member_iterates(iterate, asked.members, cutoff_s)], cutoff_s)
        if (refined := _refine_later_days(lead, lead.course, cutoff_s)).is_legal:
            iterate, headroom = _meet_chance_constraint(refined, chance, cutoff_s)

    if later := {day: soc for day, soc in case.targets.items() if day > case.first_day}:
        aiming = _refine_later_days(iterate, iterate.course.with_case(case.with_plan(day_end_soc=later)), cutoff_s)
        iterate = aiming if aiming.is_legal else iterate
    camps, notes = None, list[str]()
    if has_camps(case):
        camped = choose_camps(SlpResult(iterate, 0, True, None), cutoff_s)
        (iterate, headroom), camps = _meet_chance_constraint(camped.slp.best, chance, cutoff_s), camped.choices
    dropped = [
        day
        for day, soc in iterate.day_end_soc.items()
        if day in case.targets and (day not in later or abs(soc - later[day]) > TARGET_TOLERANCE)
    ]
    if dropped:
        notes.append(
            f"The hedge sets today's speeds, so the target for day {', '.join(map(str, dropped))} is not held."
        )
    if len(chance.members) * asked.risk < 1:
        notes.append(
            f"{len(chance.members)} members are too few to show a chance as low as {asked.risk * 100:.3g}%; "
            "none of them meets the floor."
        )
    held = {day: soc for day, soc in later.items() if day not in dropped}
    played = replay(iterate.course.with_case(case.with_plan(day_end_soc=held)), iterate.plan)
    figures = Hedge(
        risk=asked.risk,
        day=case.first_day,
        chance=float((headroom < 0).mean()),
        unhedged_chance=float((before < 0).mean()),
        sample=len(chance.members),
        members=len(adapted),
        mean_race_time_h=float(np.mean([member.race_time_s for member in adapted])) / HOUR if adapted else None,
        unhedged_race_time_h=unhedged.race_time_s / HOUR,
        cost_min=(played.race_time_s - unhedged.race_time_s) / MINUTE,
        reaction_min=REACTION_S / MINUTE if chance.last_day else None,
    )
    return played, figures, camps, notes


def _refine_later_days(iterate: Iterate, course: Course, cutoff_s: float) -> Iterate:
    """The best for `course`, with today as it is."""
    shared_m = shared_to_m(iterate)
    return refine(Iterate.of(course, iterate.plan), cutoff_s, scope=Scope(None, shared_m, shared_m)).best


def _meet_chance_constraint(iterate: Iterate, chance: ChanceConstraint, cutoff_s: float) -> tuple[Iterate, Array]:
    """The margin depends a little on the speeds, so it is measured and the plan made again until the chance holds."""
    case = iterate.course.case
    for tightening in range(_MOST_TIGHTENINGS + 1):
        headroom, caution = chance.evaluate(iterate)
        if chance.is_met(headroom):
            return Iterate.of(
                replace(iterate.course, caution=_cap_at_headroom(caution, iterate)), iterate.plan
            ), headroom
        wider = replace(caution, margin=caution.margin * (1 + 0.01 * tightening**2))
        if tightening == _MOST_TIGHTENINGS or (slower := _refine_with_margin(wider, iterate, cutoff_s)) is None:
            break
        iterate = slower
    raise NoLegalPlan(
        f"No legal plan: no schedule for day {case.first_day} keeps the chance of meeting the floor to "
        f"plan.risk = {case.spec.plan.risk:g}. "
        f"The best found has {(headroom < 0).mean():.0%}, and gets to {case.measure.at(camp_m(iterate))} that day.",
        "risk",
        camp_m(iterate) / KM,
    )


def _cap_at_headroom(caution: Caution, iterate: Iterate) -> Caution:
    """The iterate is safe as it is, so the margin that a card or a later round must keep is no more than it has."""
    run = iterate.run[: len(caution.margin)]
    has = run.soc.min(axis=0) - iterate.floor.lowest(run.steps.time_s[0], run.steps.speed) - 2 * SOC_MARGIN
    return replace(caution, margin=np.clip(has, 0, caution.margin))


def _refine_with_margin(caution: Caution, iterate: Iterate, cutoff_s: float) -> Iterate | None:
    """A margin measured at a rash pace may fit no plan. Part of it slows the car, and the next is then smaller."""
    for share in _MARGIN_SHARES:
        eased = replace(iterate.course, caution=replace(caution, margin=caution.margin * share))
        if (slower := refine(Iterate.of(eased, iterate.plan), cutoff_s).best).is_legal:
            return slower
    return None


def _member_iterates(lead: Iterate, count: int, cutoff_s: float) -> list[Iterate]:
    """Each member's later days, after the lead's today. One that meets the floor or cannot finish is left out."""
    course, shared_m, found = replace(lead.course, caution=Caution()), shared_to_m(lead), []
    case = course.case
    if shared_m >= case.finish_m:
        return []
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
            speed = round_speeds(rest.plan.asked(course)[course.first_cells], course.segment_speeds[1])
            later = Plan(lead.plan.end_m, speed, {rest.day: case.calendar.max_overrun_s}, rest.plan.stand_s)
            found.append(Iterate.of(member, with_today_of(lead.plan, later, shared_m, case.first_day)))
    return found
