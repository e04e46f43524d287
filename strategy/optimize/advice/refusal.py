"""Why a race has no legal plan, and how far the car can get. Both come from the model's own best attempt."""

from dataclasses import dataclass, replace

import numpy as np

from strategy.car.limits import described
from strategy.case.case import Case
from strategy.case.load import weather_ran_out
from strategy.errors import InputError, NoLegalPlan
from strategy.optimize.advice.near_miss import suggest_saving_a_stop, suggest_saving_the_finish
from strategy.optimize.advice.now import first_instruction
from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate
from strategy.optimize.solve import solve
from strategy.race.course import Course
from strategy.race.findings import ON_TARGET
from strategy.race.physics import TOLERANCE
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable
from strategy.units import DAY, HOUR, KM, KMH, MINUTE, Array, Mask

_SAME_DEPTH = 1e-3
_NO_SUN_SOC = 0.001  # Standing out the race's last hour gains less than this.


@dataclass(frozen=True)
class Shortfall:
    """What `binding` stands in the way, and the `plan` that gets furthest, if the car can move at all."""

    binding: str
    why: str
    reached_m: float
    plan: Plan | None


def find_shortfall(iterate: Iterate, course: Course, cutoff_s: float) -> Shortfall:
    """From the best `iterate`, which is not legal. The first thing on the road that it cannot get past is the cause."""
    unsafe = _first_unsafe(iterate)
    late = iterate.late_stops[0][0] if iterate.late_stops else None
    if late and (unsafe is None or late.distance_m <= unsafe[1]):
        return _closing_time(iterate, course, cutoff_s)
    if unsafe:
        return _cannot_pass(*unsafe, course, cutoff_s)
    case, last = course.case, iterate.timetable.spells[-1]
    last_hour = iterate.run.steps.time_s[1] > iterate.timetable.end_s - HOUR
    dark = last.kind == "stand" and last.seconds > HOUR and np.ptp(iterate.run.soc[1, last_hour]) < _NO_SUN_SOC
    if dark:
        why = f"the pack reaches its floor of {case.floor:.0%} {_at_the_slowest(case)}, with no sun to charge it"
        return Shortfall("floor", why, iterate.timetable.end_m, iterate.plan)
    if case.deadline_s == case.finish_closes_s:
        why = f"the finish closes on {case.calendar.say(case.deadline_s)}, before the car can be there"
        return Shortfall("closing_time", why, iterate.timetable.end_m, iterate.plan)
    why = f"the {case.calendar.days} days allowed (race.days) are too few"
    return Shortfall("days", why, iterate.timetable.end_m, iterate.plan)


def _at_the_slowest(case: Case) -> str:
    return f"even at plan.min_speed_kmh = {case.spec.plan.min_speed_kmh:g}"


def _first_unsafe(iterate: Iterate) -> tuple[str, float] | None:
    """The first limit that is broken, and where."""
    over = {name: excess > TOLERANCE for name, excess in iterate.excess.items()}
    over["floor"] = _deepest_dip(iterate.headroom)
    found = [(int(steps.argmax()), name) for name, steps in over.items() if steps.any()]
    if not found:
        return None
    step, name = min(found)
    return name, float(iterate.run.steps.distance_m[0, step])


def _deepest_dip(headroom: Array) -> Mask:
    """The model may dip elsewhere once it must go under the floor somewhere, so only the deepest dip is to blame."""
    under = headroom < -TOLERANCE
    dip = np.cumsum(~under)
    deepest = int(np.argmax(headroom < headroom.min() + _SAME_DEPTH))
    return np.asarray(under & (dip == dip[deepest]))


def _cannot_pass(name: str, at_m: float, course: Course, cutoff_s: float) -> Shortfall:
    case = course.case
    why = f"the car exceeds {described(name)} {_at_the_slowest(case)}"
    if name == "floor":
        why = f"the pack falls below its floor of {case.floor:.0%} {_at_the_slowest(case)}, or standing still"
    shorter = _soonest_to(case.ending_at(at_m), course, cutoff_s)
    if shorter is None:
        return Shortfall(name, why, at_m, None)
    if not shorter.is_legal:
        return find_shortfall(shorter, course, cutoff_s) if shorter.is_safe else Shortfall(name, why, at_m, None)
    for_good = {at_m: case.calendar.days * DAY}
    return Shortfall(
        name, why, at_m, _to_the_finish(replace(shorter.plan, stand_s={**shorter.plan.stand_s, **for_good}), case)
    )


