"""Turns the latest decision into advice: its plan, driven in the true race from where the car is now."""

from dataclasses import replace

from strategy.case.case import Case
from strategy.live.controller.decision import Choices, Decision
from strategy.live.controller.situation import Situation
from strategy.live.controller.speed_call import choose_call
from strategy.messages import Message
from strategy.optimize import advise_now
from strategy.race.course import Course
from strategy.race.figures import summarize
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.result import Result
from strategy.race.summary import Summary
from strategy.telemetry.estimator.belief import Belief
from strategy.units import KM, KMH


def give_advice(
    situation: Situation, belief: Belief, decision: Decision, held_kmh: float | None
) -> tuple[Result, float | None]:
    """Return the advice, and the cruising speed that it calls. `held_kmh` is the speed that was called before."""
    choices = decision.choices
    warnings: list[str] = []
    if belief.progress.finished_s is not None:
        course = Course.of(situation.left)
        played = replay(course, Plan.steady(course, held_kmh * KMH if held_kmh else belief.cruise))
        warnings.append(Message("car_has_finished", "The car has finished."))
    else:
        case = situation.with_choices(choices)
        plan = decision.continue_in(case)
        played, held_kmh = choose_call(Course.of(case, plan.end_m), plan, held_kmh)
        # A place that is still raced for is not out of reach. The replay's breach says how late the car is by now.
        shortfall = None if choices.hoped_m else choices.shortfall
        warnings += [*choices.warnings, *filter(None, (shortfall, choices.refusal))]
        if decision.failure:
            text = "This advice is old, since planning again failed. {why}"
            warnings.append(Message("advice_is_old", text, why=decision.failure))
    figures = replace(summarize(played, "replan", tuple(warnings)), planning=choices.planning)
    return _add_instruction(_add_alternatives(figures, played.course.case, choices), played, belief), held_kmh


def _add_instruction(figures: Summary, played: Replay, belief: Belief) -> Result:
    """Say what to do now. There is a whole speed to call, even for a car that by this plan does not move again."""
    case = played.course.case
    calendar = case.calendar
    now = advise_now(Result(figures, played))
    speed_kmh = case.measure.whole_speed(played.plan.speeds(played.course)[0]) * (case.measure.speed / KMH)
    # Before the start and after the end, the plan begins at another moment than the last row's.
    wait_until = now.wait_until or (now.time if belief.time_s < calendar.start_s else None)
    now = replace(now, time=calendar.moment(belief.time_s), speed_kmh=speed_kmh, wait_until=wait_until)
    return Result(replace(figures, now=now), played)


def _add_alternatives(figures: Summary, case: Case, choices: Choices) -> Summary:
    """Add what the last search said of other camps and of one more loop, as far as it still applies."""
    if choices.camps is not None:
        ahead_km = (case.start.distance_m - KM) / KM
        camps = [camp for camp in choices.camps if camp.day >= case.first_day and (camp.chosen or camp.km >= ahead_km)]
        figures = replace(figures, camps=camps)
    if figures.looping is None:
        return figures
    said = {loop.name: loop for loop in choices.loop_counts}
    loops = [
        replace(said.get(loop.name, loop), count=loop.count, begun=loop.begun, lap_wh=loop.lap_wh)
        for loop in figures.looping.loops
    ]
    return replace(figures, looping=replace(figures.looping, loops=loops))
