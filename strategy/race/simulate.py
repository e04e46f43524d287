"""Replaying a plan that the user gives."""

from typing import Unpack

from strategy.case.case import Case
from strategy.case.load import weather_ran_out
from strategy.case.position import Position, place_car
from strategy.errors import InputError
from strategy.race.amending import settle_amendments
from strategy.race.camping import with_camps_reached
from strategy.race.course import Course
from strategy.race.laps import with_loops_in_time
from strategy.race.plan import Plan, check_speed
from strategy.race.plan_file import GivenPlan, load_plan
from strategy.race.replay import Replay, replay
from strategy.race.result import Result


def simulate(
    case: Case, plan: GivenPlan | None = None, *, speed_kmh: float | None = None, **position: Unpack[Position]
) -> Result:
    """Replay the race by a given plan, or at one cruising speed. Posted limits cap the speeds.

    Parameters
    ----------
    case : Case
        The car, the route, the weather and the rules, from `load_case`.
    plan : DataFrame, str or path, optional
        A table with the columns ``end_km`` and ``speed_kmh``, such as `Result.plan` or a plan.csv.
    speed_kmh : float, optional
        One speed in km/h, in place of `plan`. The car drives as many loops as the clock allows, unless the case's
        ``plan.loops`` fixes them.
    **position
        Where the car starts, with the same keywords as for `replan`. By default it starts where the plan does.

    Returns
    -------
    Result
        What happened. If the plan asks for more than the car has, the car slows or waits, and the status says so.

    Raises
    ------
    InputError
        If not exactly one of `plan` and `speed_kmh` is given, if an argument is wrong, or if the weather runs out.
    NoLegalPlan
        If the race is already over at the given time.

    Examples
    --------
    >>> result = strategy.simulate(strategy.load_case("bwsc-2027"), speed_kmh=70)
    >>> result.status
    'finished'
    """
    played = settle_amendments(case, lambda amended: _play(amended, plan, speed_kmh, position), lambda found: found)
    if played.outcome == "out_of_time" and case.weather_ends_early:
        raise weather_ran_out(case, played.run.steps.end_m)
    return Result.of(played, "simulate")


def _play(case: Case, plan: GivenPlan | None, speed_kmh: float | None, position: Position) -> Replay:
    if plan is not None and speed_kmh is None:
        here, given = load_plan(plan, case, position)
        course = Course.of(here, given.end_m)
    elif speed_kmh is not None and plan is None:
        speed = check_speed(speed_kmh)
        course = with_loops_in_time(Course.of(place_car(case, position)), speed)
        given = Plan.steady(course, speed)
    else:
        raise InputError("plan_or_speed", "Give either a `plan` or a `speed_kmh`, and only one.")
    return replay(course, with_camps_reached(course, given))