def _closing_time(iterate: Iterate, course: Course, cutoff_s: float) -> Shortfall:
    """The model spreads lateness over all the stops, so each from the first late one is raced to for itself."""
    case = course.case
    for visit, _ in iterate.late_stops:
        stop = visit.stop
        assert stop is not None
        on_the_last_day = visit.arrival_s >= case.opens(iterate.timetable.day)
        soonest = _soonest_to(case.ending_at(stop.distance_m, with_reserve=on_the_last_day), course, cutoff_s)
        there, arrival_s = iterate, visit.arrival_s
        if soonest and soonest.is_legal and soonest.timetable.end_s < arrival_s:
            there, arrival_s = soonest, soonest.timetable.end_s
        if arrival_s > stop.latest_s:
            earliest = case.calendar.say(max(arrival_s + MINUTE / 2, stop.latest_s + MINUTE))
            closes = case.calendar.say(stop.latest_s)
            why = f"{stop.name} closes on {closes}, and the car cannot be there before {earliest}"
            return Shortfall("closing_time", why, stop.distance_m, _to_the_finish(there.plan, case))
    stop = iterate.late_stops[-1][0].stop
    assert stop is not None
    closes = case.calendar.say(stop.latest_s)
    why = f"{stop.name} closes on {closes}, and being there by then leaves too little charge to go on"
    return Shortfall("closing_time", why, stop.distance_m, _to_the_finish(there.plan, case))


def _soonest_to(shorter: Case, course: Course, cutoff_s: float) -> Iterate | None:
    if shorter.finish_m < shorter.start.distance_m + 1:
        return None
    solved = solve(course.with_case(shorter), cutoff_s)
    return solved.iterate if solved else None


def _to_the_finish(plan: Plan, case: Case) -> Plan:
    """A plan must cover the road, though the car will not."""
    if plan.end_m[-1] >= case.finish_m:
        return plan
    return replace(plan, end_m=np.append(plan.end_m, case.finish_m), speed=np.append(plan.speed, plan.speed[-1]))


def refusal(shortfall: Shortfall, course: Course, cutoff_s: float) -> NoLegalPlan | InputError:
    case, reached_m = course.case, shortfall.reached_m
    if shortfall.binding == "days" and case.weather_ends_early:
        return weather_ran_out(case, reached_m)
    said = [f"No legal plan: {shortfall.why}.", _reach(case, reached_m)]
    if shortfall.binding == "closing_time" and any(stop.distance_m == reached_m for stop in case.stops):
        said += suggest_saving_a_stop(course, reached_m, cutoff_s)
    elif shortfall.binding == "days":
        said += suggest_saving_the_finish(course, reached_m, cutoff_s)
    speed_kmh = None
    if shortfall.plan and (first := first_instruction(Timetable(course.cut_at(shortfall.plan.end_m), shortfall.plan))):
        leaves_s, speed_kmh, speed = first.time_s, first.speed / KMH, case.measure.pace(first.speed)
        wait = f"stay until {case.calendar.say(leaves_s)}, then " * (leaves_s > case.start.time_s + MINUTE / 2)
        said.append(f'To get furthest, {wait}drive {speed} for now; plan.goal = "distance" gives that plan.')
    return NoLegalPlan(" ".join(said), shortfall.binding, reached_m / KM, speed_kmh)


def _reach(case: Case, reached_m: float) -> str:
    return f"The car gets to about {case.measure.at(reached_m)} of {case.finish_m / case.measure.distance_m:.0f}."


def out_of_time(case: Case) -> NoLegalPlan:
    message = f"No legal plan was found within plan.time_limit_s = {case.spec.plan.time_limit_s:g}. Allow more time."
    return NoLegalPlan(message, "time_limit", case.start.distance_m / KM)


def missed_aim(iterate: Iterate) -> NoLegalPlan:
    """For a legal `iterate` that is as near to the targets as any."""
    case = iterate.course.case
    for day, miss in sorted(iterate.target_misses.items()):
        if abs(miss) > TARGET_TOLERANCE:
            nearest = f"about {iterate.day_end_soc[day]:.0%}"
            why = f"cannot get below {nearest}" if miss > 0 else f"holds at most {nearest}"
            camp_m = float(iterate.run.steps.distance_m[0, iterate.night_starts[day]])
            message = (
                f"No legal plan: the target of {case.targets[day]:.0%} for day {day} (plan.day_end_soc) cannot be met: "
                f"in a race that keeps the rules and the other targets, the pack {why} then. {_reach(case, camp_m)}"
            )
            return NoLegalPlan(message, "day_end_soc", camp_m / KM)
    message = (
        f"No legal plan: plan.finish_soc is {case.finish_soc:.0%}, but the pack can end on at most about "
        f"{iterate.run.soc[1, -1]:.0%}, within the {case.calendar.days} days allowed. {_reach(case, case.finish_m)}"
    )
    return NoLegalPlan(message, "finish_soc", case.finish_m / KM)


def nearest_aims(iterate: Iterate) -> list[str]:
    case = iterate.course.case
    missed = [
        (f"day {day}", case.targets[day], iterate.day_end_soc[day])
        for day, miss in sorted(iterate.target_misses.items())
        if abs(miss) > ON_TARGET
    ]
    if iterate.finish_shortfall > ON_TARGET:
        missed.append(("the finish", case.finish_soc, float(iterate.run.soc[1, -1])))
    return [
        f"The target of {aim:.1%} for {when} is out of reach. The nearest is {soc:.1%}." for when, aim, soc in missed
    ]
