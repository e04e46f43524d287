"""What a car that falls short would need, to make its next stop and to finish: less drag, more array, or more time.

A figure is given only if a legal plan was found with it. Each is found by a bracketed search on whole percents, in
which most trials are a few SLP iterations from a warm start.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from strategy.car.car import Car
from strategy.messages import Message
from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.iterate import Iterate, plan_on_segments
from strategy.optimize.model.slp import refine
from strategy.optimize.shortfall import EXTRA_TIME_S, Obstacle, end_at_stop
from strategy.optimize.solve import solve_within_floor
from strategy.race.ambient import Ambient
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.summary import Need
from strategy.units import KM, MINUTE

_MOST_LESS_DRAG = 60  # percent
_MOST_MORE_ARRAY = 150
_PRECISION = 0.08  # A search ends when its bracket is this share of the figure, or one percent.
_TIME_PER_PERCENT = (
    0.003  # For a first guess: power goes as speed cubed, so 1% of it saves about this share of the time.
)
_FAR_OFF_SOC = 0.3  # SLP seldom wins back more of the pack than this.
_SPARE_PERCENT = 0.1  # Each trial has a little less than the figure, so that a plan from a cold start finds it too.


def find_needs(course: Course, plan: Plan, obstacle: Obstacle, cutoff_s: float) -> list[Need]:
    """List what it would take to make the next stop, and to finish. `plan` is the best that the whole race has."""
    if time.monotonic() > cutoff_s:
        return []
    case = course.case
    if obstacle.stop and obstacle.stop.latest_s <= case.opens(case.first_day):
        return []  # It has closed already, so no better car would help.
    stop = obstacle.stop or next((s for s in case.stops if s.is_counted and s.distance_m > obstacle.reached_m), None)
    needs = []
    if stop and stop.distance_m >= case.start.distance_m + 1:
        to_the_stop = course.with_case(end_at_stop(case, stop))
        warm_start = obstacle.furthest.solution.iterate.plan if obstacle.furthest and obstacle.arrival_s else plan
        if obstacle.arrival_s and case.calendar.day_of(obstacle.arrival_s) == case.calendar.day_of(stop.latest_s):
            late_s: float | None = obstacle.arrival_s - stop.latest_s
        else:
            late_s = _find_lateness_s(to_the_stop, warm_start, cutoff_s)
        needs.append(_find_need(to_the_stop, warm_start, stop.name, late_s, None, cutoff_s))
    to_the_finish = course.with_case(case.with_plan(day_end_soc={}))
    late_s = None if obstacle.stop else _find_lateness_s(to_the_finish, plan, cutoff_s)
    needs.append(_find_need(to_the_finish, plan, None, late_s, needs[0] if needs else None, cutoff_s))
    return [need for need in needs if need]


def _find_lateness_s(course: Course, plan: Plan, cutoff_s: float) -> float | None:
    """Return how much longer the last day would have to be, if a little would do."""
    case = course.case
    longer = course.with_case(replace(case, extra_time_s=EXTRA_TIME_S))
    start = Iterate.of(longer, plan_on_segments(plan, longer))
    if start.to_go_s > EXTRA_TIME_S:
        return None
    best = refine(start, cutoff_s).best
    return best.timetable.end_s - case.deadline_s if best.is_legal else None


def _find_need(
    course: Course, plan: Plan, stop: str | None, late_s: float | None, nearer: Need | None, cutoff_s: float
) -> Need | None:
    """Find what gets the car to the end of `course` in time. That is no less than a `nearer` place needs.

    Return None if the time for computing runs out, since a search that is cut short proves nothing.
    """
    if time.monotonic() > cutoff_s:
        return None
    start = Iterate.of(course, plan_on_segments(plan, course))
    is_too_slow = meet_deadlines(course, start.plan) is None
    drag = array = None
    if not is_too_slow:
        if nearer is None or nearer.less_drag_percent:
            least = (nearer and nearer.less_drag_percent) or 1
            drag = _find_least_percent(start, _with_less_drag, least, _MOST_LESS_DRAG, cutoff_s)
        if nearer is None or nearer.more_array_percent:
            least = (nearer and nearer.more_array_percent) or 1
            array = _find_least_percent(start, _with_more_array, least, _MOST_MORE_ARRAY, cutoff_s)
    if time.monotonic() > cutoff_s:
        return None
    minutes = max(math.ceil(late_s / MINUTE), 1) if late_s else None
    message = _say_need(stop, drag, array, minutes, is_too_slow=is_too_slow)
    return Need(stop, course.case.finish_m / KM, drag, array, minutes, message)


def _find_least_percent(
    start: Iterate, improve: Callable[[Car, float], Car], least: int, most: int, cutoff_s: float
) -> int | None:
    """Find the least whole percent of an improvement that gives a legal plan. Return None if `most` is too little.

    The search goes up by the secant method on the lateness, and then comes down in growing steps.
    """
    too_little = least - 1
    enough = most + 1
    before = (0, _measure_lateness_s(start))
    plan = start.plan
    guess = before[1] / (_TIME_PER_PERCENT * (start.run.steps.seconds[start.run.steps.speed > 0].sum() + MINUTE))
    step_down = 1.0
    while enough - too_little > (max(1, _PRECISION * too_little) if enough <= most else 1):
        if time.monotonic() > cutoff_s:
            break
        percent = min(max(math.ceil(guess), too_little + 1), enough - 1)
        course = _with_car(start.course, improve(start.course.car, percent - _SPARE_PERCENT))
        best = _try_to_be_on_time(course, plan, cutoff_s)
        plan = plan_on_segments(best.plan, start.course)
        if best.is_legal:
            enough = percent
            guess = max(enough - step_down * max(1, _PRECISION * too_little), (too_little + enough) / 2)
            step_down *= 2
            continue
        too_little = percent
        late_s = _measure_lateness_s(best)
        saved_s = before[1] - late_s
        if enough <= most:
            guess = (too_little + enough) // 2
        elif best.is_safe and saved_s > 0:
            guess = percent * (1 + _PRECISION / 2) + late_s * (percent - before[0]) / saved_s
        else:
            guess = 2 * percent + 5
        before = (percent, late_s)
    return enough if enough <= most else None


def _try_to_be_on_time(course: Course, warm_start: Plan, cutoff_s: float) -> Iterate:
    """Return the first legal plan that is found, or else the least late. Search afresh if the warm start is far off."""
    best = meet_deadlines(course, warm_start) or Iterate.of(course, warm_start)
    if best.faults.floor < _FAR_OFF_SOC:
        best = refine(best, cutoff_s, should_stop=lambda so_far: so_far.best.is_legal).best
    solution = None if best.is_safe else solve_within_floor(course, cutoff_s)
    return solution.iterate if solution else best


def _measure_lateness_s(iterate: Iterate) -> float:
    return max([iterate.to_go_s, *(late_s for _, late_s in iterate.late_stops)])


def _with_less_drag(car: Car, percent: float) -> Car:
    return car.model_copy(update={"cda_m2": car.cda_m2 * (1 - percent / 100)})


def _with_more_array(car: Car, percent: float) -> Car:
    array = car.array.model_copy(update={"area_m2": car.array.area_m2 * (1 + percent / 100)})
    return car.model_copy(update={"array": array})


def _with_car(course: Course, car: Car) -> Course:
    case = replace(course.case, spec=course.case.spec.model_copy(update={"car": car}))
    ambient = course.ambient if car.array is course.car.array else Ambient(case.weather, car.array).along(case)
    return replace(course, case=case, car=car, ambient=ambient)


def _say_need(
    stop: str | None, drag: int | None, array: int | None, minutes: int | None, *, is_too_slow: bool
) -> Message:
    aim = f"make {stop}" if stop else "finish"
    ways = []
    if drag:
        ways.append(Message("way_drag", "{percent}% less drag (CdA)", percent=drag))
    if array:
        ways.append(Message("way_array", "{percent}% more from the array", percent=array))
    if minutes:
        ways.append(Message("way_minutes", "{minutes} min more of racing time", minutes=minutes))
    if ways:
        either = ways.pop()
        for way in reversed(ways):
            either = Message("way_or", "{first}, or {second}", first=way, second=either)
        return Message("car_needs", "To {aim}, the car needs {ways}.", aim=aim, ways=either)
    if is_too_slow:
        return Message(
            "car_needs_more_speed", "The car cannot {aim} even at its top speed and the speed limits.", aim=aim
        )
    text = "To {aim}, neither {drag}% less drag nor {array}% more from the array is enough."
    return Message("car_needs_too_much", text, aim=aim, drag=_MOST_LESS_DRAG, array=_MOST_MORE_ARRAY)
