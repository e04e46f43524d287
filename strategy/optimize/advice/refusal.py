"""The words for a race that has no legal plan, or whose targets are out of reach."""

from functools import partial

from strategy.case.case import Case
from strategy.errors import NoLegalPlan
from strategy.messages import Message
from strategy.optimize.advice.now import first_instruction
from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate
from strategy.optimize.shortfall import Obstacle
from strategy.race.findings import ON_TARGET
from strategy.units import KM, KMH, MINUTE


def refuse_for_obstacle(obstacle: Obstacle, case: Case, remedies: list[Message]) -> NoLegalPlan:
    """Make the refusal: its cause, how far the car gets, what would help, and the speed for now."""
    advice = [_say_reach(case, obstacle.reached_m), *remedies]
    first = first_instruction(obstacle.furthest.solution.iterate.timetable) if obstacle.furthest else None
    if first:
        say = partial(Message, speed_ms=first.speed, measure=case.measure)
        then = "drive {speed_ms:speed} for now."
        if first.time_s > case.start.time_s + MINUTE / 2:
            text = "To get furthest, stay until {leaves}, then " + then
            advice.append(say("furthest_after_wait", text, leaves=case.calendar.say(first.time_s)))
        else:
            advice.append(say("furthest_speed", "To get furthest, " + then))
    if case.spec.plan.goal == "finish" and (obstacle.furthest or case.on_the_road):
        text = 'For the best official result that it can still get, with a pace card, set plan.goal = "rank".'
        advice.append(Message("try_goal_rank", text))
    message = Message("race_out_of_reach", "No legal plan: {why}. {advice:sentences}", why=obstacle.why, advice=advice)
    return NoLegalPlan(message, obstacle.binding, obstacle.reached_m / KM, first.speed / KMH if first else None)


def _say_reach(case: Case, reached_m: float) -> Message:
    text = "The car gets to about {reached_m:place} of {total:.0f}."
    total = case.finish_m / case.measure.distance_m  # in the case's own unit
    return Message("reach", text, reached_m=reached_m, total=total, measure=case.measure)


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
