"""Why a race has no legal plan, and how far the car can get. Both come from the optimizer's best illegal plan."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from strategy.car.limits import described
from strategy.case.case import Case
from strategy.case.load import weather_ran_out
from strategy.errors import InputError, NoLegalPlan
from strategy.messages import Message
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
_AT_THE_SLOWEST = "even at plan.min_speed_kmh = {min_speed_kmh:g}"


@dataclass(frozen=True)
class Shortfall:
    """The `binding` constraint that stops the car, and the `plan` that gets furthest, if the car can move at all."""

    binding: str
    why: Message
    reached_m: float
    plan: Plan | None


def find_shortfall(iterate: Iterate, course: Course, cutoff_s: float) -> Shortfall:
    """Find the first thing on the road that the car cannot get past, given the best `iterate`, which is not legal."""
    unsafe = _first_unsafe(iterate)
    late = iterate.late_stops[0][0] if iterate.late_stops else None
    if late and (unsafe is None or late.distance_m <= unsafe[1]):
        return _stopped_by_closing_time(iterate, course, cutoff_s)
    if unsafe:
        return _stopped_by_limit(*unsafe, course, cutoff_s)

    case = course.case
    last = iterate.timetable.spells[-1]
    last_hour_soc = iterate.run.soc[1, iterate.run.steps.time_s[1] > iterate.timetable.end_s - HOUR]
    if last.kind == "stand" and last.seconds > HOUR and np.ptp(last_hour_soc) < _NO_SUN_SOC:
        binding = "floor"
        text = "the pack reaches its floor of {floor:.0%} " + _AT_THE_SLOWEST + ", with no sun to charge it"
        why = Message("floor_without_sun", text, floor=case.floor, min_speed_kmh=case.spec.plan.min_speed_kmh)
    elif case.deadline_s == case.finish_closes_s:
        binding = "closing_time"
        text = "the finish closes on {closes}, before the car can be there"
        why = Message("finish_closes_too_soon", text, closes=case.calendar.say(case.deadline_s))
    else:
        binding = "days"
        why = Message("too_few_days", "the {days} days allowed (race.days) are too few", days=case.calendar.days)
    return Shortfall(binding, why, iterate.timetable.end_m, iterate.plan)


def _first_unsafe(iterate: Iterate) -> tuple[str, float] | None:
    """Return the first limit that is broken, and where."""
    over = {name: excess > TOLERANCE for name, excess in iterate.excess.items()}
    over["floor"] = _deepest_dip(iterate.headroom)
    found = [(int(steps.argmax()), name) for name, steps in over.items() if steps.any()]
    if not found:
        return None
    step, name = min(found)
    return name, float(iterate.run.steps.distance_m[0, step])


def _deepest_dip(headroom: Array) -> Mask:
    """Mark the steps of the deepest dip under the floor. The LP pays only for that one, so the others mean nothing."""
    under = headroom < -TOLERANCE
    dip = np.cumsum(~under)
    deepest = int(np.argmax(headroom < headroom.min() + _SAME_DEPTH))
    return np.asarray(under & (dip == dip[deepest]))


def _stopped_by_limit(name: str, at_m: float, course: Course, cutoff_s: float) -> Shortfall:
    """Plan the race as far as the place where a limit stops the car, and have the car stand there for good."""
    case = course.case
    slowest_kmh = case.spec.plan.min_speed_kmh
    if name == "floor":
        text = "the pack falls below its floor of {floor:.0%} " + _AT_THE_SLOWEST + ", or standing still"
        why = Message("floor_unavoidable", text, floor=case.floor, min_speed_kmh=slowest_kmh)
    else:
        text = "the car exceeds {limit} " + _AT_THE_SLOWEST
        why = Message("limit_unavoidable", text, limit=described(name), min_speed_kmh=slowest_kmh)
    shorter = _solve_shorter(case.ending_at(at_m), course, cutoff_s)
    if shorter is None or not shorter.is_safe:
        return Shortfall(name, why, at_m, None)
    if not shorter.is_legal:
        return find_shortfall(shorter, course, cutoff_s)
    plan = replace(shorter.plan, stand_s={**shorter.plan.stand_s, at_m: case.calendar.days * DAY})
    return Shortfall(name, why, at_m, _extend_to_finish(plan, case))


def _stopped_by_closing_time(iterate: Iterate, course: Course, cutoff_s: float) -> Shortfall:
    """Find the first stop that the car cannot make. The LP spreads lateness, so each stop is raced to alone."""
    case = course.case
    for visit, _ in iterate.late_stops:
        stop = visit.stop
        assert stop is not None
        on_the_last_day = visit.arrival_s >= case.opens(iterate.timetable.day)
        soonest = _solve_shorter(case.ending_at(stop.distance_m, with_reserve=on_the_last_day), course, cutoff_s)
        plan = iterate.plan
        arrival_s = visit.arrival_s
        if soonest and soonest.is_legal and soonest.timetable.end_s < arrival_s:
            plan = soonest.plan
            arrival_s = soonest.timetable.end_s
        closes = case.calendar.say(stop.latest_s)
        if arrival_s > stop.latest_s:
            earliest = case.calendar.say(max(arrival_s + MINUTE / 2, stop.latest_s + MINUTE))
            text = "{stop} closes on {closes}, and the car cannot be there before {earliest}"
            why = Message("stop_closes_too_soon", text, stop=stop.name, closes=closes, earliest=earliest)
            break
        text = "{stop} closes on {closes}, and being there by then leaves too little charge to go on"
        why = Message("stop_takes_all_charge", text, stop=stop.name, closes=closes)
    assert stop is not None
    return Shortfall("closing_time", why, stop.distance_m, _extend_to_finish(plan, case))


def _solve_shorter(shorter: Case, course: Course, cutoff_s: float) -> Iterate | None:
    if shorter.finish_m < shorter.start.distance_m + 1:
        return None
    solution = solve(course.with_case(shorter), cutoff_s)
    return solution.iterate if solution else None


def _extend_to_finish(plan: Plan, case: Case) -> Plan:
    """Give a plan a speed for the rest of the road, since a plan must cover all of it."""
    if plan.end_m[-1] >= case.finish_m:
        return plan
    return replace(plan, end_m=np.append(plan.end_m, case.finish_m), speed=np.append(plan.speed, plan.speed[-1]))


def refuse_for_shortfall(shortfall: Shortfall, course: Course, cutoff_s: float) -> NoLegalPlan | InputError:
    """Make the refusal: its cause, how far the car gets, what would help, and the speed for now."""
    case = course.case
    reached_m = shortfall.reached_m
    if shortfall.binding == "days" and case.weather_ends_early:
        return weather_ran_out(case, reached_m)
    advice = [_say_reach(case, reached_m)]
    if shortfall.binding == "closing_time" and any(stop.distance_m == reached_m for stop in case.stops):
        advice += suggest_saving_a_stop(course, reached_m, cutoff_s)
    elif shortfall.binding == "days":
        advice += suggest_saving_the_finish(course, reached_m, cutoff_s)
    plan = shortfall.plan
    first = first_instruction(Timetable(course.cut_at(plan.end_m), plan)) if plan else None
    if first:
        say = partial(Message, speed_ms=first.speed, measure=case.measure)
        then = 'drive {speed_ms:speed} for now; plan.goal = "distance" gives that plan.'
        if first.time_s > case.start.time_s + MINUTE / 2:
            text = "To get furthest, stay until {leaves}, then " + then
            advice.append(say("furthest_after_wait", text, leaves=case.calendar.say(first.time_s)))
        else:
            advice.append(say("furthest_speed", "To get furthest, " + then))
    message = Message("race_out_of_reach", "No legal plan: {why}. {advice:sentences}", why=shortfall.why, advice=advice)
    return NoLegalPlan(message, shortfall.binding, reached_m / KM, first.speed / KMH if first else None)


def _say_reach(case: Case, reached_m: float) -> Message:
    text = "The car gets to about {reached_m:place} of {total:.0f}."
    total = case.finish_m / case.measure.distance_m  # in the case's own unit
    return Message("reach", text, reached_m=reached_m, total=total, measure=case.measure)


def refuse_for_time_limit(case: Case) -> NoLegalPlan:
    text = "No legal plan was found within plan.time_limit_s = {time_limit_s:g}. Allow more time."
    message = Message("planning_time_out", text, time_limit_s=case.spec.plan.time_limit_s)
    return NoLegalPlan(message, "time_limit", case.start.distance_m / KM)


def refuse_for_target(iterate: Iterate) -> NoLegalPlan:
    """Name the first target that is missed by a legal `iterate`, which comes as near to the targets as any plan."""
    case = iterate.course.case
    for day, miss in sorted(iterate.target_misses.items()):
        if abs(miss) <= TARGET_TOLERANCE:
            continue
        if miss > 0:
            why = Message("target_too_low", "cannot get below about {soc:.0%}", soc=iterate.day_end_soc[day])
        else:
            why = Message("target_too_high", "holds at most about {soc:.0%}", soc=iterate.day_end_soc[day])
        camp_m = float(iterate.run.steps.distance_m[0, iterate.night_starts[day]])
        text = (
            "No legal plan: the target of {target:.0%} for day {day} (plan.day_end_soc) cannot be met: "
            "in a race that keeps the rules and the other targets, the pack {why} then. {reach}"
        )
        reach = _say_reach(case, camp_m)
        message = Message("day_target_refused", text, target=case.targets[day], day=day, why=why, reach=reach)
        return NoLegalPlan(message, "day_end_soc", camp_m / KM)
    message = Message(
        "finish_target_refused",
        "No legal plan: plan.finish_soc is {target:.0%}, but the pack can end on at most about {soc:.0%}, "
        "within the {days} days allowed. {reach}",
        target=case.finish_soc,
        soc=iterate.run.soc[1, -1],
        days=case.calendar.days,
        reach=_say_reach(case, case.finish_m),
    )
    return NoLegalPlan(message, "finish_soc", case.finish_m / KM)


def note_missed_targets(iterate: Iterate) -> list[Message]:
    """Say how near the plan comes to each target that it misses."""
    case = iterate.course.case
    text = "The target of {target:.1%} for day {day} is out of reach. The nearest is {soc:.1%}."
    notes = [
        Message("day_target_out_of_reach", text, target=case.targets[day], day=day, soc=iterate.day_end_soc[day])
        for day, miss in sorted(iterate.target_misses.items())
        if abs(miss) > ON_TARGET
    ]
    if iterate.finish_shortfall > ON_TARGET and case.finish_soc > case.floor:
        text = "The target of {target:.1%} for the finish is out of reach. The nearest is {soc:.1%}."
        notes.append(Message("finish_target_out_of_reach", text, target=case.finish_soc, soc=iterate.run.soc[1, -1]))
    return notes
