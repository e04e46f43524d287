"""A race in which the halts that `race.breakdowns` only allows for really happen."""

from dataclasses import replace

import numpy as np

from strategy.case.case_file import CaseSpec
from strategy.case.members import without_allowances
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.rules.breakdowns import DrawnHalts
from strategy.rules.compile import add_delay
from strategy.rules.race_table import Delay
from strategy.units import KM, MINUTE, Array

_CLEAR_OF_ENDS_M = 10.0


def with_drawn_halts(course: Course, plan: Plan, seed: int) -> Course:
    """Return the course on which `plan` meets the halts of `seed`. Without `race.breakdowns` it is `course` itself."""
    if course.case.spec.race.breakdowns is None:
        return course
    drawn, places_m = _draw_along(course, plan, seed)
    case = without_allowances(course.case, drawn)
    stops = case.stops
    for index, (at_m, length_s) in enumerate(zip(places_m, drawn.length_s, strict=True)):
        stops = add_delay(stops, f"halt-{index}", float(at_m), float(length_s), case.finish_m)
    course = course.with_case(replace(case, stops=stops))
    return course.cut_at(plan.end_m) if course.is_carried.any() else course  # The trailer's speed had the allowance.


def with_foreseen_halts(spec: CaseSpec, guide: Replay, seed: int) -> CaseSpec:
    """Return `spec` with the halts that the plan of `guide` meets with `seed` as known delays, to plan with hindsight.

    A new plan may drive other loops, so a halt on a loop is moved to that loop's stop.
    """
    case = guide.course.case
    drawn, places_m = _draw_along(guide.course, guide.plan, seed)
    if not case.is_on_a_track:
        places_m = case.on_the_route(places_m).clip(max=case.base.finish_m - _CLEAR_OF_ENDS_M)
    halts = [
        Delay.model_construct(km=at_m / KM, minutes=length_s / MINUTE)  # A drawn halt has no upper limit.
        for at_m, length_s in zip(places_m.tolist(), drawn.length_s.tolist(), strict=True)
    ]
    race = spec.race
    extra_minutes = race.stop_extra_minutes if drawn.stop_extra_s is None else drawn.stop_extra_s / MINUTE
    keys = {"delays": (*race.delays, *halts), "stop_extra_minutes": extra_minutes}
    return spec.model_copy(update={"race": race.without_halt_allowance().model_copy(update=keys)})


def _draw_along(course: Course, plan: Plan, seed: int) -> tuple[DrawnHalts, Array]:
    """Draw the halts, and find the place of each from the time that the plan's speeds take to get there."""
    breakdowns = course.case.spec.race.breakdowns
    assert breakdowns is not None
    edges_m = course.cell_edges
    driven_s = np.append(0.0, np.cumsum(np.where(course.is_carried, 0.0, np.diff(edges_m) / plan.speeds(course))))
    drawn = breakdowns.draw(seed, driven_s[-1])
    clear_m = min(_CLEAR_OF_ENDS_M, (edges_m[-1] - edges_m[0]) / 2)
    places_m = np.interp(drawn.driven_s, driven_s, edges_m).round()
    return drawn, places_m.clip(edges_m[0] + clear_m, edges_m[-1] - clear_m)
