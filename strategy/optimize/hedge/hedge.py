"""A hedged plan: one schedule for today that few members take to the floor, with the later days free to adapt."""

import math
import time
from dataclasses import replace

import numpy as np

from strategy.case.camps import has_camps
from strategy.case.members import MAKING_SEEDS, member_weather
from strategy.case.state import RaceState
from strategy.errors import NoLegalPlan
from strategy.optimize.camps import in_camps
from strategy.optimize.hedge.chance import REACTION_S, Chance
from strategy.optimize.hedge.together import camp_m, refine_together, shared_to_m, with_today_of
from strategy.optimize.model.refine import Refined, refine
from strategy.optimize.model.trust import SOC_MARGIN, Scope
from strategy.optimize.search.guess import guess
from strategy.optimize.search.stages import Grid
from strategy.optimize.solve import solve
from strategy.optimize.trial import TARGET_TOLERANCE, Trial, as_written
from strategy.race.course import Caution, Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.summary import CampChoice, Hedge
from strategy.units import HOUR, KM, MINUTE, Array

_TIME_LIMITS = 5  # A hedge is many plans, so it may take this many times `plan.time_limit_s`.
_MEMBER_GRID = Grid(stages=30, speed_step=0.07)
_MOST_TIGHTENINGS = 6
_MARGIN_SHARES = (1.0, 0.8, 0.55, 0.3)


def hedged(unhedged: Replay) -> tuple[Replay, Hedge, list[CampChoice] | None, list[str]]:
    """The plan in the case's own weather, figures for the summary, the choices of camp, and notes."""
    case, asked = unhedged.course.case, unhedged.course.case.spec.plan
    assert asked.risk is not None
    until_s = time.monotonic() + asked.time_limit_s * _TIME_LIMITS
    course = unhedged.course.with_case(case.with_plan(day_end_soc={}))
    chance = Chance.of(course, asked.risk, last_day=not unhedged.of_kind("camp"))
    trial = Trial.of(course, unhedged.plan)
    before, _ = chance.tried(trial)
    chance = replace(chance, allowed=min(chance.allowed, int((before < 0).sum())))  # A hedge is never the riskier plan.

    # A day's speeds cannot be eased while its camp is fixed, so the camps are chosen again afterwards.
    untargeted = solve(course, until_s) if case.targets or has_camps(case) else None
    trial, headroom = _made_safe(untargeted.trial if untargeted else trial, chance, until_s)
    adapted: list[Trial] = []
    if trial.night_starts and not chance.last_day:
        lead, *adapted = refine_together([trial, *_members(trial, asked.members, until_s)], until_s)
        if (settled := _later_days(lead, lead.course, until_s)).legal:
            trial, headroom = _made_safe(settled, chance, until_s)

    if later := {day: soc for day, soc in case.targets.items() if day > case.first_day}:
        aiming = _later_days(trial, trial.course.with_case(case.with_plan(day_end_soc=later)), until_s)
        trial = aiming if aiming.legal else trial
    camps, notes = None, list[str]()
    if has_camps(case):
        camped = in_camps(Refined(trial, 0, True, None), until_s)
        (trial, headroom), camps = _made_safe(camped.refined.best, chance, until_s), camped.choices
    dropped = [
        day
        for day, soc in trial.day_end_soc.items()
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
    played = replay(trial.course.with_case(case.with_plan(day_end_soc=held)), trial.plan)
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


def _later_days(trial: Trial, course: Course, until_s: float) -> Trial:
    """The best for `course`, with today as it is."""
    shared_m = shared_to_m(trial)
    return refine(Trial.of(course, trial.plan), until_s, scope=Scope(None, shared_m, shared_m)).best


def _made_safe(trial: Trial, chance: Chance, until_s: float) -> tuple[Trial, Array]:
    """The margin depends a little on the speeds, so it is measured and the plan made again until the chance holds."""
    case = trial.course.case
    for tightening in range(_MOST_TIGHTENINGS + 1):
        headroom, caution = chance.tried(trial)
        if chance.holds(headroom):
            return Trial.of(replace(trial.course, caution=_as_far_as_kept(caution, trial)), trial.plan), headroom
        wider = replace(caution, margin=caution.margin * (1 + 0.01 * tightening**2))
        if tightening == _MOST_TIGHTENINGS or (slower := _within(wider, trial, until_s)) is None:
            break
        trial = slower
    raise NoLegalPlan(
        f"No legal plan: no schedule for day {case.first_day} keeps the chance of meeting the floor to "
        f"plan.risk = {case.spec.plan.risk:g}. "
        f"The best found has {(headroom < 0).mean():.0%}, and gets to {case.measure.at(camp_m(trial))} that day.",
        "risk",
        camp_m(trial) / KM,
    )


def _as_far_as_kept(caution: Caution, trial: Trial) -> Caution:
    """The trial is safe as it is, so the margin that a card or a later round must keep is no more than it has."""
    run = trial.run[: len(caution.margin)]
    has = run.soc.min(axis=0) - trial.floor.lowest(run.steps.time_s[0], run.steps.speed) - 2 * SOC_MARGIN
    return replace(caution, margin=np.clip(has, 0, caution.margin))


def _within(caution: Caution, trial: Trial, until_s: float) -> Trial | None:
    """A margin measured at a rash pace may fit no plan. Part of it slows the car, and the next is then smaller."""
    for share in _MARGIN_SHARES:
        eased = replace(trial.course, caution=replace(caution, margin=caution.margin * share))
        if (slower := refine(Trial.of(eased, trial.plan), until_s).best).legal:
            return slower
    return None


def _members(lead: Trial, count: int, until_s: float) -> list[Trial]:
    """Each member's later days, after the lead's today. One that meets the floor or cannot finish is left out."""
    course, shared_m, found = replace(lead.course, caution=Caution()), shared_to_m(lead), []
    case = course.case
    if shared_m >= case.finish_m:
        return []
    for field in member_weather(case, count, MAKING_SEEDS):
        if time.monotonic() > until_s:
            break
        member = course.in_weather(field)
        kept = Trial.of(member, lead.plan)
        step = int(np.searchsorted(kept.run.steps.distance_m[1], shared_m - 1))
        if kept.headroom[: step + 1].min() < 0:
            continue
        state = RaceState(shared_m, float(kept.run.steps.time_s[1, step]), float(kept.run.soc[1, step]))
        rest = guess(member.with_case(member.case.at(state)), _MEMBER_GRID)
        if rest and math.isfinite(rest.finish_s):
            speed = as_written(rest.plan.asked(course)[course.first_cells], course.segment_speeds[1])
            later = Plan(lead.plan.end_m, speed, {rest.day: case.calendar.max_overrun_s}, rest.plan.stand_s)
            found.append(Trial.of(member, with_today_of(lead.plan, later, shared_m, case.first_day)))
    return found
