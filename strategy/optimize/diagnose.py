"""Why a race has no legal plan: rules are added back one at a time until the search fails."""

import math
from dataclasses import replace

import numpy as np

from strategy.car.limits import LIMITS, described
from strategy.case.load import weather_ran_out
from strategy.errors import InputError, NoLegalPlan
from strategy.optimize.guess import USUAL, full_rules
from strategy.optimize.search import Found, Rules, search
from strategy.optimize.stages import Stages
from strategy.optimize.steady import steady_plan
from strategy.optimize.trial import TARGET_TOLERANCE, Trial, speed_range
from strategy.race.course import Course
from strategy.race.physics import TOLERANCE
from strategy.units import KM


def diagnose(course: Course, nearest: Trial | None) -> NoLegalPlan | InputError:
    """`nearest` is the refinement's best attempt; it speaks when the search sees nothing wrong."""
    case, stages = course.case, Stages(course, USUAL)
    rules = replace(full_rules(case), targets={}, closing_times=False, look_ahead=False)
    if not (found := search(stages, rules)).finished:
        return _physical(stages, rules, found)
    rules = replace(rules, closing_times=True)
    if any(math.isfinite(stop.closes_s) for stop in case.stops) and not (found := search(stages, rules)).finished:
        return _closing_time(course, found)
    for day, target in sorted(case.targets.items()):
        rules = replace(rules, targets=rules.targets | {day: target})
        if not (found := search(stages, rules)).finished:
            return _target(course, day, found)
    return _worst_fault(nearest or Trial.of(course, steady_plan(course, speed_range(course)[0].max())))


def _target(course: Course, day: int, found: Found) -> NoLegalPlan:
    case, target = course.case, course.case.targets[day]
    emptiest, fullest = found.closes.get(day, (target, target))
    why = "the rest of the race cannot be run legally after it"
    if fullest < target:
        why = f"the pack can hold at most about {fullest:.0%} then"
    elif emptiest > target + TARGET_TOLERANCE:
        why = f"without wasting energy the car cannot get below about {emptiest:.0%} by then"
    why = f"the target of {target:.0%} for day {day} (plan.day_end_soc) cannot be met: {why}"
    return _refusal(course, "day_end_soc", why, found.blocked.start_m if found.blocked else case.finish_m)


def _refusal(course: Course, binding: str, why: str, reached_m: float) -> NoLegalPlan:
    reach = f"The car gets to about km {reached_m / KM:.0f} of {course.case.finish_m / KM:.0f}."
    return NoLegalPlan(f"No legal plan: {why}. {reach}", binding, reached_m / KM)


def _physical(stages: Stages, rules: Rules, found: Found) -> NoLegalPlan | InputError:
    course, case, stage = stages.course, stages.course.case, found.blocked
    if stage is None:
        fullest = found.front.soc.max()
        why = f"plan.finish_soc is {case.finish_soc:.0%}, but the pack can end on at most about {fullest:.0%}"
        return _refusal(course, "finish_soc", f"{why}, within the {case.calendar.days} days allowed", case.finish_m)
    left_s = rules.finish_by_s - found.front.clock_s
    if left_s - (len(found.front.soc) - 1) * stages.tick_s < stage.seconds[-1]:
        # The furthest car is taken on into the next stage at its mean speed so far.
        pace = (stage.start_m - case.start.distance_m) / max(
            found.front.clock_s - case.calendar.race_clock(case.start.time_s), 1
        )
        return _out_of_days(course, min(stage.start_m + (pace or stage.cruise[0]) * max(left_s, 0), stage.end_m))
    slowest = f"even at plan.min_speed_kmh = {case.spec.plan.min_speed_kmh:g}"

    def gets_further(ignored: list[str]) -> bool:
        blocked = search(stages, replace(rules, ignored_limits=ignored)).blocked
        return blocked is None or blocked.start_m > stage.start_m

    names = list(LIMITS)
    if gets_further(names):
        name = next(name for count, name in enumerate(names, 1) if gets_further(names[:count]))
        return _refusal(course, name, f"the car exceeds {described(name)} {slowest}", stage.start_m)
    return _refusal(course, "floor", f"the pack falls below its floor of {case.floor:.0%} {slowest}", stage.start_m)


def _out_of_days(course: Course, reached_m: float) -> NoLegalPlan | InputError:
    if course.case.weather_ends_early:
        return weather_ran_out(course.case, reached_m)
    return _refusal(course, "days", f"the {course.case.calendar.days} days allowed (race.days) are too few", reached_m)


def _closing_time(course: Course, found: Found) -> NoLegalPlan:
    case, calendar = course.case, course.case.calendar
    reached_m = found.blocked.start_m if found.blocked else case.finish_m
    passed = [stop for stop in case.stops if stop.distance_m <= reached_m and math.isfinite(stop.closes_s)]
    stop = passed[-1]
    why = f"{stop.name} closes on {calendar.say(stop.closes_s)}"
    if stop.distance_m == reached_m and found.front.clock_s > calendar.race_clock(stop.closes_s):
        earliest = calendar.say(float(calendar.wall_time(np.array(found.front.clock_s))))
        return _refusal(
            course, "closing_time", f"{why}, and the car cannot be there before about {earliest}", reached_m
        )
    return _refusal(
        course, "closing_time", f"{why}, and being there by then leaves too little charge to go on", reached_m
    )


def _worst_fault(trial: Trial) -> NoLegalPlan | InputError:
    course, case, steps = trial.course, trial.course.case, trial.run.steps
    for stop, _ in trial.late_stops:
        why = f"{stop.name} closes on {case.calendar.say(stop.closes_s)}, before the car can be there"
        return _refusal(course, "closing_time", why, stop.distance_m)
    if trial.finish_lateness_s:
        return _out_of_days(course, steps.place_at(case.deadline_s))
    for day, miss in trial.target_misses.items():
        if abs(miss) > TARGET_TOLERANCE:
            why = (
                f"the target of {case.targets[day]:.0%} for day {day} (plan.day_end_soc) cannot be met: "
                f"driving as {'fast' if miss > 0 else 'slowly'} as it may, "
                f"the car closes at {trial.day_end_soc[day]:.1%}"
            )
            return _refusal(course, "day_end_soc", why, steps.place_at(case.closes(day)))
    for name, excess in ({"floor": trial.floor - trial.run.soc.min(axis=0)} | trial.excess).items():
        if (over := excess > TOLERANCE).any():
            slowest = f"plan.min_speed_kmh = {case.spec.plan.min_speed_kmh:g}"
            why = f"no speeds down to {slowest} keep within {described(name)}"
            return _refusal(course, name, why, float(steps.distance_m[0, over.argmax()]))
    why = f"the pack ends at {trial.run.soc[1, -1]:.1%}, short of plan.finish_soc = {case.finish_soc:g}"
    return _refusal(course, "finish_soc", why, case.finish_m)
